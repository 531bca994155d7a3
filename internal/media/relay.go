package media

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"

	"trunkgate/internal/rate"
)

// Relay says whether a stream passes packets on instead of taking part in a floor.
type Relay int

// The ways of relaying.
const (
	// Untouched passes on any datagram as it is.
	Untouched Relay = iota + 1
	// Retyped passes on RTP with each viewer's payload type and AMR packing.
	Retyped
)

// What one stream may relay: 5,000 packets a second carry 1080p twice over.
var (
	videoLimit = rate.Limit{Every: 200 * time.Microsecond, Burst: 5000}
	audioLimit = rate.Limit{Every: 4 * time.Millisecond, Burst: 500}
)

const (
	rtpHeaderSize = 12
	// speechNotice is how often a tapped stream reports that it carries speech.
	speechNotice = 250 * time.Millisecond
)

// relaying is the worker's state for a stream that relays.
type relaying struct {
	allowed          bool
	viewers, sources []*Stream
	budget           rate.Bucket
	theirSSRC        uint32
	announcedSSRC    uint32 // 0 if none was
	tap              *Stream
	noticeAt         time.Time
	lastRelayed      atomic.Int64 // since the engine's epoch
}

// Forward sends what the stream receives to those streams of its bridge, and
// their RTCP back to it. If it is not allowed to send, its packets are counted as dropped.
func (s *Stream) Forward(allowed bool, viewers ...*Stream) {
	s.bridge.worker.do(func() { s.forward(allowed, viewers) })
}

func (s *Stream) forward(allowed bool, viewers []*Stream) {
	for _, v := range s.viewers {
		v.sources = slices.DeleteFunc(v.sources, func(source *Stream) bool { return source == s })
	}
	s.allowed, s.viewers = allowed, viewers
	for _, v := range viewers {
		v.sources = append(v.sources, s)
	}
}

func (s *Stream) stopRelaying() {
	s.forward(false, nil)
	for _, source := range s.sources {
		source.viewers = slices.DeleteFunc(source.viewers, func(v *Stream) bool { return v == s })
	}
}

// Relayed returns when the stream last had a packet to pass on.
func (s *Stream) Relayed() time.Time {
	return s.bridge.engine.epoch.Add(time.Duration(s.lastRelayed.Load()))
}

// AskForKeyFrame sends a picture loss indication (RFC 4585 6.3.1), so that a new viewer need not wait.
func (s *Stream) AskForKeyFrame() {
	s.bridge.worker.do(func() {
		if s.theirSSRC != 0 {
			data, _ := rtcp.Marshal([]rtcp.Packet{ // these two cannot fail
				&rtcp.ReceiverReport{SSRC: s.ssrc}, &rtcp.PictureLossIndication{SenderSSRC: s.ssrc, MediaSSRC: s.theirSSRC},
			})
			s.pass(controlSide, data)
		}
	})
}

// Tap copies the stream's speech to a feed in another bridge, or to none if that is nil.
func (s *Stream) Tap(feed *Stream) { s.bridge.worker.do(func() { s.tap = feed }) }

func (s *Stream) relay(d datagram, now time.Time) {
	e, limit := s.bridge.engine, audioLimit
	if s.bridge.class == videoClass {
		limit = videoLimit
	}
	switch {
	case !s.budget.Take(limit, 1, now):
		e.tooFast.Inc()
	case d.socket.side == controlSide:
		s.relayReports(d.data)
	case !s.allowed:
		e.noFloor.Inc()
	case s.config.Relay == Untouched:
		s.received.Add(1)
		for _, v := range s.viewers {
			v.sent.Add(1)
			v.pass(voiceSide, d.data)
		}
	case len(d.data) > rtpHeaderSize: // anything shorter is a keep-alive
		s.relayRTP(d.data, now)
	}
}

// relayReports sends a sender's reports with its media, and feedback against
// it. Feedback names the SSRC that it is about, so other senders ignore it.
func (s *Stream) relayReports(data []byte) {
	for _, v := range s.viewers {
		v.passReports(s, data)
	}
	for _, source := range s.sources {
		if !slices.Contains(s.viewers, source) {
			source.passReports(s, data)
		}
	}
}

func (s *Stream) relayRTP(data []byte, now time.Time) {
	w, band := s.bridge.worker, s.codec.Band()
	p := &w.packet
	if p.Unmarshal(data) != nil || p.Version != 2 || p.PayloadType != s.peer.PayloadType && p.PayloadType != s.peer.ReceiveType {
		w.engine.malformed.Inc()
		return
	}
	frames := p.Payload
	if band != nil {
		var count int
		if frames, count = band.Unpack(w.room[:0], p.Payload, s.peer.Aligned); count == 0 {
			w.engine.malformed.Inc()
			return
		}
	}
	s.theirSSRC = p.SSRC
	s.received.Add(1)
	s.lastRelayed.Store(int64(now.Sub(w.engine.epoch)))
	for _, v := range s.viewers {
		if v.peer.Deaf || !v.reachable(voiceSide) {
			continue
		}
		out := w.buffer()[:0]
		if band != nil && v.peer.Aligned != s.peer.Aligned {
			out = band.Pack(append(out, data[:rtpHeaderSize]...), frames, v.peer.Aligned)
			out[0] = 2 << 6 // no padding, extension or CSRC is left
		} else {
			out = append(out, data...)
		}
		v.sent.Add(1)
		out[1] = out[1]&0x80 | v.peer.PayloadType
		if s.announcedSSRC != 0 {
			binary.BigEndian.PutUint32(out[8:], s.announcedSSRC)
		}
		v.queue(voiceSide, out)
	}
	if s.codec != "" && (band == nil || band.Speaks(frames)) {
		s.tapped(data, now)
	}
}

// tapped crosses to another worker, so it must copy. Only one stream in a call is tapped.
func (s *Stream) tapped(data []byte, now time.Time) {
	if s.config.Events != nil && !now.Before(s.noticeAt) {
		s.noticeAt = now.Add(speechNotice)
		source := binary.BigEndian.Uint32(data[8:])
		s.tell(func() { s.config.Events.Unexpected(source) })
	}
	if feed := s.tap; feed != nil {
		own := bytes.Clone(data)
		feed.bridge.worker.send(func() {
			if !feed.gone {
				feed.receiveRTP(own, time.Now())
			}
		})
	}
}

// takes reports whether the peer wants packets on one side, and can be sent them.
func (s *Stream) takes(side side) bool {
	wanted := !s.peer.Held && (side != voiceSide || !s.peer.Deaf)
	return wanted && s.reachable(side) && s.ends[side].target().IsValid()
}

func (s *Stream) pass(side side, data []byte) {
	if s.takes(side) {
		s.queue(side, append(s.bridge.worker.buffer()[:0], data...))
	}
}
