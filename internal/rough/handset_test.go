package rough

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

const (
	floorRepeat = 500 * time.Millisecond
	floorTries  = 4
	// queuePatience is how long a user holds the button while queued.
	queuePatience = 5 * time.Second
	keepAliveTime = 4 * time.Second
)

// The subtypes that TBCP and MCPT share.
const (
	floorRequest, floorGranted, floorTaken, floorDeny = 0, 1, 2, 3
	floorRelease, floorIdle, floorRevoke, floorQueued = 4, 5, 6, 9
)

// A handset is the part of a terminal or an MC client that takes part in calls.
type handset struct {
	*agent
	person *person
	mc     bool
	queues bool
	// dial words an INVITE.
	dial func(w *wish, sdp string) (*dialog, content)
	// fixed, if set, are the ports that it uses for every call.
	fixed *portPair

	legs     map[*group]*leg
	dialling map[*group]*leg
}

type portPair struct{ voice, floor *port }

// A leg is a handset's part in one call.
type leg struct {
	*dialog
	handset *handset
	group   *group
	portPair
	farVoice, farFloor netip.AddrPort
	source             source
	emergency          bool
	lastSign           time.Time // of life in the call

	wish    *wish // while the button is down
	asking  bool  // with no verdict yet
	talking bool
	next    *appointment
}

func (h *handset) reset() {
	h.legs, h.dialling = map[*group]*leg{}, map[*group]*leg{}
}

func (h *handset) inCall(g *group) bool { return h.legs[g] != nil }

func (h *handset) openPorts() portPair {
	ports := portPair{h.open(h.nextNumber()), h.open(h.nextNumber())}
	ports.voice.watch = h.w.newEar(h.person).watch
	ports.floor.watch = func(p packet) { h.w.watchFloor(h.person, p) }
	return ports
}

func (h *handset) newLeg(g *group, d *dialog) *leg {
	l := &leg{dialog: d, handset: h, group: g, source: h.w.newSource(), lastSign: time.Now()}
	if h.fixed != nil {
		l.portPair = *h.fixed
	} else {
		l.portPair = h.openPorts()
	}
	l.takePorts()
	return l
}

func (l *leg) takePorts() {
	name := l.handset.person.name + "/" + l.group.number
	l.voice.name, l.voice.receive = name, l.receiveVoice
	l.floor.name, l.floor.receive = name, l.receiveFloor
}

// join ties a leg to its dialog, in place of any that the handset had in the group.
func (l *leg) join(d *dialog) {
	h := l.handset
	l.dialog = d
	d.description = func() content { return content{}.carrying("application/sdp", l.sdp(false)) }
	d.learn = l.learnMedia
	d.ended = func() {
		l.letGo()
		if h.legs[l.group] == l {
			delete(h.legs, l.group)
		}
	}
}

func (l *leg) sdp(asking bool) string {
	h := l.handset
	protocol, options := "TBCP", []string{"queuing=0"}
	switch {
	case h.mc && h.queues:
		protocol, options = "MCPTT", []string{"mc_queueing"}
	case h.mc:
		protocol, options = "MCPTT", []string{"mc_priority=15"}
	case h.queues:
		options = []string{"queuing=1"}
	}
	if h.mc && asking {
		options = append(options, "mc_implicit_request")
	}
	return sdpOf(h.inside, l.portPair, protocol, options...)
}

func sdpOf(at netip.Addr, ports portPair, protocol string, options ...string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n"+
		"m=audio %[2]d RTP/AVP 100\r\na=rtpmap:100 NVOC/8000\r\na=ptime:60\r\n"+
		"m=application %[3]d udp %[4]s\r\na=fmtp:%[4]s %[5]s\r\n",
		at, ports.voice.number, ports.floor.number, protocol, strings.Join(options, ";"))
}

func (l *leg) learnMedia(m *message) {
	l.emergency = l.emergency || m.emergency()
	if voice := mediaPort(m.body, "m=audio "); voice.IsValid() {
		l.farVoice, l.farFloor = voice, mediaPort(m.body, "m=application ")
		l.openNAT()
	}
}

func (l *leg) openNAT() {
	if l.handset.behindNAT() {
		l.voice.send(l.farVoice, []byte{})
		l.floor.send(l.farFloor, []byte{})
	}
}

// keepAlive also gives up a call that has been silent for longer than the gateway would keep it.
func (l *leg) keepAlive() {
	l.handset.after(keepAliveTime, func() {
		if time.Since(l.lastSign) > inactivity+5*time.Second {
			l.exit()
		}
		if l.up() {
			l.openNAT()
			l.keepAlive()
		}
	})
}

func (l *leg) exit() { l.hangUp(with("Ptt-Extension: pttExit")) }

func (l *leg) begin() {
	h := l.handset
	if earlier := h.legs[l.group]; earlier != nil {
		earlier.exit()
	}
	h.legs[l.group] = l
	l.takePorts()
	l.keepAlive()
}

