package media

import (
	"net/netip"
	"slices"
	"time"

	"trunkgate/internal/rate"
)

// Behind NAT, a peer's ports are learnt from its packets, and whoever shares its address can send
// packets too. Plain RTP has no authentication, so each end goes to the source with the best evidence
// (evidence.go). Where that cannot decide, the peer is offered a new port, which nobody else learns (lease.go).

const (
	// relearnTime is how long after new signalling any source may replace a silent one.
	relearnTime = 5 * time.Second
	// absenceTime is how long a proven source must have been silent before a rival casts doubt on it.
	absenceTime = 2 * time.Second
	// A rival is persistent once it has sent that many packets over that long a time.
	persistentPackets = 3
	persistentTime    = 3 * time.Second
	// raceTime is how long after the first a second unknown source at a new port shows that it is being scanned.
	raceTime = 2 * time.Second
)

// newsLimit bounds how often one stream's latches move, or trouble the control loop.
var newsLimit = rate.Limit{Every: 100 * time.Millisecond, Burst: 30}

// A latch is a source that is taken for the peer.
type latch struct {
	pair    *pair          // the ports that it sends to, and is answered from
	latched netip.AddrPort // not valid while there is none
	rank    rank
	ssrc    uint32 // the latest that it used, or 0
	heard   time.Time
	early   bool // it came before the peer's description did
}

// An end is where one of the peer's sockets really is.
type end struct {
	latch
	signalled  netip.AddrPort
	looseUntil time.Time
	dispute    *dispute // nil until a second source shows
}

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

// latching is the worker's state for finding a stream's peer.
type latching struct {
	ends     [3]end
	admitted int // datagrams, while Latch is set
	// reportsOnFloorPort says that the peer has one socket for floor control and RTCP.
	reportsOnFloorPort bool
	// unaskable says that the peer cannot be offered a new port.
	unaskable  bool
	withheld   bool // voice waits for one of two sources to prove itself
	barred     []barring
	newsBudget rate.Bucket
	reported   latchNews // what the control loop knows
}

// A barring keeps a source that another terminal used at a pair from latching there.
type barring struct {
	pair   *pair
	source netip.AddrPort
}

func (e *end) target() netip.AddrPort {
	if e.latched.IsValid() {
		return e.latched
	}
	return e.signalled
}

func (e *end) isAt(pr *pair) bool { return e.latched.IsValid() && e.pair == pr }

func (e *end) disputed() *dispute {
	if e.dispute == nil {
		e.dispute = &dispute{}
	}
	return e.dispute
}

func (s *Stream) configured() bool { return s.peer.Voice.IsValid() }

// admit decides whether a datagram from one of the stream's source addresses is the peer's.
func (s *Stream) admit(d datagram, now time.Time) bool {
	if s.configured() && !s.peer.Latch {
		return s.admitSignalled(d)
	}
	side := s.sideOf(d)
	e := &s.ends[side]
	c := s.examine(e, d)
	if d.peer == e.latched && !s.isFresh(e, d.socket.pair) {
		s.hear(e, c, now)
	} else if !s.contend(e, c, now) {
		return false
	}
	s.admitted++
	if side != voiceSide && isRTCP(d.data) && d.data[1] != application {
		s.reportsOnFloorPort = side == controlSide
	}
	// A peer's first packet can overtake its answer. Until that comes, the
	// source is only remembered, and a floor message kept (keepEarly).
	return s.configured()
}

// admitSignalled is admit for a peer that is where its description says.
func (s *Stream) admitSignalled(d datagram) bool {
	e := &s.ends[d.socket.side]
	if d.peer == e.latched {
		return true
	}
	if d.peer == e.signalled {
		e.latched = d.peer
		s.found()
		return true
	}
	if d.socket.side != controlSide || !isReport(d.data) {
		return false
	}
	// Our control port is also where RTCP goes by default (RFC 3550 clause 11).
	voice, reports := s.peer.Voice, &s.ends[reportSide]
	if d.peer != reports.signalled && d.peer != voice && d.peer != netip.AddrPortFrom(voice.Addr(), voice.Port()+1) {
		return false
	}
	reports.latched = d.peer
	return true
}

// sideOf tells which of the peer's sockets a datagram claims to be from. Both its floor
// control and its RTCP come to our control port, and an empty datagram could be either's.
func (s *Stream) sideOf(d datagram) side {
	control, reports := &s.ends[controlSide], &s.ends[reportSide]
	switch {
	case d.socket.side == voiceSide, s.config.Relay != 0:
		return d.socket.side
	case s.configured() && !control.signalled.IsValid():
		return reportSide
	case control.signalled.IsValid() && control.signalled == reports.signalled:
		return controlSide
	case d.peer == control.latched, d.peer.Port() == control.signalled.Port():
		return controlSide
	case isReport(d.data):
		return reportSide
	case len(d.data) >= minControl && isRTCP(d.data):
		return controlSide
	case d.peer == reports.latched && len(d.data) < minControl, d.peer.Port() == reports.signalled.Port():
		return reportSide
	case len(d.data) < minControl && control.isAt(d.socket.pair) && !reports.isAt(d.socket.pair):
		return reportSide
	}
	return controlSide
}

