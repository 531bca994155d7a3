package sim

import (
	"context"
	"fmt"
	"time"

	"trunkgate/internal/loop"
	"trunkgate/internal/profile"
)

const (
	noticeCopies = 3
	noticePause  = 30 * time.Millisecond
	// coreSilence frees the floor of a terminal whose release never came. It is
	// longer than the gateway's own timer, so that tests see that one work.
	coreSilence = 7 * time.Second
	preEmpted   = 0x30
)

// arbiter is the eSCC's floor. It is written apart from the gateway's own, so
// that the two can disagree.
type arbiter struct {
	holder   uint32
	priority int
	terminal bool // the holder is behind the gateway

	notice, silence *loop.Timer
	heardFloor      bool
	lastSSRC        uint32
	lastSequence    uint16 // of the gateway's latest floor message
}

func (r *RadioCall) hold(talker uint32, priority int, terminal bool) {
	r.holder, r.priority, r.terminal = talker, priority, terminal
	r.notice.Stop()
	r.watchSilence()
}

func (r *RadioCall) watchSilence() {
	if r.silence.Stop(); r.terminal {
		r.silence = r.core.world.loop.After(coreSilence, r.idle)
	}
}

func (r *RadioCall) announce(copies int, messages ...profile.Floor) {
	for _, f := range messages {
		r.voice.send(false, r.core.profile.Extension().EncodeFloor(f), nil)
	}
	if copies > 1 {
		r.notice.Stop()
		r.notice = r.core.world.loop.After(noticePause, func() { r.announce(copies-1, messages...) })
	}
}

func (r *RadioCall) idle() {
	r.hold(0, 0, false)
	r.announce(noticeCopies, profile.Floor{Operation: r.core.profile.Operations.Idle})
}

func (r *RadioCall) taken() profile.Floor {
	return profile.Floor{Operation: r.core.profile.Operations.Taken, Priority: uint8(r.priority), Talker: r.holder}
}

// claim gives the floor if it is free or can be pre-empted, and returns the
// revoke to send for it.
func (r *RadioCall) claim(talker uint32, priority int, terminal bool) (revoke []profile.Floor, ok bool) {
	if r.holder != 0 && r.holder != talker {
		if priority < 12 || priority <= r.priority {
			return nil, false
		}
		if r.terminal {
			revoke = []profile.Floor{{Operation: r.core.profile.Operations.Revoke, Cause: preEmpted, Talker: r.holder}}
		}
	}
	r.hold(talker, priority, terminal)
	return revoke, true
}

func (r *RadioCall) arrived(p Packet) {
	h := Heard{At: time.Now(), From: p.From}
	if h.Unmarshal(p.Data) != nil || !r.up {
		return
	}
	layout := r.core.profile.Extension()
	f, presence := layout.DecodeFloor(&h.Header)
	if presence != profile.Present {
		lc, _ := layout.DecodeLC(&h.Header)
		h.Source = lc.Source
		if r.voice.heard = append(r.voice.heard, h); lc.Source == r.holder && !r.over {
			r.watchSilence()
		}
		return
	}
	stale := r.heardFloor && h.SSRC == r.lastSSRC && int16(h.SequenceNumber-r.lastSequence) <= 0
	if !stale && !r.over && !r.core.behaviour.IgnoreFloor {
		r.heardFloor, r.lastSSRC, r.lastSequence = true, h.SSRC, h.SequenceNumber
		r.decide(f)
	}
}

func (r *RadioCall) decide(f profile.Floor) {
	ops := r.core.profile.Operations
	switch {
	case f.Operation == ops.Request:
		if revoke, ok := r.claim(f.Talker, int(f.Priority), true); ok {
			r.announce(1, append(revoke, profile.Floor{Operation: ops.Grant, Priority: f.Priority, Talker: f.Talker})...)
		} else {
			r.announce(1, profile.Floor{Operation: ops.Deny, Cause: 0x27, Talker: f.Talker})
		}
	case f.Operation != ops.Release:
	case r.holder == f.Talker || r.holder == 0:
		r.idle()
	default:
		r.announce(1, r.taken())
	}
}

// Press has a radio ask for the floor, and reports whether it got it.
func (r *RadioCall) Press(radio uint32, priority int) bool {
	return read(r.core.world, func() bool {
		revoke, ok := r.claim(radio, priority, false)
		if ok {
			r.announce(noticeCopies, append(revoke, r.taken())...)
		}
		return ok
	})
}

// LetGo ends a radio's burst.
func (r *RadioCall) LetGo() { r.core.world.loop.Do(r.idle) }

// Holder waits until the core has given the floor to that address; 0 is nobody.
func (r *RadioCall) Holder(ctx context.Context, address uint32) error {
	return r.core.world.await(ctx, fmt.Sprintf("the core's floor to be with %d", address), func() bool { return r.holder == address })
}
