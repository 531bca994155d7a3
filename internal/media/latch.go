package media

import (
	"net/netip"
	"slices"
	"time"

	"trunkgate/internal/rate"
)

// Behind NAT, a peer's ports are learnt from its packets, and whoever shares its address can send
// packets too. Plain RTP has no authentication, so each end goes to the source with the best evidence
// (evidence.go, dispute.go). Where that cannot decide, the peer is offered a new port, which nobody
// else learns (lease.go).

// relearnTime is how long after new signalling any source may replace a silent one.
const relearnTime = 5 * time.Second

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
