package sim

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"trunkgate/internal/media"
)

// Speech returns frames for that long a time. They are seeded noise: the
// gateway never looks inside a frame, and no two seeds give the same ones.
func Speech(codec media.Codec, d time.Duration, seed uint64) []byte {
	size, duration := codec.Frame()
	frames, random := make([]byte, size*int(d/duration)), rand.New(rand.NewPCG(seed, 0))
	for i := range frames {
		frames[i] = byte(random.Uint32())
	}
	return frames
}

// Heard is a voice packet as it arrived.
type Heard struct {
	rtp.Packet
	At     time.Time
	From   netip.AddrPort
	Source uint32 // in its LC, on the radio side
}

// A Recording is what a listener has heard.
type Recording []Heard

// Frames returns the payloads, joined.
func (r Recording) Frames() []byte {
	var frames []byte
	for _, h := range r {
		frames = append(frames, h.Payload...)
	}
	return frames
}

// A stream is one end of a call's RTP. It belongs to the loop.
type stream struct {
	socket      *socket
	peer        netip.AddrPort
	codec       media.Codec
	payloadType uint8
	packetTime  time.Duration
	header      rtp.Header
	heard       Recording
}

func newStream(s *socket, packetTime time.Duration) *stream {
	return &stream{socket: s, packetTime: packetTime, header: rtp.Header{
		Version: 2, SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32(),
	}}
}

func (s *stream) send(marker bool, extension, payload []byte) {
	s.header.SequenceNumber++
	s.header.Marker, s.header.PayloadType = marker, s.payloadType
	data, _ := s.header.Marshal()
	if len(extension) > 0 {
		data[0] |= 0x10
	}
	s.socket.send(s.peer, slices.Concat(data, extension, payload))
}

// play sends frames in real time, and returns when the first packet left.
func (s *stream) play(ctx context.Context, extension, frames []byte, each func()) (began time.Time, err error) {
	w := s.socket.world
	size, duration := read(w, func() media.Codec { return s.codec }).Frame()
	began = time.Now()
	due := began
	for payload := range slices.Chunk(frames, size*int(s.packetTime/duration)) {
		if err = sleep(ctx, time.Until(due)); err != nil {
			return began, err
		}
		length := time.Duration(len(payload)/size) * duration
		w.loop.Do(func() {
			s.send(due.Equal(began), extension, payload)
			s.header.Timestamp += uint32(length / (time.Second / 8000))
			each()
		})
		due = due.Add(length)
	}
	return began, nil
}

// take waits for that many octets of voice, and returns all heard since the last call.
func (s *stream) take(ctx context.Context, octets int) (Recording, error) {
	w := s.socket.world
	err := w.await(ctx, "voice", func() bool { return len(s.heard.Frames()) >= octets })
	return read(w, func() Recording {
		heard := s.heard
		s.heard = nil
		return heard
	}), err
}
