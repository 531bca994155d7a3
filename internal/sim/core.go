package sim

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt/psip"
)

// A Core is an eSCC with its AuC and any number of radios. It knows the
// default PT profile only, and learns the gateway's address from its heartbeat.
type Core struct {
	world   *World
	profile profile.Profile
	stack   *sipstack.Stack
	address netip.AddrPort
	gateway sipstack.Flow
	dead    atomic.Bool

	subscribers map[uint32]*Subscriber
	calls       map[uint32]*RadioCall // the latest of each group
	behaviour   Behaviour
	texts       []Text
	locations   netip.AddrPort
	pushes      [][]byte
}

// A Subscriber is what the core knows of an ePoC user.
type Subscriber struct {
	Key         string
	Registered  bool
	Attachments string   // the body of its latest REGISTER
	Vectors     []Vector // the latest few
	sequence    int
	open        map[string]Vector // by Call-ID
}

// Behaviour makes a core less obliging.
type Behaviour struct {
	RefuseCalls   int           // with this status
	AnswerDelay   time.Duration // before answering a call
	SkipChallenge bool
	IgnoreFloor   bool
}

// NewCore starts a core on a free loopback port, or on the given address.
func (w *World) NewCore(address netip.AddrPort) (*Core, error) {
	c := &Core{world: w, profile: profile.Default(), subscribers: map[uint32]*Subscriber{}, calls: map[uint32]*RadioCall{}}
	return c, read(w, func() error {
		s, err := w.open(address, Signalling, &c.dead)
		if err != nil {
			return err
		}
		locations, err := w.open(netip.AddrPortFrom(address.Addr(), 0), Signalling, &c.dead)
		if err != nil {
			return err
		}
		locations.serve(func(p Packet) { c.pushes = append(c.pushes[max(len(c.pushes)-255, 0):], p.Data) })
		c.address, c.locations = s.local, locations.local
		c.stack = w.newStack(sipstack.Config{Via: func(sipstack.Flow) (string, int) { return "escc.pdt.cn", 0 }, Request: c.request},
			&sipstack.Dialect{Expand: psip.Expand, Compact: psip.Compact, ShortIDs: true, UDPOnly: true})
		c.stack.ServeUDP(s)
		return nil
	})
}

// Address is where the core listens.
func (c *Core) Address() netip.AddrPort { return c.address }

// Behave changes how the core answers.
func (c *Core) Behave(b Behaviour) { c.world.loop.Do(func() { c.behaviour = b }) }

// Subscribe gives the AuC a user's key.
func (c *Core) Subscribe(isi uint32, key string) {
	c.world.loop.Do(func() { c.subscribers[isi] = &Subscriber{Key: key, open: map[string]Vector{}} })
}

// Subscriber waits until a user is registered, or is not, and returns its state.
func (c *Core) Subscriber(ctx context.Context, isi uint32, registered bool) (s Subscriber, err error) {
	err = c.world.await(ctx, fmt.Sprintf("the core to have %d registered=%v", isi, registered), func() bool {
		s = *c.subscribers[isi]
		return s.Registered == registered
	})
	return s, err
}

// Die makes the core silent, and forget its registrations and calls.
func (c *Core) Die() {
	c.dead.Store(true)
	c.world.loop.Do(func() {
		for _, s := range c.subscribers {
			s.Registered = false
		}
		for _, call := range c.calls {
			call.session.Forget()
			call.end(Refusal{Cause: -1})
		}
	})
}

// Revive undoes Die's silence.
func (c *Core) Revive() { c.dead.Store(false) }

func addressOf(uri sip.Uri) uint32 {
	n, _ := strconv.ParseUint(uri.Raw(), 10, 24)
	return uint32(n)
}

func (c *Core) request(in *sipstack.Incoming) {
	c.gateway = in.Flow
	switch in.Method {
	case sip.REGISTER:
		c.register(in)
	case sip.INVITE:
		c.invited(in)
	case sip.MESSAGE:
		c.message(in)
	case sip.OPTIONS:
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	default:
		in.Respond(sip.StatusNotImplemented, sipstack.Content{})
	}
}

func (c *Core) register(in *sipstack.Incoming) {
	s := c.subscribers[addressOf(in.To().Address)]
	if s == nil {
		in.Respond(sip.StatusNotFound, sipstack.Content{})
		return
	}
	answer := profile.Item(sipstack.Header(in.Request, "Authorization"), c.profile.AnswerItem)
	v, challenged := s.open[in.CallID().Value()]
	delete(s.open, in.CallID().Value())
	switch {
	case in.Contact() != nil && in.Contact().Params.GetOr("expires", "") == "0":
		s.Registered = false
		in.Respond(sip.StatusOK, sipstack.Content{})
	case c.behaviour.SkipChallenge:
		s.Registered, s.Attachments = true, string(in.Body())
		in.Respond(sip.StatusOK, sipstack.Content{})
	case answer == "":
		v = s.newVector()
		s.open[in.CallID().Value()] = v
		in.Respond(sip.StatusUnauthorized, c.challenge(v))
	case challenged && answer == v.MSAuthCode:
		s.Registered, s.Attachments = true, string(in.Body())
		in.Respond(sip.StatusOK, sipstack.With("Call-Info", "k="+v.TSConfCode+";u="+v.TSArc))
	default:
		in.Respond(sip.StatusForbidden, sipstack.Content{})
	}
}

func (c *Core) challenge(v Vector) sipstack.Content {
	return sipstack.With("WWW-Authenticate", "i="+strings.Join([]string{v.Rand, v.SEQL, v.TSAuthCode, v.MSAuthCode, v.Stun, v.Kill, v.Revive}, ","))
}

func (s *Subscriber) newVector() Vector {
	random := make([]byte, 10)
	_, _ = rand.Read(random)
	s.sequence++
	v := NewVector(s.Key, hex.EncodeToString(random), fmt.Sprintf("%04x", s.sequence&0x7fff))
	s.Vectors = append(s.Vectors[max(len(s.Vectors)-15, 0):], v)
	return v
}
