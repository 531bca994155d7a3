package sim

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/charset"
	"trunkgate/internal/sipstack"
)

// Dispatcher is the address of 328100, in whose name the core gives orders.
const Dispatcher = 1081057

func (c *Core) ask(ctx context.Context, method sip.RequestMethod, from uint32, uri string, content sipstack.Content) error {
	res, err := c.world.exchange(ctx, func(done func(*sip.Response)) {
		c.stack.Send(sipstack.Outgoing{Flow: c.gateway, Method: method, URI: uri, To: uri, From: fmt.Sprintf("p:%d", from), Content: content}, done)
	})
	switch {
	case err != nil:
		return err
	case res == nil:
		return Refusal{Cause: -1}
	case !res.IsSuccess():
		return c.refusalOf(res, res.StatusCode)
	}
	return nil
}

// Write sends a radio's text to p:ADDRESS or g:ADDRESS.
func (c *Core) Write(ctx context.Context, radio uint32, uri, text string) error {
	body, err := charset.Encode(charset.GB2312, text)
	if err != nil {
		return err
	}
	return c.ask(ctx, sip.MESSAGE, radio, uri, sipstack.Content{}.WithBody("text/plain;charset=GB2312", body))
}

func (c *Core) message(in *sipstack.Incoming) {
	text, err := charset.Decode(charset.GB2312, in.Body())
	if err != nil {
		in.Respond(sip.StatusUnsupportedMediaType, sipstack.Content{})
		return
	}
	c.texts = append(c.texts[max(len(c.texts)-255, 0):], Text{in.From().Address.Raw(), text})
	in.Respond(sip.StatusOK, sipstack.Content{})
}

// Read waits for the next text that the gateway sends.
func (c *Core) Read(ctx context.Context) (Text, error) {
	return shift(ctx, c.world, "a text at the core", &c.texts)
}

func shift[T any](ctx context.Context, w *World, what string, queue *[]T) (first T, err error) {
	err = w.await(ctx, what, func() bool {
		if len(*queue) == 0 {
			return false
		}
		first, *queue = (*queue)[0], (*queue)[1:]
		return true
	})
	return first, err
}

// Order publishes an event about a user, with the AuC's token if it needs one.
func (c *Core) Order(ctx context.Context, isi uint32, event string) error {
	v := read(c.world, func() Vector { return NewVector(c.subscribers[isi].Key, "", "") })
	events, content := c.profile.Events, sipstack.With("Event", event)
	if token, needed := map[string]string{events.Stun: v.Stun, events.Kill: v.Kill, events.Revive: v.Revive}[event]; needed {
		content = content.With("Authorization", "t="+token)
	}
	return c.ask(ctx, sip.PUBLISH, Dispatcher, fmt.Sprintf("p:%d", isi), content)
}

// LocationAddress is where the core takes positions.
func (c *Core) LocationAddress() netip.AddrPort { return c.locations }

// Locate pulls a user's position, and returns the annex E datagram that follows.
func (c *Core) Locate(ctx context.Context, isi uint32) ([]byte, error) {
	c.world.loop.Do(func() { c.pushes = nil })
	if err := c.ask(ctx, sip.MESSAGE, Dispatcher, fmt.Sprintf("p:%d", isi), sipstack.With("Event", c.profile.Events.Locate)); err != nil {
		return nil, err
	}
	return shift(ctx, c.world, "a position at the core", &c.pushes)
}

// Listen has a dispatcher listen to a terminal.
func (c *Core) Listen(ctx context.Context, dispatcher, isi uint32) (*RadioCall, error) {
	info := RadioCallInfo{Caller: dispatcher, Priority: 8}
	info.Listen = true
	return c.Call(ctx, isi, info)
}
