package media

import "time"

const (
	// reorderWait is how long packets wait for one that is missing. Packets
	// that come in order never wait.
	reorderWait  = 40 * time.Millisecond
	reorderDepth = 8
	// lateWindow is how far back a number is a duplicate rather than a restart.
	lateWindow = 100
)

// A packet is one RTP packet from a stream.
type packet struct {
	ssrc, timestamp uint32
	sequence        uint16
	marker          bool
	signal          bool   // a floor message; payload is then the whole packet
	payload         []byte // empty for a packet that only uses up its number
}

// unnumbered reports whether p is a floor message of a sender that leaves SSRC and number at 0 in them all.
func (p *packet) unnumbered() bool { return p.signal && p.ssrc == 0 && p.sequence == 0 }

// keep makes p a copy of q, reusing p's buffer.
func (p *packet) keep(q *packet) {
	p.ssrc, p.timestamp, p.sequence, p.marker, p.signal = q.ssrc, q.timestamp, q.sequence, q.marker, q.signal
	p.payload = append(p.payload[:0], q.payload...)
}

// reorder puts the talker's packets back in order. Re-packing needs that: a
// listener cannot repair it once frames have moved between packets.
type reorder struct {
	synced   bool
	ssrc     uint32
	next     uint16
	held     int
	deadline time.Time
	slots    [reorderDepth]struct {
		full bool
		packet
	}
}

func (b *Bridge) push(p *packet, now time.Time) {
	o := &b.order
	step := int16(p.sequence - o.next)
	if !o.synced || p.ssrc != o.ssrc || step >= reorderDepth || step < -lateWindow {
		b.skipGaps(now)
		o.synced, o.ssrc, o.next, step = true, p.ssrc, p.sequence, 0
	}
	switch slot := &o.slots[p.sequence%reorderDepth]; {
	case step < 0 || o.held > 0 && slot.full:
		b.engine.late.Inc()
	case step > 0:
		slot.full = true
		slot.keep(p)
		if o.held++; o.held == 1 {
			o.deadline = now.Add(reorderWait)
			b.watch()
		}
	default:
		b.accept(p, now)
		o.next++
		for o.held > 0 && o.slots[o.next%reorderDepth].full {
			b.advance(now)
		}
		b.talker.checkDrained()
	}
}

// skipGaps gives up on the missing packets.
func (b *Bridge) skipGaps(now time.Time) {
	for b.order.held > 0 {
		b.advance(now)
	}
}

func (b *Bridge) advance(now time.Time) {
	o := &b.order
	if slot := &o.slots[o.next%reorderDepth]; slot.full {
		slot.full = false
		o.held--
		b.accept(&slot.packet, now)
	}
	o.next++
}
