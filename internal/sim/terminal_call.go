package sim

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/media"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// CallOptions are what a caller asks for.
type CallOptions struct {
	Talk, Emergency, PreEmptive, Broadcast, Encrypted bool
}

// A Call is a terminal's part in a group call.
type Call struct {
	terminal *Terminal
	session  *sipstack.Session
	voice    *stream
	control  *socket
	server   pocsdp.Description
	ext      pttext.Header // of the server's INVITE or 200
	up, over bool
	ending   Refusal // Status is 0 after a BYE
	button
}

func (t *Terminal) newCall(group string) (*Call, error) {
	c := &Call{terminal: t}
	voice, errVoice := t.world.open(netip.AddrPortFrom(t.Local, 0), Voice, nil)
	control, errControl := t.world.open(netip.AddrPortFrom(t.Local, 0), Floor, nil)
	if err := errors.Join(errVoice, errControl); err != nil {
		return nil, err
	}
	c.voice, c.control, t.calls[group] = newStream(voice, t.PacketTime), control, c
	voice.serve(c.voiceArrived)
	control.serve(c.floorArrived)
	return c, nil
}

func (c *Call) describe(ext pttext.Header, formats []pocsdp.Format) sipstack.Content {
	t := c.terminal
	d := pocsdp.Description{
		Voice: t.claimed(c.voice.socket.local), Control: t.claimed(c.control.local),
		Reports: t.claimed(c.control.local),
		Formats: formats, PacketTime: t.PacketTime, Direction: pocsdp.SendRecv, Floor: t.Floor,
	}
	return t.content(ext).WithBody(pocsdp.ContentType, d.Encode())
}

// follow takes the server's description, if it has a codec of the terminal's.
func (c *Call) follow(m sip.Message) bool {
	d, err := pocsdp.Decode(m.Body())
	d.Formats = slices.DeleteFunc(d.Formats, func(f pocsdp.Format) bool { return !slices.Contains(c.terminal.Codecs, f.Codec) })
	if err != nil || len(d.Formats) == 0 {
		return false
	}
	c.server = d
	if len(m.GetHeaders(pttext.Name)) > 0 {
		c.ext = extensionOf(m)
	}
	c.voice.peer, c.voice.codec, c.voice.payloadType = d.Voice, d.Formats[0].Codec, d.Formats[0].PayloadType
	return true
}

// punch opens the way back through NAT.
func (c *Call) punch() {
	if c.terminal.Private.IsValid() {
		c.voice.socket.send(c.server.Voice, nil)
		c.control.send(c.server.Control, nil)
	}
}

