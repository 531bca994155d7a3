package sim

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
)

// RadioCallInfo is how a call was set up.
type RadioCallInfo struct {
	Caller   uint32
	Priority int
	profile.CallInfo
	Codec media.Codec
}

// A RadioCall is a group's call on the radio side, with its leg to the gateway.
type RadioCall struct {
	core     *Core
	group    uint32
	info     RadioCallInfo
	session  *sipstack.Session
	voice    *stream
	up, over bool
	ending   Refusal // Status is 0 after a BYE
	arbiter
}

func (c *Core) newCall(group uint32, info RadioCallInfo) (*RadioCall, error) {
	s, err := c.world.open(netip.AddrPortFrom(c.address.Addr(), 0), Voice, &c.dead)
	if err != nil {
		return nil, err
	}
	call := &RadioCall{core: c, group: group, info: info, voice: newStream(s, c.profile.PacketTime)}
	if call.voice.codec, call.voice.payloadType = info.Codec, c.profile.PayloadType; info.Codec == media.PCMA {
		call.voice.payloadType = 8
	}
	if !info.Listen {
		c.calls[group] = call
	}
	s.serve(call.arrived)
	return call, nil
}

func codecOf(d profile.Description) media.Codec {
	if d.FEC {
		return media.NVOCFEC
	}
	return media.Codec(d.Codec)
}

func (r *RadioCall) describe(info profile.CallInfo) sipstack.Content {
	p := &r.core.profile
	d := profile.Description{Address: r.voice.socket.local, PayloadType: r.voice.payloadType, Codec: string(r.voice.codec), PacketTime: p.PacketTime}
	if r.voice.codec == media.NVOCFEC {
		d.Codec, d.FEC = string(media.NVOC), true
	}
	return sipstack.With("Contact", "<s:escc.pdt.cn>").With("Call-Info", p.EncodeCallInfo(info)).WithBody("application/sdp", p.SDP().Encode(d))
}

// Call has a radio start a group's call. A refusal is returned as a Refusal.
func (c *Core) Call(ctx context.Context, group uint32, info RadioCallInfo) (*RadioCall, error) {
	if err := c.world.await(ctx, "the gateway's first heartbeat", func() bool { return c.gateway.Remote.IsValid() }); err != nil {
		return nil, err
	}
	info.Codec = cmp.Or(info.Codec, media.NVOC)
	var r *RadioCall
	err := read(c.world, func() (err error) {
		if earlier := c.calls[group]; earlier != nil && !earlier.over && !earlier.up && !info.Listen {
			earlier.session.Hangup(sip.StatusRequestPending, sipstack.Content{})
			earlier.end(Refusal{Status: sip.StatusRequestPending})
		}
		if r, err = c.newCall(group, info); err == nil {
			uri := fmt.Sprintf("g:%d", group)
			if info.Listen {
				uri = fmt.Sprintf("p:%d", group)
			}
			r.session = c.stack.Invite(sipstack.Outgoing{
				Flow: c.gateway, URI: uri, To: uri, From: fmt.Sprintf("p:%d", info.Caller),
				Content: r.describe(info.CallInfo).With("Priority", strconv.Itoa(info.Priority)),
			}, r)
		}
		return err
	})
	if err == nil {
		err = c.world.await(ctx, "the gateway's answer", func() bool { return r.up || r.over })
	}
	if err == nil && !read(c.world, func() bool { return r.up }) {
		err = r.ending
	}
	return r, err
}

