package media

import (
	"bytes"
	"encoding/binary"
	"time"
)

// quietTime is how long a source must have been silent before its SSRC is believed from
// another port. It keeps a straggler through the old mapping from moving the latch back.
const quietTime = 200 * time.Millisecond

// A rank is how well a source behind NAT has shown that it is the peer.
type rank uint8

const (
	junk      rank = iota // it sends what no terminal would
	keepAlive             // it sends what anybody could
	plausible             // it sends well-formed packets of this session's kind

	// A source of these ranks knows something that only signalling told.
	invited       // it came to a port that was just offered to the peer
	signalledPort // it has the port of the peer's description
	signalledSSRC // it has the SSRC of the peer's description
)

func (r rank) proven() bool { return r >= invited }

// A claim is what one datagram says of its source.
type claim struct {
	datagram
	rank rank
	ssrc uint32 // 0 if it has none
}

// examine ranks a datagram that has come to one end.
func (s *Stream) examine(e *end, d datagram) claim {
	c := claim{datagram: d}
	switch data := d.data; {
	case isRTCP(data) && isWholeRTCP(data):
		c.rank, c.ssrc = plausible, binary.BigEndian.Uint32(data[4:])
	case isRTP(data) && d.socket.side == voiceSide && s.expects(data[1]&0x7f):
		c.rank, c.ssrc = plausible, binary.BigEndian.Uint32(data[8:])
	case isKeepAlive(data), s.config.Relay == Untouched:
		c.rank = keepAlive
	}
	switch {
	case c.ssrc != 0 && c.ssrc == s.peer.SSRC:
		c.rank = signalledSSRC
	case d.peer.Port() == e.signalled.Port():
		c.rank = signalledPort
	}
	return c
}

func (s *Stream) expects(payloadType uint8) bool {
	return !s.configured() || payloadType == s.peer.PayloadType || payloadType == s.peer.ReceiveType
}

// isKeepAlive knows those of RFC 6263 clause 4, and the few odd octets that some stacks send.
func isKeepAlive(data []byte) bool {
	const stunCookie = "\x21\x12\xa4\x42"
	return len(data) < rtpHeaderSize || isVersion2(data) || bytes.HasPrefix(data[4:], []byte(stunCookie))
}

// hasMoved reports whether a claim is from the end's present source, through a new mapping of its NAT.
func (s *Stream) hasMoved(e *end, c claim, now time.Time) bool {
	if c.ssrc == 0 || c.ssrc != e.ssrc {
		return false
	}
	talksOn := isRTP(c.data) && s.continues(c.ssrc, binary.BigEndian.Uint16(c.data[2:]))
	return talksOn || now.Sub(e.heard) >= quietTime
}

// vouchedFor returns the rank of another end whose source uses the claim's SSRC. A terminal
// asks for the floor, talks and reports under one SSRC, though from three ports.
func (s *Stream) vouchedFor(e *end, c claim) (best rank, ok bool) {
	for i := range s.ends {
		other := &s.ends[i]
		// Anybody can be the first to send a report, since many terminals send none.
		credible := side(i) != reportSide || other.rank.proven()
		if other != e && credible && c.ssrc != 0 && other.ssrc == c.ssrc {
			best, ok = max(best, other.rank), true
		}
	}
	return best, ok
}

// isForeign reports whether a claim is surely not from the end's source, to judge by that one datagram.
func (s *Stream) isForeign(e *end, c claim) bool {
	known := e.ssrc
	if known == 0 {
		known = s.peer.SSRC
	}
	return c.rank == junk || c.ssrc != 0 && known != 0 && c.ssrc != known
}

// usesFloor reports whether a claim is a floor message, or voice while the stream has the floor.
func (s *Stream) usesFloor(e *end, c claim) bool {
	return c.rank == plausible && (e == &s.ends[controlSide] || e == &s.ends[voiceSide] && s.bridge.talker == s)
}

// wasMistakenForReports reports whether a floor message shows that two keep-alives
// to our control port, from the peer's RTCP and its floor, came in the other order.
func (s *Stream) wasMistakenForReports(e *end, c claim) bool {
	reports := &s.ends[reportSide]
	silent := e.ssrc == 0 && reports.ssrc == 0
	return e == &s.ends[controlSide] && c.rank == plausible && c.peer == reports.latched && silent && e.rank <= reports.rank
}

// isLoneKeepAlive reports whether all that the stream has ever had is one keep-alive. A
// terminal opens both its ports, so that is more likely a stray than the peer.
func (s *Stream) isLoneKeepAlive(e *end) bool { return e.rank == keepAlive && s.admitted == 1 }