// hear notes a datagram from an end's own source.
func (s *Stream) hear(e *end, c claim, now time.Time) {
	e.heard, e.rank, e.looseUntil = now, max(e.rank, c.rank), time.Time{}
	if c.ssrc != 0 && c.ssrc != e.ssrc {
		e.ssrc = c.ssrc
		if s.newsBudget.Take(newsLimit, 1, now) {
			s.reportLatch()
		}
	}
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

// move gives an end to a claim's source, unless it has moved too often of late.
func (s *Stream) move(e *end, c claim, rank rank, now time.Time) bool {
	if !s.newsBudget.Take(newsLimit, 1, now) && e.latched.IsValid() {
		return false
	}
	ssrc := c.ssrc
	if c.peer == e.latched && ssrc == 0 {
		ssrc = e.ssrc
	} else if e.latched.IsValid() && c.peer != e.latched {
		s.bridge.engine.latchesMoved.Inc()
	}
	e.latch = latch{pair: c.socket.pair, latched: c.peer, rank: rank, ssrc: ssrc, heard: now, early: !s.configured()}
	s.withheld = s.withheld && e != &s.ends[voiceSide]
	e.looseUntil = time.Time{}
	s.found()
	return true
}

// found follows a new latch.
func (s *Stream) found() {
	s.reportLatch()
	if s.configured() {
		s.started = true // the peer has our description, whatever became of its ACK
		s.release()
	}
}

func (s *Stream) configure(peer Peer, now time.Time) {
	first := !s.configured()
	for side, signalled := range peer.ends() {
		e := &s.ends[side]
		switch {
		case !peer.Latch, !first && e.signalled != signalled:
			*e = end{latch: latch{pair: s.pair}}
		case !first && e.pair == s.pair:
			e.looseUntil = now.Add(relearnTime) // keep sending there, but learn again
		}
		e.signalled = signalled
	}
	s.peer = peer
	s.reportsOnFloorPort = s.reportsOnFloorPort || peer.Control.IsValid() && peer.Control == peer.Reports
	if first && peer.Latch {
		s.judgeEarlySources()
	}
	s.tune()
	s.reportLatch()
}

// judgeEarlySources looks again at those that came before the peer's description did.
func (s *Stream) judgeEarlySources() {
	control, reports := &s.ends[controlSide], &s.ends[reportSide]
	swapped := reports.latched.IsValid() && reports.latched.Port() == control.signalled.Port()
	if swapped || !control.signalled.IsValid() && !reports.latched.IsValid() {
		control.latch, reports.latch = reports.latch, control.latch
	}
	for i := range s.ends {
		e := &s.ends[i]
		if d := e.dispute; d != nil && d.rival.IsValid() && d.rival.Port() == e.signalled.Port() &&
			!slices.Contains(s.barred, barring{e.pair, d.rival}) {
			e.latch = latch{pair: e.pair, latched: d.rival, heard: d.since}
		}
		e.rank = max(e.rank, s.signalledRank(e))
	}
	s.withheld = s.withheld && !s.ends[voiceSide].rank.proven()
}

// signalledRank is what the peer's description says of an end's source.
func (s *Stream) signalledRank(e *end) rank {
	switch {
	case e.ssrc != 0 && e.ssrc == s.peer.SSRC:
		return signalledSSRC
	case e.latched.IsValid() && e.latched.Port() == e.signalled.Port():
		return signalledPort
	}
	return junk
}

// latchNews is what the control loop is told of a stream's ends.
type latchNews struct {
	latched [3]netip.AddrPort
	ssrcs   [2]uint32
	voice   *pair
}

func (s *Stream) reportLatch() {
	voice, control := &s.ends[voiceSide], &s.ends[controlSide]
	news := latchNews{
		latched: [3]netip.AddrPort{voice.latched, control.latched, s.ends[reportSide].latched},
		ssrcs:   [2]uint32{voice.ssrc, control.ssrc},
	}
	if voice.pair != s.pair {
		news.voice = voice.pair
	}
	if news != s.reported {
		s.reported = news
		s.tell(func() { s.latchesChanged(news) })
	}
}

// reachable reports whether it is time to send on one side.
func (s *Stream) reachable(side side) bool {
	shown := s.ends[side].latched.IsValid() && (side != voiceSide || !s.withheld)
	guessed := s.guessing[side] && !s.ends[side].latched.IsValid()
	return s.started && (!s.peer.Latch || shown || guessed)
}

// floorEnd returns the end that floor messages go to, or nil if they must wait. A
// peer that has only sent reports so far may have sent them from its floor's socket.
func (s *Stream) floorEnd() *end {
	control, reports := &s.ends[controlSide], &s.ends[reportSide]
	switch {
	case s.started && s.peer.Latch && !control.latched.IsValid() && reports.latched.IsValid() && !reports.rank.proven():
		return reports
	case s.reachable(controlSide):
		return control
	}
	return nil
}
