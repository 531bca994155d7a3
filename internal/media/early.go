package media

import (
	"bytes"
	"time"
)

// maxEarly is how many floor messages may wait for a peer's answer.
const maxEarly = 4

// early is a floor message that overtook its sender's answer. The two come by
// different ports, so a user who presses as the call connects can be first.
type early struct {
	datagram
	at time.Time
}

// keepEarly reports whether a datagram that cannot be judged yet was kept.
func (s *Stream) keepEarly(d datagram, now time.Time) bool {
	if s.configured() || s.config.Relay != 0 || d.socket.side != controlSide ||
		len(d.data) < minControl || len(d.data) > maxDatagram || isReport(d.data) || len(s.early) == maxEarly {
		return false
	}
	d.data = bytes.Clone(d.data)
	s.early = append(s.early, early{d, now})
	return true
}

// replayEarly judges the kept messages, now that the answer names the peer.
func (s *Stream) replayEarly(now time.Time) {
	for _, e := range s.early {
		switch {
		case now.Sub(e.at) > parkTime:
			s.bridge.engine.late.Inc()
		case s.admit(e.datagram, now):
			s.receiveControl(e.data, now)
		default:
			s.bridge.engine.wrongSource.Inc()
		}
	}
	s.early = nil
}