func (c *Core) invited(in *sipstack.Incoming) {
	group := addressOf(in.Recipient)
	offer, err := c.profile.SDP().Decode(in.Body())
	earlier := c.calls[group]
	switch {
	case err != nil:
		in.Respond(sip.StatusNotAcceptableHere, sipstack.Content{})
		return
	case c.behaviour.RefuseCalls != 0:
		in.Respond(c.behaviour.RefuseCalls, sipstack.Content{})
		return
	case earlier != nil && !earlier.over && !earlier.up: // both sides at once: ours wins
		in.Respond(sip.StatusRequestPending, sipstack.Content{})
		return
	case earlier != nil && !earlier.over: // the gateway has lost that leg
		earlier.session.Hangup(0, sipstack.Content{})
		earlier.end(Refusal{Cause: -1})
	}
	priority, _ := strconv.Atoi(sipstack.Header(in.Request, "Priority"))
	r, err := c.newCall(group, RadioCallInfo{
		Caller: addressOf(in.From().Address), Priority: priority, Codec: codecOf(offer),
		CallInfo: c.profile.DecodeCallInfo(sipstack.Header(in.Request, "Call-Info")),
	})
	if err != nil {
		in.Respond(sip.StatusServiceUnavailable, sipstack.Content{})
		return
	}
	r.session, r.voice.peer = in.Session(r), offer.Address
	c.world.loop.After(c.behaviour.AnswerDelay, func() {
		if !r.over {
			granted := r.info.Floor && !c.behaviour.IgnoreFloor
			r.session.Accept(r.describe(profile.CallInfo{Floor: granted}))
			if r.up = true; granted {
				r.hold(r.info.Caller, priority, true)
			}
		}
	})
}

// Joined waits until the core has a call of that group with the gateway.
func (c *Core) Joined(ctx context.Context, group uint32) (*RadioCall, error) {
	var r *RadioCall
	err := c.world.await(ctx, fmt.Sprintf("the core to be in a call of %d", group), func() bool {
		r = c.calls[group]
		return r != nil && r.up && !r.over
	})
	return r, err
}

// Info returns how the call was set up.
func (r *RadioCall) Info() RadioCallInfo { return r.info }

// Release ends the call with an annex C value.
func (r *RadioCall) Release(cause int) {
	r.core.world.loop.Do(func() {
		r.session.Hangup(0, sipstack.With("Call-Info", r.core.profile.EncodeCause(cause)))
		r.end(Refusal{Cause: cause})
	})
}

// Ended waits for the call to end, and returns the cause in the gateway's BYE.
func (r *RadioCall) Ended(ctx context.Context) (int, error) {
	w := r.core.world
	err := w.await(ctx, "the radio call to end", func() bool { return r.over })
	return read(w, func() int { return r.ending.Cause }), err
}

func (r *RadioCall) end(ending Refusal) {
	if !r.over {
		r.over, r.ending = true, ending
		r.notice.Stop()
		r.silence.Stop()
		r.voice.socket.retire()
	}
}

func (c *Core) refusalOf(m sip.Message, status int) Refusal {
	cause, ok := c.profile.DecodeCause(sipstack.Header(m, "Call-Info"))
	if !ok {
		cause = -1
	}
	return Refusal{status, cause}
}

// Answered is part of sipstack.Handler.
func (r *RadioCall) Answered(res *sip.Response) {
	answer, _ := r.core.profile.SDP().Decode(res.Body())
	if r.up, r.voice.peer, r.voice.codec = true, answer.Address, codecOf(answer); r.info.Floor {
		r.hold(r.info.Caller, r.info.Priority, false)
	}
}

// Confirmed is part of sipstack.Handler.
func (r *RadioCall) Confirmed(*sip.Request) {}

// Request is part of sipstack.Handler.
func (r *RadioCall) Request(in *sipstack.Incoming) {
	if in.Respond(sip.StatusOK, sipstack.Content{}); in.Method == sip.BYE {
		r.session.Forget()
		r.end(r.core.refusalOf(in.Request, 0))
	}
}

// Failed is part of sipstack.Handler.
func (r *RadioCall) Failed(f sipstack.Failure) {
	if f.Refusal == nil {
		r.end(Refusal{Cause: -1})
	} else {
		r.end(r.core.refusalOf(f.Refusal, f.Refusal.StatusCode))
	}
}

// Talk sends a radio's frames in real time, and returns when it began.
func (r *RadioCall) Talk(ctx context.Context, radio uint32, frames []byte) (time.Time, error) {
	return r.TalkWith(ctx, profile.LC{Destination: r.group, Source: radio}, frames)
}

// TalkWith is Talk with any link control.
func (r *RadioCall) TalkWith(ctx context.Context, lc profile.LC, frames []byte) (time.Time, error) {
	return r.voice.play(ctx, r.core.profile.Extension().EncodeLC(lc), frames, func() {})
}

// Hear waits for that many octets of voice, and returns all since the last call to it.
func (r *RadioCall) Hear(ctx context.Context, octets int) (Recording, error) {
	return r.voice.take(ctx, octets)
}
