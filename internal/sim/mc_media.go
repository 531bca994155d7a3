package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"time"

	"github.com/pion/rtp"

	"trunkgate/internal/amr"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/mcx/mcpt"
)

const frameTime = 20 * time.Millisecond

// mcMedia is the sockets of one call, and what has come on them. It belongs to the loop.
type mcMedia struct {
	world                          *World
	audio, control, video, reports *socket
	voice                          *stream
	format                         mcsdp.Format
	picture                        uint8
	controlPeer, videoPeer         netip.AddrPort

	messages []mcpt.Message
	pictures []rtp.Packet
	feedback [][]byte
}

func (m *mcMedia) open(mc *MC) error {
	m.world = mc.world
	var errs []error
	open := func(class Class, handle func(data []byte)) *socket {
		s, err := m.world.open(netip.AddrPortFrom(mc.address.Addr(), 0), class, nil)
		if errs = append(errs, err); err == nil {
			_ = s.conn.SetReadBuffer(1 << 20)
			s.serve(func(p Packet) { handle(p.Data) })
		}
		return s
	}
	m.audio = open(Voice, func(data []byte) {
		if heard := (Heard{At: time.Now()}); heard.Unmarshal(data) == nil {
			m.voice.heard = append(m.voice.heard, heard)
		}
	})
	m.control = open(Floor, func(data []byte) {
		messages, _ := mcpt.Decode(data)
		for _, message := range messages {
			if m.messages = append(m.messages, message); message.WantsAck {
				m.control.send(m.controlPeer, message.Acknowledgement(mcpt.FromParticipant).WithTrack(message.Track()).Encode())
			}
		}
	})
	m.video = open(Voice, func(data []byte) {
		if p := (rtp.Packet{}); p.Unmarshal(data) == nil {
			m.pictures = append(m.pictures, p)
		}
	})
	m.reports = open(Floor, func(data []byte) { m.feedback = append(m.feedback, data) })
	m.voice = newStream(m.audio, frameTime)
	return errors.Join(errs...)
}

func (m *mcMedia) retire() {
	for _, s := range []*socket{m.audio, m.control, m.video, m.reports} {
		if s != nil { // a command link has none
			s.retire()
		}
	}
}

// audioLine sends reports to the control port, which passes over them. The port after the audio's is anybody's.
func (m *mcMedia) audioLine(line mcsdp.Line) mcsdp.Line {
	return line.At(m.audio.local.Port()).With("rtcp", strconv.Itoa(int(m.control.local.Port())))
}

func (m *mcMedia) videoLine(line mcsdp.Line) mcsdp.Line {
	return line.At(m.video.local.Port()).With("rtcp", strconv.Itoa(int(m.reports.local.Port())))
}

func (m *mcMedia) aim(d mcsdp.Description, format mcsdp.Format) {
	audio, _ := d.Find(mcsdp.Audio)
	control, _ := d.Find(mcsdp.Application)
	video, _ := d.Find(mcsdp.Video)
	_, _, m.picture = video.Picture("")
	m.format, m.voice.peer, m.voice.payloadType, m.controlPeer, m.videoPeer = format, audio.Address, format.PayloadType, control.Address, video.Address
}

// Format is the voice's, as agreed.
func (m *mcMedia) Format() mcsdp.Format {
	return read(m.world, func() mcsdp.Format { return m.format })
}

// Send sends a message of floor or transmission control.
func (m *mcMedia) Send(message mcpt.Message) {
	m.world.loop.Do(func() { m.control.send(m.controlPeer, message.Encode()) })
}

// Next waits for such a message. Those of other types stay.
func (m *mcMedia) Next(ctx context.Context, want mcpt.Type) (mcpt.Message, error) {
	return take(ctx, m.world, fmt.Sprintf("control message %#x", want), &m.messages, func(message mcpt.Message) bool { return message.Type == want })
}

// AMRSpeech is Speech for one of the AMRs: stored frames of a mode.
func AMRSpeech(codec media.Codec, mode uint8, d time.Duration, seed uint64) []byte {
	var frames []byte
	band, random := codec.Band(), rand.New(rand.NewPCG(seed, 0))
	for range d / frameTime {
		frame := []byte{amr.Header(mode)}
		for len(frame) < band.Size(frame[0]) {
			frame = append(frame, byte(random.Uint32()))
		}
		frames, _ = band.Unpack(frames, band.Pack(nil, frame, false), false) // which clears the padding
	}
	return frames
}

// Talk sends frames in real time, 20 ms in a packet. AMR's are in the storage
// format, and one that stands for no data is not sent.
func (m *mcMedia) Talk(ctx context.Context, frames []byte) error {
	format := m.Format()
	size, duration := format.Codec.Frame()
	size *= int(frameTime / duration)
	for due, first := time.Now(), true; len(frames) > 0; due, first, frames = due.Add(frameTime), false, frames[size:] {
		var payload []byte
		if band := format.Codec.Band(); band == nil {
			payload = frames[:size]
		} else if size = band.Size(frames[0]); amr.Type(frames[0]) != amr.NoData {
			payload = band.Pack(nil, frames[:size], format.Aligned)
		}
		if err := sleep(ctx, time.Until(due)); err != nil {
			return err
		}
		m.world.loop.Do(func() {
			if payload != nil {
				m.voice.send(first, nil, payload)
			}
			m.voice.header.Timestamp += uint32(format.Codec.Rate() / 50)
		})
	}
	return nil
}

// Hear waits for that many octets of voice, and returns all heard since the
// last call. AMR is returned in the storage format.
func (m *mcMedia) Hear(ctx context.Context, octets int) (heard Recording, err error) {
	err = m.world.await(ctx, "voice", func() bool {
		for _, h := range m.voice.heard {
			if band := m.format.Codec.Band(); band != nil {
				h.Payload, _ = band.Unpack(nil, h.Payload, m.format.Aligned)
			}
			heard = append(heard, h)
		}
		m.voice.heard = nil
		return len(heard.Frames()) >= octets
	})
	return heard, err
}

// Show sends video packets, a millisecond apart, under the agreed payload type.
func (m *mcMedia) Show(ctx context.Context, packets []rtp.Packet) error {
	for _, p := range packets {
		m.world.loop.Do(func() {
			p.PayloadType = m.picture
			data, _ := p.Marshal()
			m.video.send(m.videoPeer, data)
		})
		if err := sleep(ctx, time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

// See waits for that many video packets, and returns all seen since the last call.
func (m *mcMedia) See(ctx context.Context, n int) (seen []rtp.Packet, err error) {
	err = m.world.await(ctx, "video", func() bool {
		seen, m.pictures = append(seen, m.pictures...), nil
		return len(seen) >= n
	})
	return seen, err
}

// Report sends RTCP about the video.
func (m *mcMedia) Report(data []byte) {
	m.world.loop.Do(func() { m.reports.send(netip.AddrPortFrom(m.videoPeer.Addr(), m.videoPeer.Port()+1), data) })
}

// Reported waits for some.
func (m *mcMedia) Reported(ctx context.Context) ([]byte, error) {
	return take(ctx, m.world, "RTCP", &m.feedback, func([]byte) bool { return true })
}
