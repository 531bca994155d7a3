package sim

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

// An MC is an MC system with any number of users. It accepts whatever it is
// sent and keeps it to be looked at. It decides no floor: its caller speaks for it.
type MC struct {
	Domain string

	world     *World
	address   netip.AddrPort
	stack     *sipstack.Stack
	gateway   sipstack.Flow
	behaviour MCBehaviour
	requests  []MCRequest
	calls     []*MCCall // invitations that nobody has asked for yet
	dead      atomic.Bool
	tunnels   *socket
	links     sync.Map // *Link, by the gateway's port
}

// MCBehaviour is how an MC system answers.
type MCBehaviour struct {
	// Formats returns those that a user would take, best first. By default it takes the first on offer.
	Formats func(user string) []mcsdp.Format
	// Refuse may return a status other than 0 for a request.
	Refuse func(MCRequest) (int, sipstack.Content)
	// Manual makes calls ring until PickUp.
	Manual bool
	// FixedPort makes command links name the port that they send from.
	FixedPort bool
	// Grant gives the floor in the answer to an implicit request.
	Grant bool
}

// An MCRequest is one that the gateway has sent.
type MCRequest struct {
	*sip.Request
	Body mcbody.Body
	Info mcbody.Info
}

func readRequest(req *sip.Request) MCRequest {
	r := MCRequest{Request: req}
	r.Body, _ = mcbody.Split(sipstack.Header(req, "Content-Type"), req.Body())
	r.Info, _ = r.Body.Info()
	return r
}

// NewMC starts one. It finds the gateway by its heartbeat.
func (w *World) NewMC(domain string, address netip.AddrPort) (*MC, error) {
	m := &MC{Domain: domain, world: w}
	return m, read(w, func() error {
		s, err := w.openOn(address, Signalling, false, &m.dead)
		if err != nil {
			return err
		}
		m.address = s.local
		m.stack = w.newStack(sipstack.Config{
			Via: func(sipstack.Flow) (string, int) { return s.local.Addr().String(), int(s.local.Port()) }, Request: m.request,
		}, &sipstack.Dialect{UDPOnly: true})
		m.stack.ServeUDP(s)
		return nil
	})
}

// Address is where it listens.
func (m *MC) Address() netip.AddrPort { return m.address }

// Aim names the gateway, for a system that gets no heartbeat.
func (m *MC) Aim(gateway netip.AddrPort) {
	m.world.loop.Do(func() { m.gateway = sipstack.Flow{Transport: sipstack.UDP, Remote: gateway} })
}

// User returns the MC ID of a name in its domain.
func (m *MC) User(name string) string { return "sip:" + name + "@" + m.Domain }

// Behave sets how it answers from now on.
func (m *MC) Behave(b MCBehaviour) { m.world.loop.Do(func() { m.behaviour = b }) }

// SetDead cuts its signalling off, or restores it.
func (m *MC) SetDead(dead bool) { m.dead.Store(dead) }

func (m *MC) refuses(in *sipstack.Incoming, r MCRequest) bool {
	if m.behaviour.Refuse == nil {
		return false
	}
	status, content := m.behaviour.Refuse(r)
	if status != 0 {
		in.Respond(status, content)
	}
	return status != 0
}

func (m *MC) request(in *sipstack.Incoming) {
	m.gateway = in.Flow
	switch r := readRequest(in.Request); {
	case in.Method == sip.OPTIONS:
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	case m.refuses(in, r):
	case in.IsInvite():
		m.invited(in, r)
	default:
		m.note(in, r)
	}
}

func (m *MC) note(in *sipstack.Incoming, r MCRequest) {
	const most = 10_000
	if m.requests = append(m.requests[max(len(m.requests)-most, 0):], r); r.Info.Service == mcbody.Data && in.Method == sip.MESSAGE {
		in.Respond(sip.StatusAccepted, sipstack.Content{})
	} else {
		in.Respond(sip.StatusOK, sipstack.Content{})
	}
}

// take waits for the first item that matches, and removes it.
func take[T any](ctx context.Context, w *World, what string, list *[]T, match func(T) bool) (item T, err error) {
	err = w.await(ctx, what, func() bool {
		i := slices.IndexFunc(*list, match)
		if i >= 0 {
			item = (*list)[i]
			*list = slices.Delete(*list, i, i+1)
		}
		return i >= 0
	})
	return item, err
}

// Next waits for a request of that method whose body has that text.
func (m *MC) Next(ctx context.Context, method sip.RequestMethod, text string) (MCRequest, error) {
	return take(ctx, m.world, fmt.Sprintf("%s with %q", method, text), &m.requests, func(r MCRequest) bool {
		return r.Method == method && strings.Contains(string(r.Request.Body()), text)
	})
}