// Call starts or joins a group's call. A refusal is returned as a Refusal.
func (t *Terminal) Call(ctx context.Context, group string, o CallOptions) (*Call, error) {
	flag := map[bool]int{true: 1}
	ext := pttext.New("pttCall").WithInt("CallType", 3).WithInt("PrioAttribute", flag[o.Emergency]+2*flag[o.PreEmptive]).
		With("CallerMDN", t.MDN).WithInt("e2ee", flag[o.Encrypted])
	if o.Broadcast {
		ext = ext.WithInt("CallAttribute", 1)
	}
	if o.Talk {
		ext = ext.Flag("pttRequest")
	}
	formats := pocsdp.Offer(t.Codecs)
	for i := range formats {
		if formats[i].Codec == media.NVOCFEC { // it may be offered beside plain NVOC
			formats[i].PayloadType++
		}
	}
	var c *Call
	err := read(t.world, func() (err error) {
		if c, err = t.newCall(group); err == nil {
			c.pressed = o.Talk
			c.session = t.stack.Invite(sipstack.Outgoing{Flow: t.flow, URI: t.uri(group), From: t.uri(t.MDN), To: t.uri(group), Content: c.describe(ext, formats)}, c)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err = t.world.await(ctx, "the answer to INVITE", func() bool { return c.up || c.over }); err != nil {
		t.world.loop.Do(func() { c.session.Hangup(0, sipstack.Content{}); c.end(Refusal{Cause: -1}) })
		return nil, err
	}
	return c, read(t.world, func() error {
		if !c.up {
			return c.ending
		}
		return nil
	})
}

func (t *Terminal) invited(in *sipstack.Incoming) {
	if t.status != sip.StatusOK {
		in.Respond(t.status, sipstack.Content{})
		return
	}
	c, err := t.newCall(in.From().Address.User)
	if err != nil {
		in.Respond(sip.StatusServiceUnavailable, sipstack.Content{})
		return
	}
	if c.session = in.Session(c); !c.follow(in.Request) {
		c.session.Hangup(sip.StatusNotAcceptableHere, sipstack.Content{})
		c.end(Refusal{Status: sip.StatusNotAcceptableHere})
		return
	}
	t.world.loop.After(t.answerDelay, func() {
		if !c.over {
			c.session.Accept(c.describe(pttext.New("pttCall"), c.server.Formats[:1]))
			c.up = true
			c.punch()
		}
	})
}

// Joined waits until the terminal is in a group's call.
func (t *Terminal) Joined(ctx context.Context, group string) (*Call, error) {
	var c *Call
	err := t.world.await(ctx, t.MDN+" to be in a call of "+group, func() bool {
		c = t.calls[group]
		return c != nil && c.up && !c.over
	})
	return c, err
}

// Extension returns the Ptt-Extension of the server's INVITE or 200.
func (c *Call) Extension() pttext.Header {
	return read(c.terminal.world, func() pttext.Header { return c.ext })
}

// Server returns the server's description.
func (c *Call) Server() pocsdp.Description {
	return read(c.terminal.world, func() pocsdp.Description { return c.server })
}

// Release ends the call for everybody.
func (c *Call) Release(ctx context.Context) error { return c.bye(ctx, "pttRelease", 0x24) }

// Exit leaves the call.
func (c *Call) Exit(ctx context.Context) error { return c.bye(ctx, "pttExit", 0) }

func (c *Call) bye(ctx context.Context, service string, cause int) error {
	w := c.terminal.world
	res, err := w.exchange(ctx, func(done func(*sip.Response)) {
		c.session.Send(sip.BYE, c.terminal.content(pttext.New(service).WithInt("Cause", cause)), done)
	})
	if err == nil && (res == nil || !res.IsSuccess()) {
		return refusalOf(res)
	}
	c.Forget()
	return err
}

// Forget drops the call without a word, as a restart does.
func (c *Call) Forget() {
	c.terminal.world.loop.Do(func() { c.session.Forget(); c.end(Refusal{Cause: -1}) })
}

// Ended waits for the call to end, and returns the Cause in the server's BYE.
func (c *Call) Ended(ctx context.Context) (int, error) {
	w := c.terminal.world
	err := w.await(ctx, "the call to end", func() bool { return c.over })
	return read(w, func() int { return c.ending.Cause }), err
}

func (c *Call) end(ending Refusal) {
	if !c.over {
		c.over, c.ending = true, ending
		c.repeat.Stop()
		c.voice.socket.retire()
		c.control.retire()
	}
}

// Answered is part of sipstack.Handler.
func (c *Call) Answered(res *sip.Response) {
	if c.up = c.follow(res); !c.up {
		c.session.Hangup(0, sipstack.Content{})
		c.end(Refusal{Status: sip.StatusNotAcceptableHere})
		return
	}
	c.punch()
	if c.pressed && c.verdict == nil {
		// The verdict on the implicit request may be lost like any other.
		c.repeat = c.terminal.world.loop.After(c.terminal.world.T1+100*time.Millisecond, c.request)
	}
}

// Confirmed is part of sipstack.Handler.
func (c *Call) Confirmed(*sip.Request) {}

// Request is part of sipstack.Handler.
func (c *Call) Request(in *sipstack.Incoming) {
	if in.IsInvite() {
		c.reinvited(in)
		return
	}
	in.Respond(sip.StatusOK, sipstack.Content{})
	if in.Method == sip.BYE {
		cause, _ := extensionOf(in.Request).Int("Cause")
		c.session.Forget()
		c.end(Refusal{Cause: cause})
	}
}

func (c *Call) reinvited(in *sipstack.Incoming) {
	if len(in.Body()) > 0 && !c.follow(in.Request) {
		in.Respond(sip.StatusNotAcceptableHere, sipstack.Content{})
		return
	}
	c.session.AcceptAgain(in, c.describe(pttext.New("pttCall"), c.server.Formats[:1]))
	c.punch()
}

// Failed is part of sipstack.Handler.
func (c *Call) Failed(f sipstack.Failure) { c.end(refusalOf(f.Refusal)) }
