package media

import (
	"encoding/binary"
	"sync/atomic"
	"time"
)

// longestSwing is the most that the network is taken to delay one packet more than
// the one before. A greater change is a pause, or a jump of the sender's clock.
const longestSwing = time.Second

// Quality is how one direction of a stream has fared.
type Quality struct {
	// Expected is how many packets were sent. It is 0 if nothing is known.
	Expected, Lost uint64
	// Jitter is the highest that the estimate of RFC 3550 6.4.1 has been.
	Jitter time.Duration
}

// Quality returns what the gateway measured of the packets from the peer, and what the peer's
// RTCP reported of those to it. Nothing is known of a nil stream.
func (s *Stream) Quality() (inbound, outbound Quality) {
	if s == nil {
		return Quality{}, Quality{}
	}
	return s.measured.load(), s.toldOf.load()
}

// figures is a Quality that the worker writes and the control loop reads.
type figures struct{ expected, lost, jitter atomic.Int64 }

func (f *figures) load() Quality {
	lost := f.lost.Load()
	expected := max(f.expected.Load(), lost)
	return Quality{Expected: uint64(expected), Lost: uint64(lost), Jitter: time.Duration(f.jitter.Load())}
}

func (f *figures) noteJitter(jitter time.Duration) {
	if int64(jitter) > f.jitter.Load() {
		f.jitter.Store(int64(jitter))
	}
}

// reception is the worker's state for measuring what a stream receives.
type reception struct {
	numberings [2]*numbering
	measured   figures

	// flowing says that the next packet is of the same talkspurt as the last.
	flowing     bool
	lastArrival time.Time
	lastClock   uint32
	jitter      time.Duration
}

// measure places a packet among its sender's others, and counts loss and jitter.
func (s *Stream) measure(p *packet, data []byte, now time.Time) standing {
	fastest := fastestVoice
	if s.bridge.class == videoClass {
		fastest = fastestVideo
	}
	place, skipped := s.numberingOf(p.ssrc).follow(p, data, fastest, now)
	switch place {
	case duplicate:
		return place
	case late:
		if s.measured.lost.Load() > 0 {
			s.measured.lost.Add(-1)
		}
	case restarted, ahead:
		s.measured.expected.Add(int64(1 + skipped))
		if skipped > 0 {
			s.measured.lost.Add(int64(skipped))
		}
	}
	if s.flowing && !p.signal && place != restarted && !p.marker {
		s.estimateJitter(p.timestamp, now)
	}
	s.flowing, s.lastArrival, s.lastClock = !p.signal, now, p.timestamp
	return place
}

// estimateJitter is RFC 3550 A.8. It leaves out the pauses between bursts, through
// which many push-to-talk senders stop their clock.
func (s *Stream) estimateJitter(clock uint32, now time.Time) {
	sent := time.Duration(int32(clock-s.lastClock)) * time.Second / time.Duration(s.clockRate())
	if swing := (now.Sub(s.lastArrival) - sent).Abs(); swing < longestSwing {
		s.jitter += (swing - s.jitter) / 16
		s.measured.noteJitter(s.jitter)
	}
}

// clockRate is that of the stream's RTP timestamps.
func (s *Stream) clockRate() int {
	const videoRate = 90000
	switch {
	case s.peer.ClockRate > 0:
		return s.peer.ClockRate
	case s.config.Relay == Retyped && s.codec == "":
		return videoRate
	}
	return 8000 * int(s.ring.scale)
}

// measureRelayed looks at a datagram that is only passed on.
func (s *Stream) measureRelayed(d datagram, now time.Time) {
	switch {
	case s.config.Relay == Untouched && s.peer.ClockRate == 0:
	case d.socket.side == controlSide && s.config.Relay == Untouched && !isWholeRTCP(d.data):
		// It is encrypted, and ends in a tag.
	case d.socket.side == controlSide:
		s.readReports(d.data, now)
	case len(d.data) > rtpHeaderSize && isRTP(d.data):
		p := packet{
			sequence: binary.BigEndian.Uint16(d.data[2:]), timestamp: binary.BigEndian.Uint32(d.data[4:]),
			ssrc: binary.BigEndian.Uint32(d.data[8:]),
			// In video the marker ends a picture, and says nothing of a pause.
			marker: d.data[1]&0x80 != 0 && s.bridge.class != videoClass,
		}
		s.measure(&p, d.data, now)
	}
}
