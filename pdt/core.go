package pdt

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt/psip"
)

type linkState string

const (
	// A link that is starting counts as reachable, so that a restart opens no
	// moment in which a password could stand in for the AuC.
	linkStarting linkState = "starting"
	linkUp       linkState = "up"
	linkDown     linkState = "down"
)

// A core is the link to one eSCC.
type core struct {
	*Adapter
	settings CoreSettings
	profile  *profile.Profile
	dialect  sipstack.Dialect
	flow     sipstack.Flow
	sources  []netip.Addr

	link       linkState
	misses     int
	backOff    time.Duration
	probeTimer *loop.Timer // nil while a heartbeat is out
	// waiting holds what to do for each open request if the link goes down.
	waiting map[*sipstack.Pending]waiter
	asked   uint64 // how many requests have waited
}

type waiter struct {
	serial uint64
	done   func(*sip.Response)
}

func newCore(a *Adapter, settings CoreSettings) *core {
	c := &core{
		Adapter: a, settings: settings, profile: &settings.Profile, link: linkStarting,
		flow:    sipstack.Flow{Transport: sipstack.UDP, Remote: settings.Address},
		dialect: sipstack.Dialect{T1: settings.Profile.T1, Expand: psip.Expand, UDPOnly: true},
		sources: append([]netip.Addr{settings.Address.Addr()}, settings.MediaSources...),
		waiting: map[*sipstack.Pending]waiter{},
	}
	if !settings.LongForm {
		c.dialect.Compact, c.dialect.ShortIDs = psip.Compact, true
	}
	return c
}

func (c *core) Name() string          { return c.settings.Name }
func (c *core) Reachable() bool       { return c.link != linkDown }
func (c *core) Codecs() []media.Codec { return c.settings.Codecs }

// probe sends a heartbeat. Each waits a little less than one period, so that
// the last of n misses falls n periods after the last sign of life.
func (c *core) probe() {
	period, n := c.config.Heartbeat, time.Duration(c.profile.HeartbeatMisses)
	patience := period * (n - 1) / n
	if c.link == linkStarting {
		patience = min(patience, 2*c.profile.T1)
	}
	c.probeTimer.Stop()
	c.probeTimer = nil
	node := "s:" + c.settings.Address.Addr().String()
	c.stack.Send(sipstack.Outgoing{
		Flow: c.flow, Method: sip.OPTIONS, URI: node, To: node, From: "s:" + c.config.Node, Timeout: patience,
		Content: sipstack.With("Contact", c.contact()).With("Event", c.profile.HeartbeatEvent),
	}, func(res *sip.Response) {
		wait := time.Duration(0)
		if c.misses++; res != nil {
			c.misses, c.backOff, wait = 0, 0, period
			c.setLink(linkUp)
		} else if c.misses >= c.profile.HeartbeatMisses {
			c.backOff = min(max(2*c.backOff, period/8), period)
			wait = c.backOff
			c.setLink(linkDown)
		}
		c.probeTimer = c.config.Loop.After(wait, c.probe)
	})
}

func (c *core) setLink(state linkState) {
	if c.link == state {
		return
	}
	c.link = state
	c.config.Log.Info("core link", "core", c.Name(), "state", state)
	c.config.Gateway.HomeChanged(c)
	if state == linkDown {
		byAge := func(a, b *sipstack.Pending) int { return cmp.Compare(c.waiting[a].serial, c.waiting[b].serial) }
		for _, pending := range slices.SortedFunc(maps.Keys(c.waiting), byAge) {
			done := c.waiting[pending].done
			pending.Abandon()
			delete(c.waiting, pending)
			done(nil)
		}
	}
}

// ask sends a request that is given up as soon as the link is found down.
func (c *core) ask(out sipstack.Outgoing, done func(res *sip.Response)) {
	var pending *sipstack.Pending
	out.Flow = c.flow
	pending = c.stack.Send(out, func(res *sip.Response) {
		delete(c.waiting, pending)
		done(res)
	})
	c.asked++
	c.waiting[pending] = waiter{c.asked, done}
}

// probeNow brings the next heartbeat forward.
func (c *core) probeNow() {
	if c.probeTimer != nil {
		c.probe()
	}
}

func (c *core) explain(cause gateway.Cause) (status int, content sipstack.Content) {
	value, status := annexc.Encode(cause)
	if cause == gateway.Done {
		return status, content
	}
	return status, sipstack.With("Call-Info", c.profile.EncodeCause(value))
}

// conclude gives a request its final answer.
func (c *core) conclude(in *sipstack.Incoming, cause gateway.Cause) { in.Respond(c.explain(cause)) }

// outcomeOf reads a final answer, which is nil if none came.
func (c *core) outcomeOf(res *sip.Response) gateway.Cause {
	switch {
	case res == nil:
		return gateway.CauseNoAnswer
	case res.IsSuccess():
		return gateway.Done
	}
	return c.causeIn(res, annexc.FromStatus(res.StatusCode))
}

func (c *core) causeIn(m sip.Message, otherwise gateway.Cause) gateway.Cause {
	if value, ok := c.profile.DecodeCause(sipstack.Header(m, "Call-Info")); ok {
		return annexc.FromValue(value)
	}
	return otherwise
}
