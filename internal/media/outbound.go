package media

import (
	"slices"
	"time"

	"github.com/pion/rtp"
)

const (
	maxHeldControl = 8
	// maxPayload leaves room for the header and its extension in one datagram.
	maxPayload = 1200
)

// outbound is the worker's state for what a stream sends. One SSRC, sequence
// and clock last as long as the stream, whoever talks.
type outbound struct {
	started  bool    // the peer is ready
	guessing [2]bool // stop waiting for it to show that port
	open     bool    // voice is flowing, no longer held

	cursor      uint64 // the next frame to send
	resumed     bool   // frames were skipped, so the next packet is marked
	sequence    uint16
	clockOffset uint32
	octets      uint32 // of payload, for reports
	extension   []byte
	held        []heldControl
}

type heldControl struct {
	after uint64 // the frames before this one go first
	data  []byte
}

// release sends what was held, as far as the peer can now be reached.
func (s *Stream) release() {
	b := s.bridge
	opening := !s.open && s.reachable(voiceSide)
	if opening {
		s.open = true
		if s.cursor < s.ring.head && (b.talker == s || !s.ring.fresh(s.cursor, time.Since(b.engine.epoch))) {
			s.cursor, s.resumed = s.ring.head, true
		}
	}
	if s.floorEnd() != nil {
		held := s.held
		s.held = nil
		for _, h := range held {
			if opening {
				s.sendFrames(h.after, true)
			}
			s.sendControl(h.data)
		}
	}
	if opening {
		s.sendFrames(s.ring.head, true)
	}
}

func (s *Stream) sendControl(data []byte) {
	w := s.bridge.worker
	e := s.floorEnd()
	switch {
	case s.configured() && !s.peer.Control.IsValid(): // it takes no part in floor control
	case e == nil:
		if len(s.held) == maxHeldControl {
			w.engine.heldLost.Inc()
			s.held = slices.Delete(s.held, 0, 1)
		}
		s.held = append(s.held, heldControl{s.ring.head, data})
	case e.target().IsValid():
		s.trace(controlSide, data, true)
		buffer := w.buffer()
		w.queue(e.pair.sockets[controlSide], e.target(), buffer[:copy(buffer, data)])
	}
}

func (s *Stream) sendSignal(extension []byte) {
	if s.ends[voiceSide].target().IsValid() {
		b := s.bridge
		now := uint32(time.Since(b.engine.epoch) / tick)
		data := s.header(now, false, extension)
		s.trace(voiceSide, data, true)
		s.queue(voiceSide, data)
	}
}

// sendFrames packs the frames before end for this listener. Unless all is set,
// it leaves those that do not fill a packet.
func (s *Stream) sendFrames(end uint64, all bool) {
	r := s.ring
	if s.cursor >= end {
		return
	}
	if s.peer.Deaf || !s.reachable(voiceSide) {
		s.cursor, s.resumed = end, true
		return
	}
	most := 1
	if !r.opaque {
		most = max(min(int(min(s.peer.PacketTime, maxPacketTime)/r.duration), maxPayload/r.slot), 1)
	}
	for s.cursor < end {
		n := r.run(s.cursor, end, most)
		if n < most && s.cursor+uint64(n) == end && !all {
			return
		}
		first, _ := r.at(s.cursor)
		data := s.header(first.timestamp, first.marked || s.resumed, s.extension)
		if r.band != nil {
			data = r.band.Pack(data, r.gather(s.bridge.worker.room[:0], s.cursor, n), s.peer.Aligned)
		} else {
			data = r.gather(data, s.cursor, n)
		}
		s.cursor, s.resumed = s.cursor+uint64(n), false
		s.sent.Add(1)
		s.octets += uint32(len(data) - rtpHeaderSize - len(s.extension))
		s.queue(voiceSide, data)
	}
}

// header starts the stream's next packet in the worker's send buffer.
func (s *Stream) header(timestamp uint32, marker bool, extension []byte) []byte {
	const extensionBit = 0x10
	buffer := s.bridge.worker.buffer()
	h := rtp.Header{
		Version: 2, Marker: marker, PayloadType: s.peer.PayloadType,
		SequenceNumber: s.sequence, Timestamp: timestamp*s.ring.scale + s.clockOffset, SSRC: s.ssrc,
	}
	s.sequence++
	n, _ := h.MarshalTo(buffer) // the buffer is large enough
	if len(extension) > 0 {
		buffer[0] |= extensionBit
	}
	return append(buffer[:n], extension...)
}

// queue sends a datagram that is in the worker's buffer to one of the peer's ends.
func (s *Stream) queue(side side, data []byte) {
	e := &s.ends[side]
	s.bridge.worker.queue(e.pair.sockets[side], e.target(), data)
}
