package gateway

import (
	"slices"
	"time"

	"trunkgate/internal/floor"
)

const listeningAction = "ambient_listening"

// Listening is the policy for ambient listening (YJ/T 43.2 9.2.7). With no
// dispatchers it is off.
type Listening struct {
	Dispatchers []string      `yaml:"dispatchers"`
	MaxDuration time.Duration `yaml:"max_duration"`
}

// listeningKey files a listening call apart from the groups' calls.
func listeningKey(mdn string) string { return "listen " + mdn }

// admitListener gives a dispatcher a leg toward a terminal's microphone.
func (g *Gateway) admitListener(a Arrival) (*Leg, Cause) {
	r := g.registrations[a.Target.Number]
	var cause Cause
	switch {
	case len(g.config.Listening.Dispatchers) == 0:
		cause = CauseUnsupported
	case !slices.Contains(g.config.Listening.Dispatchers, a.Caller.Number):
		cause = CauseNotPermitted
	case r == nil || g.stopping:
		cause = CauseOffline
	case g.homeOf(r.user) != a.Home:
		cause = CauseNotPermitted
	case r.user.State != Active:
		cause = CauseBarred
	case len(a.Codecs) == 0:
		cause = CauseBadMedia
	case g.calls[listeningKey(r.MDN)] != nil:
		cause = CauseBusy
	default:
		c := g.newCall(Group{}, a.Caller, Traits{Encrypted: a.Encrypted}, a.Priority)
		c.Target, c.home, c.Codec = r.user.party(), a.Home, a.Codecs[0]
		var l *Leg
		if l, cause = c.receive(a, nil); l != nil {
			return l, Done
		}
	}
	g.Audit(listeningAction, a.Caller.Number, a.Target.Number, "refused: "+string(cause), nil)
	return nil, cause
}

// listen invites the terminal, but only once the audit log has the attempt on disk.
func (c *call) listen(dispatcher *Leg) {
	g := c.g
	c.trunk = dispatcher
	c.establish(c.Codec)
	dispatcher.UseCodec(c.Codec)
	c.floorTimer = g.loop.At(c.Started.Add(g.config.Listening.MaxDuration), c.listenedEnough)
	g.Audit(listeningAction, c.Caller.Number, c.Target.Number, "begun", func(recorded bool) {
		if r := g.registrations[c.Target.Number]; recorded && r != nil && r.user.State == Active && !c.over {
			if l := c.newLeg(LegInviting, r); g.access.Invite(l, r.Registration) == nil {
				c.attach(l)
				return
			}
		}
		c.end(Ending{CauseNoResources, SideGateway})
	})
}

func (c *call) listenedEnough() { c.end(Ending{CauseInactive, SideGateway}) }

// openMicrophone lets the terminal's voice through for good: there is no floor.
func (c *call) openMicrophone(terminal *Leg) {
	c.trunk.session.Floor(floor.Action{Kind: floor.Taken, Claim: floor.Claim{Talker: c.Target.on(terminal)}})
	if c.trunk.Phase != LegUp {
		c.trunk.answer(false)
	}
	c.bridge.SetTalker(terminal.stream, 0)
}
