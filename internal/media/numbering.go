package media

import (
	"hash/crc32"
	"time"
)

const (
	// historyDepth is how many of a sender's latest packets are known again. It exceeds lateWindow.
	historyDepth = 128
	// longestDelay is how late the network may deliver a packet, or a copy of one. After
	// so long a silence, a number from the past means that the sender has started again.
	longestDelay = 1500 * time.Millisecond
	// probation is how many late packets in a row show that they are not late (RFC 3550 A.1).
	probation = 3
	// farthestClock is how far back, in its own units, the clock of a late packet can be.
	farthestClock = 30 * 16000

	// No sender numbers its packets faster than these, so a longer step is a jump and not a loss.
	fastestVoice = 10 * time.Millisecond
	fastestVideo = 200 * time.Microsecond
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A standing is a packet's place among its sender's others.
type standing int

const (
	ahead     standing = iota // the newest, perhaps after a gap
	late                      // it fills a gap
	duplicate                 // it has come before
	restarted                 // the first of a new run of numbers
)

// A numbering follows the sequence numbers of one SSRC. Some senders number each burst afresh, so
// the number alone cannot tell a copy from a new packet. A checksum of each recent packet can.
type numbering struct {
	ssrc    uint32
	highest uint16
	run     uint16    // counts the restarts, from 1
	heard   time.Time // when the highest came

	// These are for reports, and count from the start of the run (RFC 3550 A.1).
	cycles uint16
	lost   int64

	// The newest packet of this run that had a payload.
	spoken         bool
	spokenSequence uint16
	spokenClock    uint32

	lateInARow int
	lastLate   uint16

	history [historyDepth]struct {
		sequence, run uint16
		checksum      uint32
	}
}

// follow places a packet. If it is ahead, skipped is how many before it are missing.
func (n *numbering) follow(p *packet, data []byte, fastest time.Duration, now time.Time) (_ standing, skipped int) {
	checksum := crc32.Checksum(data[:min(len(data), 64)], castagnoli)
	place := n.judge(p, checksum, fastest, now)
	switch place {
	case duplicate:
		return duplicate, 0
	case late:
		n.lost = max(n.lost-1, 0)
	case restarted:
		n.run, n.spoken, n.cycles, n.lost = max(n.run+1, 1), false, 0, 0
		n.advance(p, now)
	case ahead:
		// A burst may begin at any number, so a gap before it is no sign of loss.
		if !p.marker || now.Sub(n.heard) < longestDelay {
			skipped = int(p.sequence-n.highest) - 1
		}
		n.lost += int64(skipped)
		if p.sequence < n.highest {
			n.cycles++
		}
		n.advance(p, now)
	}
	slot := &n.history[p.sequence%historyDepth]
	slot.sequence, slot.run, slot.checksum = p.sequence, n.run, checksum
	return place, skipped
}

func (n *numbering) advance(p *packet, now time.Time) {
	n.highest, n.heard, n.lateInARow = p.sequence, now, 0
	if !p.signal {
		n.spoken, n.spokenSequence, n.spokenClock = true, p.sequence, p.timestamp
	}
}

func (n *numbering) judge(p *packet, checksum uint32, fastest time.Duration, now time.Time) standing {
	step := int(int16(p.sequence - n.highest))
	if step == 1 && n.run != 0 {
		return ahead
	}
	silence := now.Sub(n.heard)
	slot := n.history[p.sequence%historyDepth]
	seen := slot.run != 0 && slot.sequence == p.sequence
	switch {
	case n.run == 0, step <= 0 && silence >= longestDelay:
		return restarted
	case seen && slot.checksum == checksum && silence < longestDelay:
		return duplicate
	case step > lateWindow+int(silence/fastest), step < -lateWindow:
		return restarted
	case step > 0:
		return ahead
	case seen && slot.run == n.run, n.clockDisagrees(p), n.passesProbation(p, step):
		return restarted
	}
	return late
}

// clockDisagrees reports whether a packet with an earlier number cannot have been sent earlier.
func (n *numbering) clockDisagrees(p *packet) bool {
	earlier := n.spoken && int16(p.sequence-n.spokenSequence) < 0
	back := int32(n.spokenClock - p.timestamp)
	return earlier && (back < 0 || back > farthestClock)
}

func (n *numbering) passesProbation(p *packet, step int) bool {
	if p.sequence != n.lastLate+1 || step > -reorderDepth {
		n.lateInARow = 0
	}
	n.lateInARow, n.lastLate = n.lateInARow+1, p.sequence
	return n.lateInARow >= probation
}

// numberingOf returns the numbering of an SSRC. A stream keeps those of its latest two,
// because a core may send its floor messages under another SSRC than its voice.
func (s *Stream) numberingOf(ssrc uint32) *numbering {
	if n := s.numberings[0]; n != nil && n.ssrc == ssrc {
		return n
	}
	s.numberings[0], s.numberings[1] = s.numberings[1], s.numberings[0]
	n := s.numberings[0]
	switch {
	case n == nil:
		n = &numbering{ssrc: ssrc}
		s.numberings[0] = n
	case n.ssrc != ssrc:
		*n = numbering{ssrc: ssrc}
	}
	return n
}

// continues reports whether a packet comes a little after the newest of its SSRC.
func (s *Stream) continues(ssrc uint32, sequence uint16) bool {
	n := s.numberings[0]
	return n != nil && n.ssrc == ssrc && sequence-n.highest-1 < lateWindow
}
