package mcx

import (
	"encoding/json"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/media"
	"trunkgate/internal/transmit"
)

const (
	// feedPatience is the silence after which a feed lets go, or turns to another sender.
	feedPatience = time.Second
	// replyTime is left free after anybody else has talked, for the reply.
	replyTime = 2 * time.Second
	feedRetry = 5 * time.Second
)

// A feed plays a video call's sound in its group's voice call, for those who
// have no video. It asks for the floor at the lowest priority while a sender
// speaks, and the core makes it give way to every other talker.
type feed struct {
	call       *videoCall
	leg        *gateway.Leg // nil until somebody speaks
	source     *videoLeg
	heard      time.Time
	quietUntil time.Time
	others     bool // the latest burst was somebody else's
}

// sound hears that a leg's audio carries speech.
type sound struct{ leg *videoLeg }

func (s sound) Control([]byte)    {}
func (s sound) Unexpected(uint32) { s.leg.call.feed.hear(s.leg) }

func (f *feed) hear(from *videoLeg) {
	a := f.call.adapter
	now := a.loop.Now()
	if !a.config.VideoAudio || f.source != from && now.Sub(f.heard) < feedPatience {
		return
	}
	if f.heard = now; now.Before(f.quietUntil) || f.leg == nil && !f.join(from) {
		return
	}
	if f.source != from {
		f.untap()
		f.source = from
		f.leg.SetFeed(from.Guest)
		peer := from.audio.State().Peer
		f.leg.Stream().Configure(media.Peer{Deaf: true, PayloadType: peer.PayloadType, ReceiveType: peer.ReceiveType, Aligned: peer.Aligned})
		from.audio.Tap(f.leg.Stream())
	}
	if state := &f.leg.Call().Floor; state.Burst == nil && len(state.Pending) == 0 {
		f.leg.RequestFloor(0, 0)
	}
}

func (f *feed) join(from *videoLeg) bool {
	v := f.call
	leg, _ := v.adapter.gw.Admit(gateway.Arrival{
		Group: v.Group, Caller: from.Guest.Party, Peer: from.Peer, Feed: true, Codecs: []media.Codec{v.Voice.Codec},
		Session: f, Stream: media.StreamConfig{Feed: true, Announces: true, Events: f},
	})
	if f.leg = leg; leg == nil {
		f.quietUntil = v.adapter.loop.Now().Add(feedRetry)
		return false
	}
	leg.Proceed()
	return f.leg != nil
}

func (f *feed) untap() {
	if f.source != nil {
		f.source.audio.Tap(nil)
	}
	f.source = nil
}

func (f *feed) holds() bool {
	return f.leg != nil && f.leg.Call().Floor.Burst != nil && f.leg.Call().Floor.Burst.Leg == f.leg.ID
}

func (f *feed) tick() {
	if f.holds() && f.call.adapter.loop.Now().Sub(f.heard) >= feedPatience {
		f.leg.ReleaseFloor()
	}
}

func (f *feed) stop() {
	if leg := f.leg; leg != nil {
		f.Release(gateway.CauseNormal)
		leg.Ended(gateway.CauseNormal)
	}
}

func (f *feed) Release(gateway.Cause) {
	f.untap()
	f.leg, f.quietUntil = nil, f.call.adapter.loop.Now().Add(replyTime)
}

func (f *feed) Floor(a floor.Action) {
	loop := f.call.adapter.loop
	switch {
	case a.Kind == floor.Taken:
		f.others = true
	case a.Kind == floor.Denied, a.Kind == floor.Idle && f.others:
		f.others, f.quietUntil = false, loop.Now().Add(replyTime)
	case a.Kind == floor.Revoked:
		f.quietUntil = loop.Now().Add(feedRetry)
		loop.After(0, f.leg.ReleaseFloor)
	}
}

func (f *feed) Answer(bool)                  {}
func (f *feed) Renewed(gateway.Registration) {}
func (f *feed) State() json.RawMessage       { return nil }
func (f *feed) Control([]byte)               {}
func (f *feed) Unexpected(uint32)            {}

// feeds reports whether a voice call's talker is this call's feed, whose sender the user is or receives.
func (v *videoCall) feeds(talker floor.Leg, user string) bool {
	if v == nil || v.feed.leg == nil || v.feed.leg.ID != talker || v.feed.source == nil {
		return false
	}
	source := v.feed.source
	return source.Guest.URI == user || slices.ContainsFunc(source.viewers, func(id transmit.Leg) bool { return v.legs[id].Guest.URI == user })
}
