package sim

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
)

// MCOptions say how an MC system calls.
type MCOptions struct {
	Info    mcbody.Info
	Focus   bool
	Headers sipstack.Content
	Parts   mcbody.Body    // more of the INVITE's body
	Formats []mcsdp.Format // AMR-WB by default
	Control mcsdp.Control
	Duplex  bool   // no floor control
	Picture string // H264 or H265, for a video call
	// Direction is that of the video: sendonly to push, recvonly to pull.
	Direction string
	// Offerless leaves the description out of the INVITE, and answers in the ACK. It is for voice.
	Offerless bool
}

// An MCCall is one user's dialog.
type MCCall struct {
	// Invitation is the gateway's INVITE, and Answer its 200 to ours. Theirs is the description in either.
	Invitation MCRequest
	Answer     *sip.Response
	Theirs     mcsdp.Description

	mc        *MC
	session   *sipstack.Session
	ours      mcsdp.Description
	focus     bool
	up, over  bool
	rang      bool
	offerless bool
	ending    error
	reason    string
	requests  []MCRequest
	mcMedia
}

func (c *MCCall) content(headers sipstack.Content, more ...mcbody.Part) sipstack.Content {
	contact := fmt.Sprintf("<sip:session@%s>", c.mc.address)
	if c.focus {
		contact += ";isfocus"
	}
	body := append(mcbody.Body{{Type: mcsdp.ContentType, Data: c.ours.Encode(c.mc.address.Addr())}}, more...)
	return headers.With("Contact", contact).WithBody(body.Join())
}

// Dial sends the INVITE and does not wait.
func (m *MC) Dial(ctx context.Context, o MCOptions) (*MCCall, error) {
	if err := m.awaitGateway(ctx); err != nil {
		return nil, err
	}
	c := &MCCall{mc: m, focus: o.Focus, offerless: o.Offerless}
	if o.Formats == nil {
		o.Formats = []mcsdp.Format{{PayloadType: 104, Codec: media.AMRWB}}
	}
	return c, read(m.world, func() error {
		if err := c.open(m); err != nil {
			return err
		}
		o.Info.Service, o.Info.Kind = mcbody.Voice, cmp.Or(o.Info.Kind, mcbody.Prearranged)
		format := "MCPTT"
		if c.ours.Lines = []mcsdp.Line{c.audioLine(mcsdp.VoiceLine("speech", o.Formats...))}; o.Picture != "" {
			o.Info.Service, format = mcbody.Video, "MCVideo"
			video := mcsdp.Line{Kind: mcsdp.Video, Protocol: "RTP/AVPF", Formats: []string{"110"}}.With("rtpmap", "110 "+o.Picture+"/90000").With("rtcp-fb", "110 nack pli")
			c.ours.Lines = append(c.ours.Lines, c.videoLine(video).With(cmp.Or(o.Direction, "sendrecv"), ""))
		}
		if !o.Duplex {
			c.ours.Lines = append(c.ours.Lines, o.Control.Line(format).At(c.control.local.Port()))
		}
		body := mcbody.Body{o.Info.Part()}
		if o.Info.Kind == mcbody.Private {
			body = append(body, mcbody.RecipientPart(o.Info.Target))
		}
		content := c.content(o.Headers, append(body, o.Parts...)...)
		if o.Offerless {
			content = content.WithBody(body.Join())
		}
		c.session = m.stack.Invite(m.outgoing(sip.INVITE, content), c)
		if o.Offerless {
			c.session.HoldAck()
		}
		return nil
	})
}

// Call returns once the call is up. A refusal is returned as a Refusal.
func (m *MC) Call(ctx context.Context, o MCOptions) (*MCCall, error) {
	c, err := m.Dial(ctx, o)
	if err != nil {
		return nil, err
	}
	return c, c.Up(ctx)
}

// Up waits for the call to be answered or refused.
func (c *MCCall) Up(ctx context.Context) error {
	if err := c.mc.world.await(ctx, "the call to come up", func() bool { return c.up || c.over }); err != nil {
		return err
	}
	return read(c.mc.world, func() error { return c.ending })
}