// makeRoom leaves the other calls of a terminal, which has room for one. Only
// an emergency makes it do so, unless the user has asked.
func (h *handset) makeRoom(g *group, insisting bool) bool {
	if h.mc {
		return true
	}
	for _, other := range h.w.groups {
		if other != g && (h.dialling[other] != nil || h.legs[other] != nil && !insisting) {
			return false
		}
	}
	for _, other := range h.w.groups {
		if other != g {
			h.leave(other)
		}
	}
	return true
}

func (h *handset) leave(g *group) {
	if l := h.legs[g]; l != nil {
		l.exit()
	}
}

func (h *handset) invited(in *incoming) {
	g := h.w.group(in.group())
	earlier := h.legs[g]
	in.respond(100, content{})
	h.after(h.w.between(0, 200*time.Millisecond), func() {
		calledMeanwhile := h.dialling[g] != nil || h.legs[g] != nil && h.legs[g] != earlier
		switch {
		case !in.pending():
		case calledMeanwhile || !h.makeRoom(g, in.emergency()):
			in.respond(486, content{})
		default:
			l := h.newLeg(g, nil)
			l.join(&dialog{})
			l.accept(in)
			l.begin()
		}
	})
}

func (h *handset) press(w *wish) {
	l := h.legs[w.group]
	switch {
	case h.dialling[w.group] != nil:
	case l != nil && !w.emergency && l.wish != nil:
	case l != nil && !w.emergency:
		l.wish = w
		l.ask(floorTries)
	case h.makeRoom(w.group, true):
		h.call(w)
	}
}

func (h *handset) call(w *wish) {
	if earlier := h.legs[w.group]; earlier != nil {
		earlier.letGo()
	}
	l := h.newLeg(w.group, nil)
	d, c := h.dial(w, l.sdp(true))
	l.join(d)
	h.dialling[w.group] = l
	d.invite(c, func(answer *message) {
		delete(h.dialling, w.group)
		if !answer.succeeded() {
			h.retake(w.group)
			return
		}
		l.begin()
		l.wish, l.asking = w, true
		l.next = h.after(floorRepeat, func() { l.ask(floorTries) })
	})
}

// retake gives shared ports back to the call that had them before a failed attempt.
func (h *handset) retake(g *group) {
	if l := h.legs[g]; l != nil {
		l.takePorts()
	}
}

func (l *leg) sendFloor(subtype byte, fields ...byte) {
	name := "PoC1"
	if l.handset.mc {
		name = "MCPT"
	}
	data := []byte{0x80 | subtype, 204, 0, byte(2 + len(fields)/4)}
	data = binary.BigEndian.AppendUint32(data, l.source.ssrc)
	l.floor.send(l.farFloor, append(append(data, name...), fields...))
}

// ask repeats a request. If that is never answered, it finds out whether the gateway still has the call.
func (l *leg) ask(tries int) {
	if tries == 0 {
		l.letGo()
		l.verify("OPTIONS", content{})
		return
	}
	l.asking = true
	l.sendFloor(floorRequest)
	l.next.cancel()
	l.next = l.handset.after(floorRepeat, func() { l.ask(tries - 1) })
}

func (l *leg) letGo() {
	l.next.cancel()
	l.wish, l.asking, l.talking = nil, false, false
}

func (l *leg) release() {
	l.letGo()
	if l.handset.mc {
		l.sendFloor(floorRelease)
	} else {
		l.sendFloor(floorRelease, byte(l.source.sequence>>8), byte(l.source.sequence), 0, 0)
	}
}

func (l *leg) talk(b *burst) {
	if time.Since(b.began) >= l.wish.length {
		l.release()
		return
	}
	l.voice.send(l.farVoice, l.source.packet(b.nextPayload(), 0, nil))
	l.next = l.handset.after(packetTime, func() { l.talk(b) })
}

func (l *leg) receiveVoice(p packet) {
	if l.up() && p.from == l.farVoice {
		l.lastSign = time.Now()
		l.handset.w.hear(l.handset.person, p.data)
	}
}

func (l *leg) receiveFloor(p packet) {
	if !l.up() || p.from != l.farFloor || !isApp(p.data) {
		return
	}
	l.lastSign = time.Now()
	switch subtype := p.data[0] & 15; {
	case subtype == floorGranted && l.wish == nil:
		l.release()
	case subtype == floorGranted && !l.talking:
		l.next.cancel()
		l.asking, l.talking = false, true
		l.wish.burst = l.handset.w.newBurst(l.handset.person, l.group)
		l.talk(l.wish.burst)
	case subtype == floorDeny && !l.talking:
		l.letGo()
	case subtype == floorRevoke, subtype == floorTaken && l.talking:
		l.release()
	case subtype == floorQueued && l.asking:
		l.next.cancel()
		l.asking = false
		l.next = l.handset.after(queuePatience, l.release)
	}
}
