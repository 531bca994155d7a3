package media

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// absenceTime is how long a proven source must have been silent before a rival casts doubt on it.
	absenceTime = 2 * time.Second
	// A rival is persistent once it has sent that many packets over that long a time.
	persistentPackets = 3
	persistentTime    = 3 * time.Second
	// raceTime is how long after the first a second unknown source at a new port shows that it is being scanned.
	raceTime = 2 * time.Second
)

// A dispute is what an end knows of its other sources.
type dispute struct {
	rival   netip.AddrPort // the latest that was refused
	since   time.Time
	packets int
	asked   time.Time // when it last made the stream ask for a new port

	before  latch // what an unknown source at a new port replaced
	movedAt time.Time
	scanned *pair // a new port at which two unknown sources showed
}

func (e *end) disputed() *dispute {
	if e.dispute == nil {
		e.dispute = &dispute{}
	}
	return e.dispute
}

// contend decides whether a claim takes an end from its present source, if it has one.
func (s *Stream) contend(e *end, c claim, now time.Time) bool {
	at := c.socket.pair
	fresh := s.isFresh(e, at)
	vouched, known := s.vouchedFor(e, c)
	switch {
	case at != e.pair && !fresh: // the end has left this port
		return false
	case c.rank < signalledSSRC && slices.Contains(s.barred, barring{at, c.peer}):
		if !e.latched.IsValid() {
			s.doubt(e, c, now) // its NAT may have given the peer that very port
		}
		return false
	case !e.latched.IsValid():
		return s.move(e, c, max(c.rank, vouched), now)
	case c.peer == e.latched, s.hasMoved(e, c, now):
		return s.move(e, c, max(c.rank, e.rank, rankAt(fresh)), now)
	case c.rank.proven() && (c.rank > e.rank || fresh):
		return s.move(e, c, c.rank, now)
	case known && vouched.proven() && now.Sub(e.heard) >= quietTime:
		return s.move(e, c, vouched, now)
	case fresh:
		return s.arrive(e, c, now)
	case s.wasMistakenForReports(e, c):
		reports := &s.ends[reportSide]
		if !reports.rank.proven() {
			s.doubt(e, c, now)
		}
		rank := max(c.rank, reports.rank)
		reports.latch = e.latch
		return s.move(e, c, rank, now)
	case s.outruns(e, c, now):
		return false
	case e.dispute != nil && c.peer == e.dispute.before.latched && now.Sub(e.dispute.movedAt) < raceTime:
		return s.move(e, c, max(invited, e.dispute.before.rank), now)
	}
	return s.weigh(e, c, known && vouched >= e.rank, now)
}

// isFresh reports whether a pair has been offered to the peer, and the end has not come there yet.
func (s *Stream) isFresh(e *end, at *pair) bool {
	return at != e.pair && (at == s.offered || at == s.pair && e.pair != s.offered)
}

// rankAt is the least rank of a source that has come to a new port, or to an old one.
func rankAt(fresh bool) rank {
	if fresh {
		return invited
	}
	return junk
}

// arrive takes an unknown source at a new port for the peer, since nobody else was told of that port.
func (s *Stream) arrive(e *end, c claim, now time.Time) bool {
	d := e.disputed()
	if d.scanned == c.socket.pair || c.rank == junk {
		return false
	}
	d.before, d.movedAt = e.latch, now
	return s.move(e, c, invited, now)
}

// outruns undoes arrive if a second unknown source comes right after. One of the two has found
// the port by trying them all, and nothing tells which, so the end goes back to what it had.
func (s *Stream) outruns(e *end, c claim, now time.Time) bool {
	d := e.dispute
	if d == nil || d.before.pair == nil || now.Sub(d.movedAt) >= raceTime ||
		c.peer == d.before.latched || e.rank > invited || e == &s.ends[reportSide] {
		return false
	}
	d.scanned, e.latch, d.before = e.pair, d.before, latch{}
	s.reportLatch()
	return true
}

// weigh decides between two sources at one port when the newcomer has no proof.
func (s *Stream) weigh(e *end, c claim, vouched bool, now time.Time) bool {
	switch {
	case now.Before(e.looseUntil) && c.rank > junk, e.rank == junk && c.rank > junk:
		return s.move(e, c, c.rank, now)
	case s.usesFloor(e, c) && (vouched && now.Sub(e.heard) >= quietTime || s.isLoneKeepAlive(e)):
		// It is the likelier of the two, but the peer is asked all the same.
		s.doubt(e, c, now)
		return s.move(e, c, c.rank, now)
	}
	s.doubt(e, c, now)
	d := e.dispute
	lastResort := s.unaskable || e == &s.ends[reportSide]
	if lastResort && c.rank > junk && d.persistent(now) && e.heard.Before(d.since) {
		return s.move(e, c, c.rank, now)
	}
	return false
}

func (d *dispute) persistent(now time.Time) bool {
	return d.packets >= persistentPackets && now.Sub(d.since) >= persistentTime
}

// doubt notes a rival, and has the peer offered a new port if the rival could be it.
func (s *Stream) doubt(e *end, c claim, now time.Time) {
	d := e.disputed()
	if d.rival != c.peer {
		d.rival, d.since, d.packets = c.peer, now, 0
	}
	d.packets++
	straggler := c.ssrc != 0 && c.ssrc == e.ssrc
	sure := straggler || e.rank.proven() && (s.isForeign(e, c) || now.Sub(e.heard) < absenceTime)
	switch {
	case c.rank == junk, e == &s.ends[reportSide], sure && !d.persistent(now):
	case e.pair != s.pair, s.offered != nil: // it has been offered one already
	case now.Sub(d.asked) >= time.Second:
		d.asked = now
		s.tell(s.contested)
		if e == &s.ends[voiceSide] && e.early && e.rank <= keepAlive && !s.unaskable {
			s.withhold()
		}
	}
}

// withhold keeps the voice from both of two sources while the peer is asked. The first came before the
// peer's answer, as a handset does that had this port on another box. The ring holds the frames meanwhile.
func (s *Stream) withhold() {
	s.withheld, s.open, s.ends[voiceSide].early = true, false, false
	s.tell(func() { s.withholding = true; s.limitWithholding() })
}