// Rang waits for 180 Ringing.
func (c *MCCall) Rang(ctx context.Context) error {
	return c.mc.world.await(ctx, "ringing", func() bool { return c.rang })
}

func (m *MC) invited(in *sipstack.Incoming, r MCRequest) {
	c := &MCCall{mc: m, Invitation: r, focus: !in.Contact().Params.Has("isfocus")}
	c.Theirs, _ = mcsdp.Decode(r.Body.Find(mcsdp.ContentType))
	if r.Body.Find(mcsdp.ContentType) == nil {
		m.offerTo(in, c)
		return
	}
	audio, _ := c.Theirs.Find(mcsdp.Audio)
	formats := audio.Voice()
	if m.behaviour.Formats != nil {
		formats = nil
		for _, f := range m.behaviour.Formats(r.Info.Target) {
			if i := slices.IndexFunc(audio.Voice(), func(o mcsdp.Format) bool { return o.Codec == f.Codec && o.Aligned == f.Aligned }); i >= 0 {
				f.PayloadType = audio.Voice()[i].PayloadType
				formats = append(formats, f)
			}
		}
	}
	if len(formats) == 0 || c.open(m) != nil {
		in.Respond(sip.StatusNotAcceptableHere, sipstack.Content{})
		return
	}
	for _, line := range c.Theirs.Lines {
		switch line.Kind {
		case mcsdp.Audio:
			line = c.audioLine(mcsdp.VoiceLine(line.Title, formats[0]))
		case mcsdp.Video:
			picture, _, _ := line.Picture("")
			line = c.videoLine(picture).Answering(line)
		default:
			control := line.Control()
			control.Granted = control.Granted && m.behaviour.Grant
			line = control.Line(line.Formats[0]).At(c.control.local.Port())
		}
		c.ours.Lines = append(c.ours.Lines, line)
	}
	c.aim(c.Theirs, formats[0])
	if c.session, m.calls = in.Session(c), append(m.calls, c); m.behaviour.Manual {
		c.session.Ring(sip.StatusRinging, sipstack.Content{})
	} else {
		c.session.Accept(c.content(sipstack.Content{}))
	}
}

// offerTo accepts an INVITE that has no offer with one of PCMA.
func (m *MC) offerTo(in *sipstack.Incoming, c *MCCall) {
	if c.open(m) != nil {
		in.Respond(sip.StatusInternalServerError, sipstack.Content{})
		return
	}
	c.offerless = true
	c.ours.Lines = []mcsdp.Line{
		c.audioLine(mcsdp.VoiceLine("speech", mcsdp.Offer([]media.Codec{media.PCMA})...)),
		mcsdp.Control{}.Line("MCPTT").At(c.control.local.Port()),
	}
	c.session, m.calls = in.Session(c), append(m.calls, c)
	c.session.Accept(c.content(sipstack.Content{}))
}

// Invited waits for the gateway's INVITE to a user or a group, and for its ACK unless the call is ringing.
func (m *MC) Invited(ctx context.Context, target string) (*MCCall, error) {
	return take(ctx, m.world, "an INVITE for "+target, &m.calls, func(c *MCCall) bool {
		return c.Invitation.Info.Target == target && (c.up || m.behaviour.Manual)
	})
}

// PickUp answers a call that is ringing.
func (c *MCCall) PickUp() {
	c.mc.world.loop.Do(func() { c.session.Accept(c.content(sipstack.Content{})) })
}

// HangUp ends the call, or declines it.
func (c *MCCall) HangUp() {
	c.mc.world.loop.Do(func() {
		c.session.Hangup(sip.StatusTemporarilyUnavailable, sipstack.With("Warning", `399 mc "110 user declined the call invitation"`))
		c.end(nil)
	})
}

// Forget loses the dialog without a word.
func (c *MCCall) Forget() { c.mc.world.loop.Do(c.session.Forget) }

// Ended waits for the gateway to end the call.
func (c *MCCall) Ended(ctx context.Context) error {
	return c.mc.world.await(ctx, "the call to end", func() bool { return c.over })
}