func (m *MC) outgoing(method sip.RequestMethod, content sipstack.Content) sipstack.Outgoing {
	const function = "sip:mcptt@iwf.example"
	return sipstack.Outgoing{Flow: m.gateway, Method: method, URI: function, To: function, From: m.User("mcptt"), Content: content}
}

func (m *MC) awaitGateway(ctx context.Context) error {
	return m.world.await(ctx, "the gateway's first heartbeat", func() bool { return m.gateway.Remote.IsValid() })
}

// mcRefusal has the number of the Warning as its cause.
func mcRefusal(res *sip.Response) error {
	switch {
	case res == nil:
		return Refusal{Cause: -1}
	case res.IsSuccess():
		return nil
	}
	_, text, _ := strings.Cut(sipstack.Header(res, "Warning"), `"`)
	code, err := strconv.Atoi(text[:min(3, len(text))])
	if err != nil {
		code = -1
	}
	return Refusal{res.StatusCode, code}
}

func (m *MC) exchange(ctx context.Context, send func(done func(*sip.Response))) (*sip.Response, error) {
	res, err := m.world.exchange(ctx, send)
	return res, cmp.Or(err, mcRefusal(res))
}

// Send sends a request outside a dialog. A refusal is returned as a Refusal.
func (m *MC) Send(ctx context.Context, method sip.RequestMethod, headers sipstack.Content, body ...mcbody.Part) (*sip.Response, error) {
	if err := m.awaitGateway(ctx); err != nil {
		return nil, err
	}
	return m.exchange(ctx, func(done func(*sip.Response)) {
		m.stack.Send(m.outgoing(method, headers.WithBody(mcbody.Body(body).Join())), done)
	})
}

// Affiliate tells the group's owner whether a user wants its traffic.
func (m *MC) Affiliate(ctx context.Context, service mcbody.Service, user, group string, wanted bool) error {
	tuple, expires := mcbody.Tuple{ID: user}, "0"
	if wanted {
		tuple.Affiliations, expires = []mcbody.Affiliation{{Client: "urn:uuid:" + mcdata.NewID().String()}}, "4294967295"
	}
	_, err := m.Send(ctx, sip.PUBLISH, sipstack.With("Event", "presence").With("Expires", expires),
		mcbody.Info{Service: service, Target: group, Caller: user}.Part(), mcbody.Presence{Entity: group, Tuples: []mcbody.Tuple{tuple}, Publication: "p1"}.Part(service))
	return err
}

// Subscribe has the NOTIFYs of an event kept for Next.
func (m *MC) Subscribe(ctx context.Context, event string, info mcbody.Info) error {
	callID := mcdata.NewID().String()
	_, err := m.exchange(ctx, func(done func(*sip.Response)) {
		content := sipstack.With("Event", event).With("Expires", "4294967295").With("Contact", "<sip:"+m.address.String()+">")
		out := m.outgoing(sip.SUBSCRIBE, content.WithBody(mcbody.Body{info.Part()}.Join()))
		out.CallID = callID
		pending := m.stack.Send(out, done)
		m.stack.Resume(sipstack.Dialog{Flow: m.gateway, CallID: callID, LocalTag: pending.Tag()}, subscriber{m})
	})
	return err
}

type subscriber struct{ *MC }

func (s subscriber) Request(in *sipstack.Incoming) { s.note(in, readRequest(in.Request)) }
func (subscriber) Answered(*sip.Response)          {}
func (subscriber) Confirmed(*sip.Request)          {}
func (subscriber) Failed(sipstack.Failure)         {}

// Data sends an MCData message, in a new conversation unless it names one. It returns the signalling as sent.
func (m *MC) Data(ctx context.Context, info mcbody.Info, signalling mcdata.Message, payloads ...mcdata.Payload) (mcdata.Message, error) {
	info.Service, signalling.Type, signalling.Time = mcbody.Data, cmp.Or(signalling.Type, mcdata.ShortData), time.Now()
	signalling.Conversation, signalling.ID = cmp.Or(signalling.Conversation, mcdata.NewID()), cmp.Or(signalling.ID, mcdata.NewID())
	body := mcbody.Body{info.Part(), {Type: mcdata.SignallingType, Data: signalling.Encode()}}
	data := mcdata.Message{Type: mcdata.Data}
	for _, p := range payloads {
		data.Elements = append(data.Elements, p.Element())
	}
	if len(payloads) > 0 {
		body = append(body, mcbody.Part{Type: mcdata.PayloadType, Data: data.Encode()})
	}
	_, err := m.Send(ctx, sip.MESSAGE, sipstack.Content{}, body...)
	return signalling, err
}
