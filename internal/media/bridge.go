package media

import (
	"sync/atomic"
	"time"

	"trunkgate/internal/rate"
)

// tailWait is how long frames that do not fill a listener's packet wait for
// more. It exceeds the longest usual ptime, so only a pause triggers it.
const tailWait = 140 * time.Millisecond

// A Bridge joins the streams of one call. At most one of them is the talker.
type Bridge struct {
	engine *Engine
	id     uint64
	lane   int
	class  class
	worker *worker

	hiddenPlace int // the control loop's: where its streams behind NAT have their ports

	firstHeard, lastHeard atomic.Int64 // since the engine's epoch
	urgent                atomic.Bool

	// The rest is the worker's.
	codec   Codec
	opaque  bool
	rings   []*ring // one for each format in use
	burst   uint64  // counts them
	inBurst bool
	streams []*Stream
	talker  *Stream
	source  uint32 // who is talking behind a trunk; 0 for anyone
	budget  rate.Bucket
	tailAt  time.Time // when to send unfilled packets; zero if there are none
	listed  bool      // among the worker's unsettled bridges
	turns   bool      // a ring may have some waiting
	order   reorder
}

// NewBridge returns an empty bridge. It needs no closing once its streams are closed.
func (e *Engine) NewBridge() *Bridge {
	e.turn++
	return e.BridgeIn(e.turn % len(e.workers))
}

// BridgeIn returns an empty bridge for streams that are to be resumed in that lane.
func (e *Engine) BridgeIn(lane int) *Bridge {
	return &Bridge{engine: e, id: e.bursts.Add(1), lane: lane, class: voiceClass, worker: e.workers[uint(lane)%uint(len(e.workers))]}
}

// ForVideo returns an empty bridge in the same lane, whose packets have
// sockets of their own and a lower traffic class.
func (b *Bridge) ForVideo() *Bridge {
	video := b.engine.BridgeIn(b.lane)
	video.class = videoClass
	return video
}

// Lane stands for the bridge's worker, in a way that suits a box with any number of them.
func (b *Bridge) Lane() int { return b.lane }

// SetCodec sets that of the streams that have none of their own. Opaque
// payloads, which are end-to-end encrypted, are passed on whole and never transcoded.
func (b *Bridge) SetCodec(codec Codec, opaque bool) {
	b.worker.do(func() {
		b.codec, b.opaque = codec, opaque
		for _, s := range b.streams {
			s.tune()
		}
	})
}

// SetTalker ends the current burst, sending its last frames, and lets voice in
// from the given stream, or from none if it is nil. A source other than 0
// admits only packets for which the stream's Inspect names that source.
func (b *Bridge) SetTalker(s *Stream, source uint32) {
	b.worker.do(func() { b.setTalker(s, source, time.Now()) })
}

// Heard returns when the first and the latest packet of the latest burst came.
func (b *Bridge) Heard() (first, last time.Time) {
	epoch := b.engine.epoch
	return epoch.Add(time.Duration(b.firstHeard.Load())), epoch.Add(time.Duration(b.lastHeard.Load()))
}

func (b *Bridge) setTalker(s *Stream, source uint32, now time.Time) {
	old := b.talker
	if old != nil {
		b.skipGaps(now)
		b.endBurst()
		old.stray = stray{quietUntil: now.Add(strayGrace)}
		old.drained()
	}
	b.talker, b.source, b.order.synced = s, source, false
	if old != nil && old.modeRequested {
		old.tune()
	}
	if s != nil {
		if s.modeRequested {
			s.tune()
		}
		s.flowing = false
		s.replayParked(now)
	}
}

func (b *Bridge) endBurst() {
	b.inBurst = false
	b.deliver(true)
	for _, r := range b.rings {
		b.finish(r)
	}
}

// accept takes the talker's packets, now in order.
func (b *Bridge) accept(p *packet, now time.Time) {
	if p.signal {
		b.talker.reportSignal(p.payload)
		return
	}
	if len(p.payload) == 0 {
		return
	}
	heard := int64(now.Sub(b.engine.epoch))
	own := b.talker.ring
	if !b.inBurst {
		b.firstHeard.Store(heard)
		b.burst, b.inBurst = b.burst+1, true
		own.takeTurns(func(turn) bool { return true })
		own.begin(b.burst, uint32(time.Duration(heard)/tick))
	}
	b.lastHeard.Store(heard)
	b.talker.received.Add(1)
	own.add(p, uint32(time.Duration(heard)/tick))
	for _, r := range b.rings {
		b.convert(r)
	}
	b.deliverSoon(false, now)
}

func (b *Bridge) deliverSoon(all bool, now time.Time) {
	if b.deliver(all) {
		b.tailAt = now.Add(tailWait)
		b.watch()
	}
}

// deliver sends each listener the frames that it has not had, and reports
// whether any are left waiting to fill a packet.
func (b *Bridge) deliver(all bool) (left bool) {
	b.tailAt = time.Time{}
	for _, s := range b.streams {
		switch {
		case s == b.talker && s.open:
			s.cursor = s.ring.head
		case s.open:
			s.sendFrames(s.ring.head, all)
			left = left || s.cursor < s.ring.head
		}
	}
	return left
}

func (b *Bridge) watch() {
	if !b.listed {
		b.listed = true
		b.worker.unsettled = append(b.worker.unsettled, b)
	}
}

// settle acts on the bridge's deadlines, and reports whether none is left.
func (b *Bridge) settle(now time.Time) bool {
	if b.order.held > 0 && !now.Before(b.order.deadline) {
		b.skipGaps(now)
	}
	if !b.tailAt.IsZero() && !now.Before(b.tailAt) {
		b.deliver(true)
	}
	if b.turns {
		b.turns = false
		for _, r := range b.rings {
			r.takeTurns(func(t turn) bool { return !now.Before(t.deadline) })
			b.turns = b.turns || len(r.waiting) > 0
		}
	}
	return b.order.held == 0 && b.tailAt.IsZero() && !b.turns
}
