package rough

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

type direction int

const (
	toGateway direction = iota
	fromGateway
)

// A ladder holds everything that has happened. It is put into words only when it is printed.
type ladder struct{ rungs []rung }

type rung struct {
	when   time.Time
	party  string // empty for what concerns everybody
	note   string // empty for a packet
	port   string // which of the party's, if it has several
	way    direction
	packet packet
	delays []time.Duration
}

func (l *ladder) packet(party, port string, way direction, p packet, delays []time.Duration) {
	l.rungs = append(l.rungs, rung{when: time.Now(), party: party, port: port, way: way, packet: p, delays: delays})
}

func (w *world) note(party, format string, values ...any) {
	w.ladder.rungs = append(w.ladder.rungs, rung{when: time.Now(), party: party, note: fmt.Sprintf(format, values...)})
}

// lines leaves out the packets of other parties, unless that list is nil. It
// shows a run of voice, and of anything else that is repeated, as one line.
func (l *ladder) lines(began time.Time, parties []string) []string {
	type run struct {
		words string
		line  int
	}
	var lines []string
	var counts []int
	runs := map[string]run{}
	dialogs := dialogNames{}
	for _, r := range l.rungs {
		if parties != nil && r.party != "" && !slices.Contains(parties, r.party) {
			continue
		}
		words, kind := r.words(dialogs)
		if parties != nil && kind == routine {
			continue
		}
		key := fmt.Sprint(r.party, r.port, r.way, kind)
		if kind != speech {
			words += r.fate()
		}
		if last := runs[key]; last.words == words && kind != signalling {
			counts[last.line]++
			continue
		}
		runs[key] = run{words: words, line: len(lines)}
		lines = append(lines, fmt.Sprintf("%7.3f %-18s %s", r.when.Sub(began).Seconds(), cmp.Or(r.port, r.party), words))
		counts = append(counts, 1)
	}
	for i, count := range counts {
		if count > 1 {
			lines[i] += fmt.Sprintf(" ×%d", count)
		}
	}
	return lines
}

type rungKind int

const (
	signalling rungKind = iota
	floorControl
	speech
	routine // what the short ladder leaves out, such as heartbeats
)

// dialogNames numbers the Call-IDs of INVITEs as they appear.
type dialogNames map[string]int

func (r rung) words(dialogs dialogNames) (string, rungKind) {
	if r.note != "" {
		return "* " + r.note, signalling
	}
	words, kind := describe(r.packet.data, dialogs)
	return [...]string{"--> ", "<-- "}[r.way] + words, kind
}

func (r rung) fate() string {
	switch {
	case r.note != "":
		return ""
	case len(r.delays) == 0:
		return "  (lost)"
	case len(r.delays) > 1:
		return fmt.Sprintf("  (after %d ms, and again after %d)", r.delays[0].Milliseconds(), r.delays[1].Milliseconds())
	case r.delays[0] > 50*time.Millisecond:
		return fmt.Sprintf("  (after %d ms)", r.delays[0].Milliseconds())
	}
	return ""
}

var (
	appNames = map[byte]string{
		0: "Request", 1: "Granted", 2: "Taken", 3: "Deny", 4: "Release", 5: "Idle", 6: "Revoke", 9: "Queued",
	}
	operationNames = map[byte]string{
		1: "Request", 2: "Granted", 3: "Deny", 4: "Release", 5: "Taken", 6: "Idle", 7: "Revoke",
	}
)

func describe(data []byte, dialogs dialogNames) (string, rungKind) {
	switch {
	case data == nil:
		return "close", signalling
	case len(data) == 0:
		return "keep-alive", routine
	case data[0]>>6 != 2:
		return describeSIP(data, dialogs)
	case isApp(data) && appNames[data[0]&15] == "":
		return "Ack", routine
	case isApp(data):
		return appNames[data[0]&15], floorControl
	case isRTCP(data):
		return "report", routine
	}
	elements, payload := readRTP(data)
	if floor := elements[floorElement]; len(floor) == 6 {
		return fmt.Sprint(operationNames[floor[0]], " ", uint24(floor[3:])), floorControl
	}
	if len(payload) < frameSize {
		return "keep-alive", routine
	}
	return fmt.Sprint("voice of burst ", burstIn(payload)), speech
}

func describeSIP(data []byte, dialogs dialogNames) (string, rungKind) {
	m := parse(data, !strings.Contains(string(data), "SIP/2.0"))
	words := []string{m.method}
	if m.status != 0 {
		words = []string{fmt.Sprint(m.status), "to", m.answers()}
	}
	callID := m.get("Call-ID")
	if m.method == "INVITE" && dialogs[callID] == 0 {
		dialogs[callID] = len(dialogs) + 1
	}
	if dialogs[callID] != 0 {
		words = append(words, fmt.Sprint("#", dialogs[callID]))
	}
	if m.method == "INVITE" && m.tag("To") != "" {
		words = append(words, "again")
	}
	if guest := following(m.body, "<mcpttURI>sip:guest", "@"); guest != "" {
		words = append(words, "guest"+guest)
	}
	if group := m.group(); group != "" {
		words = append(words, group)
	}
	if m.emergency() {
		words = append(words, "EMERGENCY")
	}
	for item := range strings.SplitSeq(m.get("Ptt-Extension"), ";") {
		if strings.HasPrefix(item, "ptt") || strings.HasPrefix(item, "Cause") || item == "e2ee=1" {
			words = append(words, item)
		}
	}
	for _, name := range []string{"Event", "Warning", "Reason"} {
		if value := m.get(name); value != "" {
			words = append(words, value)
		}
	}
	uneventful := m.answers() == "OPTIONS" && dialogs[callID] == 0 || m.get("Event") == "presence" && m.group() == partnerGroup
	if uneventful && m.status <= 200 || m.status == 100 || m.method == "ACK" {
		return strings.Join(words, " "), routine
	}
	return strings.Join(words, " "), signalling
}
