package media

import (
	"bytes"
	"time"

	"trunkgate/internal/amr"
	"trunkgate/internal/rate"
)

const (
	// strayGrace lets a former talker's packets in flight die out unremarked.
	strayGrace = 400 * time.Millisecond
	// parkTime is how long a trunk's voice waits for the floor to follow it.
	parkTime  = 500 * time.Millisecond
	parkDepth = 32
	// minControl is the shortest floor message. Anything less is a keep-alive.
	minControl = 8
)

// controlLimit bounds the floor messages of one stream.
var controlLimit = rate.Limit{Every: 10 * time.Millisecond, Burst: 200}

// formatLimit bounds how often a stream's owner hears of other payload types.
var formatLimit = rate.Limit{Every: 500 * time.Millisecond, Burst: 4}

// inbound is the worker's state for what a stream receives.
type inbound struct {
	draining bool
	drainTo  uint16

	stray         stray
	controlBudget rate.Bucket
	formatBudget  rate.Bucket
	parked        []parked
	early         []early

	modeRequested bool
	requestedMode uint8

	// The latest floor message in the RTP stream: what came before it is stale.
	signalled      bool
	signalSSRC     uint32
	signalSequence uint16
}

// stray follows a run of voice packets that have no floor.
type stray struct {
	source     uint32
	count      int
	quietUntil time.Time
}

type parked struct {
	packet
	source uint32
	at     time.Time
}

func (s *Stream) receiveControl(data []byte, now time.Time) {
	s.readReports(data, now)
	if len(data) >= minControl && !isReport(data) && s.allowControl(now) {
		s.trace(controlSide, data, false)
		s.reportSignal(data)
	}
}

func (s *Stream) allowControl(now time.Time) bool {
	allowed := s.controlBudget.Take(controlLimit, 1, now)
	if !allowed {
		s.bridge.engine.tooFast.Inc()
	}
	return allowed
}

func (s *Stream) reportSignal(data []byte) {
	own := bytes.Clone(data)
	s.tell(func() { s.config.Events.Control(own) })
}

func (s *Stream) receiveRTP(data []byte, now time.Time) {
	b, parsed := s.bridge, &s.bridge.worker.packet
	if len(data) < rtpHeaderSize { // a keep-alive
		return
	}
	if parsed.Unmarshal(data) != nil || parsed.Version != 2 {
		b.engine.malformed.Inc()
		return
	}
	p := packet{ssrc: parsed.SSRC, timestamp: parsed.Timestamp, sequence: parsed.SequenceNumber, marker: parsed.Marker}
	kind, source := Voice, uint32(0)
	if s.config.Inspect != nil {
		kind, source = s.config.Inspect(parsed)
	}
	frames, count := s.ring.unpack(b.worker.unpacked[:0], parsed.Payload, s.peer.Aligned)
	sound := kind == Voice && count > 0 && len(parsed.Payload) > 0 && s.expects(parsed.PayloadType)
	p.signal = kind == Signal
	if !s.place(&p, data, sound, now) {
		b.engine.late.Inc()
		return
	}
	if sound && s.ring.band != nil {
		s.requestMode(amr.Request(parsed.Payload), now)
	}
	switch {
	case kind == Signal:
		s.receiveSignal(&p, data, now)
		return
	case kind == Voice && len(parsed.Payload) == 0: // a keep-alive
	case !sound:
		b.engine.malformed.Inc()
		s.noticeFormat(parsed.PayloadType, now)
	case b.talker != s || source != 0 && b.source != 0 && source != b.source:
		p.payload = frames
		s.receiveStray(&p, source, now)
		p.payload = nil
	case !b.budget.Take(s.ring.limit, count, now):
		b.engine.tooFast.Inc()
	default:
		p.payload, s.stray.count = frames, 0
	}
	if b.talker == s && (p.payload != nil || b.order.synced && p.ssrc == b.order.ssrc && p.sequence == b.order.next) {
		b.push(&p, now)
	}
}

