package rough

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/journal"
)

// The rules that always hold.
const (
	onlyMembersHear = "voice reaches only members with the right to it"
	oneTalker       = "no listener has two talkers"
	noService       = "a stunned user has no service"
	ordersHold      = "an order that got 200 has been carried out"
	alertsStand     = "an alert that got 200 stands until its sender cancels it"
	callsRecorded   = "each call leaves a record"
	noPanic         = "nothing makes the gateway panic"
)

const (
	// grace is how long after a user has lost a right the gateway may still act on it.
	grace = 50 * time.Millisecond
	// reviewTime is how often the rules that no packet shows are checked.
	reviewTime = 250 * time.Millisecond
)

// barredAt reports whether a person had lost a right, beyond the grace, by that time and still lacks it.
func (w *world) barredAt(p *person, group string, when time.Time) bool {
	if p.number == "" {
		return group != "" && w.group(group).home != p
	}
	if w.site.entitled(p.number, group) {
		delete(p.barred, group)
		return false
	}
	if _, known := p.barred[group]; !known {
		p.barred[group] = time.Now()
	}
	return when.Sub(p.barred[group]) > grace
}

// An ear follows the voice that the gateway sends to one port.
type ear struct {
	w        *world
	listener *person
	// turns holds, for each of the gateway's ports, the talkers in the order in which they were heard.
	turns map[netip.AddrPort][]turn
}

type turn struct {
	talker *person
	began  time.Time
}

func (w *world) newEar(listener *person) *ear {
	return &ear{w, listener, map[netip.AddrPort][]turn{}}
}

func (e *ear) watch(p packet) {
	_, payload := readRTP(p.data)
	for frame := range slices.Chunk(payload, frameSize) {
		e.check(p.from, frame)
	}
}

func (e *ear) check(from netip.AddrPort, frame []byte) {
	w, listener := e.w, e.listener
	if len(frame) != frameSize || burstIn(frame) >= len(w.bursts) {
		w.fail(onlyMembersHear, []string{listener.peer}, "%s got % x, which nobody has said", listener.name, frame)
		return
	}
	b := w.bursts[burstIn(frame)]
	parties := []string{listener.peer, b.talker.peer}
	switch {
	case w.barredAt(listener, b.group.number, time.Now()):
		w.fail(onlyMembersHear, parties, "%s got burst %d, of %s in group %s", listener.name, b.id, b.talker.name, b.group.number)
	case w.barredAt(b.talker, b.group.number, b.spoken(frame)):
		w.fail(noService, parties, "%s was heard by %s in burst %d", b.talker.name, listener.name, b.id)
	case listener == b.talker:
		w.fail(onlyMembersHear, parties, "%s got its own burst %d", listener.name, b.id)
	}
	e.checkTurns(from, b.talker)
}

// checkTurns finds two talkers who alternate faster than a floor could pass between them.
func (e *ear) checkTurns(from netip.AddrPort, talker *person) {
	const alternations, within = 4, 5 * packetTime
	turns := e.turns[from]
	if len(turns) > 0 && turns[len(turns)-1].talker == talker {
		return
	}
	turns = append(turns, turn{talker, time.Now()})
	e.turns[from] = turns
	if len(turns) <= alternations {
		return
	}
	last := turns[len(turns)-alternations:]
	other := last[alternations-2].talker
	if time.Since(last[0].began) < within && last[0].talker == other && last[1].talker == talker {
		parties := []string{e.listener.peer, talker.peer, other.peer}
		e.w.fail(oneTalker, parties, "%s hears %s and %s at once", e.listener.name, talker.name, other.name)
	}
}

func (w *world) watchFloor(p *person, in packet) {
	if isApp(in.data) && in.data[0]&15 == floorGranted && w.barredAt(p, "", time.Now()) {
		w.fail(noService, []string{p.peer}, "%s was granted the floor", p.name)
	}
}

// watchSignalling lets pass the repeats of what was sent before a stun, since transactions cannot take those back.
func (w *world) watchSignalling(p *person, m *message) {
	invited := m.method == "INVITE" && m.tag("To") == ""
	admitted := m.succeeded() && m.answers() == "INVITE"
	texted := m.method == "MESSAGE" && strings.Contains(m.get("Ptt-Extension"), "pttMessage")
	if !invited && !admitted && !texted {
		return
	}
	key := keyOf(m, m.answers())
	if !p.served[key] && w.barredAt(p, "", time.Now()) {
		w.fail(noService, []string{p.peer}, "%s was sent %s %d", p.name, m.answers(), m.status)
	}
	p.served[key] = true
}

// review checks what no packet shows, for as long as the world goes on.
func (w *world) review(until time.Time) {
	for _, p := range w.people {
		w.barredAt(p, "", time.Now())
		for _, g := range w.groups {
			w.barredAt(p, g.number, time.Now())
		}
	}
	for _, g := range w.partner.guests {
		if g.alert.raised && g.alert.accepted && w.site.box != nil && !w.site.box.alerted(g.person) {
			w.fail(alertsStand, []string{"partner"}, "there is no alarm for %s", g.person.name)
		}
	}
	if time.Now().Before(until) {
		w.after(reviewTime, func() { w.review(until) })
	}
}

func (b *box) alerted(p *person) bool {
	var alarms []gateway.Alarm
	b.loop.Do(func() { alarms = b.gateway.Alarms() })
	return slices.ContainsFunc(alarms, func(a gateway.Alarm) bool { return a.Kind == "emergency_alert" && a.Source == p.uri })
}

func (w *world) checkOrder(p *person, ordered gateway.State) {
	if user, exists := w.site.directory.User(p.number); exists && user.State != ordered {
		w.fail(ordersHold, []string{"core", p.peer}, "%s is %q, and was ordered to be %q", p.name, user.State, ordered)
	}
}

// checkRecords is for when every call has ended. A call that a box took to its
// grave before it was stored cannot leave a record, and is not counted.
func (w *world) checkRecords() {
	missing := w.site.store.calls
	if err := w.site.records.Write(); err != nil {
		panic(err)
	}
	for cursor, first := "", true; first || cursor != ""; first = false {
		page := must(w.site.records.Search(context.Background(), journal.Query{}, cursor, 1000))
		for _, r := range page.Entries {
			delete(missing, r.ID)
		}
		cursor = page.Next
	}
	if len(missing) > 0 {
		w.fail(callsRecorded, []string{}, "%d calls have none", len(missing))
	}
}

func (w *world) checkPanics() {
	counters := w.site.counters.Values()
	if panics := counters["control_panics"] + counters["media_panics"]; panics > 0 {
		w.fault = &fault{rule: noPanic, detail: "run it with -log to see where"}
	}
}