// Reinvite sends the same description again, with an info body.
func (c *MCCall) Reinvite(ctx context.Context, headers sipstack.Content, info mcbody.Info) (*sip.Response, error) {
	info.Service = cmp.Or(info.Service, mcbody.Voice)
	return c.mc.exchange(ctx, func(done func(*sip.Response)) {
		if !c.session.Reinvite(c.content(headers, info.Part()), done) {
			done(nil)
		}
	})
}

// Propose offers a change to the text of the description, for this re-INVITE only.
func (c *MCCall) Propose(ctx context.Context, change func(sdp string) string, more ...mcbody.Part) (*sip.Response, error) {
	return c.mc.exchange(ctx, func(done func(*sip.Response)) {
		content := c.content(sipstack.Content{}, more...)
		content.Body = []byte(change(string(content.Body)))
		if !c.session.Reinvite(content, done) {
			done(nil)
		}
	})
}

// HangUpFor ends the call with a Reason.
func (c *MCCall) HangUpFor(reason string) {
	c.mc.world.loop.Do(func() {
		c.session.Hangup(sip.StatusTemporarilyUnavailable, sipstack.With("Reason", reason))
		c.end(nil)
	})
}

// Reason returns that of the gateway's BYE.
func (c *MCCall) Reason() string { return read(c.mc.world, func() string { return c.reason }) }

// Reinvited waits for the gateway's re-INVITE.
func (c *MCCall) Reinvited(ctx context.Context) (MCRequest, error) {
	return take(ctx, c.mc.world, "a re-INVITE", &c.requests, func(MCRequest) bool { return true })
}

func (c *MCCall) end(ending error) {
	if !c.over {
		c.over, c.ending = true, ending
		c.retire()
	}
}

// Ringing is part of sipstack.Ringer.
func (c *MCCall) Ringing(*sip.Response) { c.rang = true }

// Answered is part of sipstack.Handler.
func (c *MCCall) Answered(res *sip.Response) {
	body, _ := mcbody.Split(sipstack.Header(res, "Content-Type"), res.Body())
	c.Theirs, _ = mcsdp.Decode(body.Find(mcsdp.ContentType))
	audio, _ := c.Theirs.Find(mcsdp.Audio)
	format := append(audio.Voice(), mcsdp.Format{})[0]
	if c.offerless {
		wanted := c.ours.Lines[0].Voice()[0].Codec
		if i := slices.IndexFunc(audio.Voice(), func(f mcsdp.Format) bool { return f.Codec == wanted }); i >= 0 {
			format = audio.Voice()[i]
		}
		c.ours.Lines[0] = c.audioLine(mcsdp.VoiceLine("speech", format))
		c.session.Ack(c.content(sipstack.Content{}))
	}
	c.aim(c.Theirs, format)
	c.Answer, c.up = res, true
}

// Confirmed is part of sipstack.Handler.
func (c *MCCall) Confirmed(ack *sip.Request) {
	if answer := readRequest(ack).Body.Find(mcsdp.ContentType); c.offerless && answer != nil {
		c.Theirs, _ = mcsdp.Decode(answer)
		c.aim(c.Theirs, c.ours.Lines[0].Voice()[0])
	}
	c.up = true
}

// Failed is part of sipstack.Handler.
func (c *MCCall) Failed(f sipstack.Failure) { c.end(mcRefusal(f.Refusal)) }

// Request is part of sipstack.Handler.
func (c *MCCall) Request(in *sipstack.Incoming) {
	switch r := readRequest(in.Request); {
	case in.Method == sip.BYE:
		in.Respond(sip.StatusOK, sipstack.Content{})
		c.session.Forget()
		c.reason = sipstack.Header(in.Request, "Reason")
		c.end(nil)
	case in.IsInvite():
		if offer, err := mcsdp.Decode(r.Body.Find(mcsdp.ContentType)); err == nil && c.Answer != nil {
			c.aim(offer, c.format)
		}
		if c.requests = append(c.requests, r); !c.mc.refuses(in, r) {
			c.session.AcceptAgain(in, c.content(sipstack.Content{}))
		}
	default:
		in.Respond(sip.StatusOK, sipstack.Content{})
	}
}