// place reports whether a packet is news. One that is neither sound voice nor a floor
// message counts only if it fits in, so that a damaged header cannot restart the numbering.
func (s *Stream) place(p *packet, data []byte, sound bool, now time.Time) bool {
	if p.unnumbered() {
		return true
	}
	if !sound && !p.signal {
		if s.continues(p.ssrc, p.sequence) {
			s.flowing = false // its clock may be another format's
			s.measure(p, data, now)
			s.flowing = false
		}
		return true
	}
	place := s.measure(p, data, now)
	if b := s.bridge; place == restarted {
		s.signalled = s.signalled && p.ssrc != s.signalSSRC
		if b.talker == s && p.ssrc == b.order.ssrc {
			b.skipGaps(now)
			b.order.synced = false
		}
	}
	return place != duplicate
}

// noticeFormat tells the stream's owner of voice in another payload type than the one in use.
func (s *Stream) noticeFormat(payloadType uint8, now time.Time) {
	owner, can := s.config.Events.(FormatFollower)
	if can && !s.expects(payloadType) && s.formatBudget.Take(formatLimit, 1, now) {
		s.tell(func() { owner.OtherFormat(payloadType) })
	}
}

func (s *Stream) stale(p *packet) bool {
	step := int16(p.sequence - s.signalSequence)
	return s.signalled && !p.unnumbered() && p.ssrc == s.signalSSRC && step <= 0 && step >= -lateWindow
}

// receiveSignal passes floor messages on in the order in which they were
// sent, and behind the voice that went before them.
func (s *Stream) receiveSignal(p *packet, data []byte, now time.Time) {
	b := s.bridge
	if s.stale(p) {
		b.engine.late.Inc()
		return
	}
	if !s.allowControl(now) {
		return
	}
	s.trace(voiceSide, data, false)
	s.signalled, s.signalSSRC, s.signalSequence = !p.unnumbered(), p.ssrc, p.sequence
	if b.talker == s && b.order.synced && p.ssrc == b.order.ssrc && int16(p.sequence-b.order.next) >= 0 {
		p.payload = data
		b.push(p, now)
	} else {
		s.reportSignal(data)
	}
}

// receiveStray handles voice without the floor. A terminal's is dropped. A
// trunk's may have overtaken its Taken, or stand for one that was lost, so it
// is parked while the call's owner decides.
func (s *Stream) receiveStray(p *packet, source uint32, now time.Time) {
	b := s.bridge
	if s.stale(p) {
		b.engine.late.Inc()
		return
	}
	if source != s.stray.source {
		s.stray = stray{source: source}
	}
	s.stray.count++
	enough, pause := 3, time.Second
	if s.config.Announces {
		s.park(p, source, now)
	} else {
		b.engine.noFloor.Inc()
	}
	if source != 0 {
		// One packet with a damaged source must not cut into a burst.
		if enough, pause = 2, parkTime/5; b.talker == nil {
			enough = 1
		}
	}
	if s.stray.count >= enough && !now.Before(s.stray.quietUntil) && s.allowControl(now) {
		s.stray.count, s.stray.quietUntil = 0, now.Add(pause)
		s.tell(func() { s.config.Events.Unexpected(source) })
	}
}

func (s *Stream) park(p *packet, source uint32, now time.Time) {
	if s.parked == nil {
		s.parked = make([]parked, 0, parkDepth)
	}
	if len(s.parked) == parkDepth {
		s.bridge.engine.noFloor.Add(parkDepth)
		s.parked = s.parked[:0]
	}
	s.parked = s.parked[:len(s.parked)+1]
	slot := &s.parked[len(s.parked)-1]
	slot.keep(p)
	slot.source, slot.at = source, now
}

func (s *Stream) replayParked(now time.Time) {
	b := s.bridge
	for i := range s.parked {
		if p := &s.parked[i]; (p.source == b.source || p.source == 0) && now.Sub(p.at) <= parkTime {
			b.push(&p.packet, now)
		} else {
			b.engine.noFloor.Inc()
		}
	}
	s.parked = s.parked[:0]
}

func (s *Stream) checkDrained() {
	b := s.bridge
	if s.draining && (b.talker != s || b.order.synced && int16(b.order.next-s.drainTo) > 0) {
		s.drained()
	}
}

func (s *Stream) drained() {
	if s.draining {
		s.draining = false
		s.tell(s.FinishDrain)
	}
}
