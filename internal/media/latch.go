package media

import "net/netip"

// An end is where one side of a stream really is.
type end struct {
	signalled netip.AddrPort
	latched   netip.AddrPort // the first source seen
	// loose marks a latch that may move once more: after new signalling, or
	// when an RTCP report made it, since floor control may use another socket.
	loose bool
}

func (e *end) target() netip.AddrPort {
	if e.latched.IsValid() {
		return e.latched
	}
	return e.signalled
}

func isReport(data []byte) bool {
	const senderReport, receiverReport = 200, 201
	return len(data) >= 2 && data[0]>>6 == 2 && (data[1] == senderReport || data[1] == receiverReport)
}

// admit decides whether a datagram from one of the stream's source addresses
// is the peer's. Once latched, only new signalling moves a stream, so a
// neighbour behind the same NAT cannot take it over.
func (s *Stream) admit(d datagram) bool {
	side := d.socket.side
	e := &s.ends[side]
	loose := side == controlSide && isReport(d.data)
	configured := s.peer.Voice.IsValid()
	switch {
	case d.peer == e.latched:
		e.loose = e.loose && loose
		return configured
	case configured && !s.peer.Latch && d.peer != e.signalled:
		// Our control port is also where RTCP goes by default (RFC 3550 clause 11).
		return loose && d.peer == netip.AddrPortFrom(s.peer.Voice.Addr(), s.peer.Voice.Port()+1)
	case e.latched.IsValid() && (!e.loose || loose):
		return false
	}
	// A peer's first packet can overtake its answer. Until that comes, the
	// source is only remembered, and a floor message kept (keepEarly).
	e.latched, e.loose = d.peer, loose
	s.reportLatch()
	if configured {
		s.started = true // the peer has our description, whatever became of its ACK
		s.release()
	}
	return configured
}

func (s *Stream) configure(peer Peer) {
	first := !s.peer.Voice.IsValid()
	for side, signalled := range [...]netip.AddrPort{peer.Voice, peer.Control} {
		e := &s.ends[side]
		if e.signalled == signalled && e.latched.IsValid() && peer.Latch {
			e.loose = true // keep sending there, but learn again
		} else if !first || !peer.Latch {
			e.latched = netip.AddrPort{}
		}
		e.signalled = signalled
	}
	s.peer = peer
	s.tune()
	s.reportLatch()
}

func (s *Stream) reportLatch() {
	latched := [2]netip.AddrPort{s.ends[voiceSide].latched, s.ends[controlSide].latched}
	if latched != s.reported {
		s.reported = latched
		s.tell(func() { s.state.Latched = latched; s.changed() })
	}
}

// reachable reports whether it is time to send on one side.
func (s *Stream) reachable(side side) bool {
	return s.started && (!s.peer.Latch || s.guessing || s.ends[side].latched.IsValid())
}
