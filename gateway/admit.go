package gateway

import (
	"cmp"
	"slices"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/internal/media"
)

// An Arrival is a leg that asks to start or join a group's call.
type Arrival struct {
	Group Group
	// Target, in place of a group, is a terminal that a home asks to listen to.
	Target Party
	// Caller is a registered user, unless Home or Peer is set.
	Caller Party
	Home   GroupHome
	Peer   string
	Feed   bool
	Traits
	Priority   int // from a home; a terminal's comes from the directory
	WantsFloor bool
	Terms      Terms
	Codecs     []media.Codec // best first
	Session    Session
	Stream     media.StreamConfig
}

// Admit checks an arrival and gives it a leg, or a cause. The adapter then
// calls the leg's Proceed; the session is not used before that.
func (g *Gateway) Admit(a Arrival) (*Leg, Cause) {
	l, cause := g.admit(a)
	if l == nil {
		g.callsRefused.Inc()
		g.log.Info("call refused", "group", a.Group.GDN, "caller", a.Caller.Number, "cause", cause)
	}
	return l, cause
}

func (g *Gateway) admit(a Arrival) (*Leg, Cause) {
	if a.Target.Number != "" {
		return g.admitListener(a)
	}
	var r *registration
	if a.Home == nil && a.Peer == "" {
		r = g.registrations[a.Caller.Number]
	}
	if cause := g.vet(&a, r); cause != Done {
		return nil, cause
	}
	if c := g.calls[a.Group.GDN]; c != nil && c.inTheWayOf(a) {
		c.end(Ending{CauseNormal, SideGateway})
	}
	if c := g.calls[a.Group.GDN]; c != nil {
		cause := c.obstacle(a)
		if cause == Done {
			return c.receive(a, r)
		}
		if cause == CauseBadMedia {
			c.lackCodec(a.Codecs)
		}
		if !c.yieldsTo(a) {
			return nil, cause
		}
	}
	if !a.Emergency && (len(g.calls) >= maxCalls || g.Congested()) {
		return nil, CauseCongestion
	}
	c := g.newCall(a.Group, a.Caller, a.Traits, a.Priority)
	if !a.Emergency && g.config.Media.TranscoderCongested() && c.wouldConvert(a) {
		g.callsShed.Inc()
		return nil, CauseCongestion
	}
	return c.receive(a, r)
}

// obstacle returns why an arrival cannot simply join the call, or Done.
func (c *call) obstacle(a Arrival) Cause {
	// Until an ordinary call is established, its home may still choose another codec.
	codecFixed := c.Established || c.Emergency || a.Emergency
	ownBroadcast := c.Broadcast && c.Caller.key() == a.Caller.key()
	// A home's call takes the place of one that it has not answered, and only joins an emergency.
	homeMayJoin := c.isHome(a) && (!c.Established || c.Emergency)
	switch {
	case c.Encrypted != a.Encrypted:
		return CauseCallType
	case codecFixed && len(c.usable(a.Codecs)) == 0:
		return CauseBadMedia
	case a.Broadcast && !a.Emergency && !a.Feed && !ownBroadcast && !homeMayJoin:
		return CauseCallType // its caller would believe that nobody else can talk
	}
	return Done
}

// yieldsTo reports whether the call ends for an arrival that cannot join it. It
// does for any emergency. An ordinary call also does for a broadcast that the
// home starts or that outranks it, and for the home's next call.
func (c *call) yieldsTo(a Arrival) bool {
	switch {
	case a.Feed: // its video call goes on without this one
		return false
	case a.Emergency:
		return true
	case c.Emergency:
		return false
	case c.isHome(a) && c.Encrypted != a.Encrypted && c.trunk != nil && c.trunk.Phase == LegUp:
		return true // a home has one call for each group, so it has forgotten this one
	case !a.Broadcast:
		return false
	}
	return c.isHome(a) || a.Priority >= floor.PreEmptive && a.Priority > c.Priority
}

func (c *call) isHome(a Arrival) bool { return a.Home != nil && a.Home == c.home }

// Congested reports whether one more call would harm those that are running, and counts it if so.
func (g *Gateway) Congested() bool {
	congested := g.config.Media.Congested()
	if congested {
		g.callsShed.Inc()
	}
	return congested
}

func (c *call) receive(a Arrival, r *registration) (*Leg, Cause) {
	var l *Leg
	switch {
	case a.Peer != "":
		l = c.newGuestLeg(LegWaiting, Guest{Party: a.Caller, Peer: a.Peer})
	case a.Home != nil && a.Home != c.home:
		l = c.newFollower(LegWaiting, a.Home)
	default:
		l = c.newLeg(LegWaiting, r)
	}
	if l.Terms, l.WantsFloor, l.Feed, l.arrival = a.Terms, a.WantsFloor, a.Feed, &a; l.Follows {
		l.Party = a.Caller
	}
	if l.arrived = c.g.loop.Now(); a.Emergency {
		l.Declarer = a.Caller.key()
	} else if a.Peril {
		l.Imperilled = a.Caller.key()
	}
	if err := l.Open(a.Session, a.Stream); err != nil {
		c.g.log.Warn("cannot open media", "group", a.Group.GDN, "error", err)
		return nil, CauseNoResources
	}
	c.expecting = true
	if talker, taken := c.Floor.Holder(); taken {
		earlier := l.predecessor()
		l.wasTalking = earlier != nil && earlier.ID == talker.Leg
	}
	return l, Done
}

// vet checks the caller's rights, and fills in what the directory knows of it.
func (g *Gateway) vet(a *Arrival, r *registration) Cause {
	switch {
	case g.stopping:
		return CauseShutdown
	case len(a.Codecs) == 0:
		return CauseBadMedia
	case a.Home != nil && a.Home != g.homeOfGroup(a.Group) && a.Home != g.followerOf(a.Group):
		return CauseUnknownGroup // or our own call, come back by another trunk
	case a.Home != nil:
		return Done
	case a.Peer == "" && r.mayTalk(a.Group.GDN) != Done:
		return r.mayTalk(a.Group.GDN)
	case a.Peer == "":
		a.Caller = r.user.party()
	default:
		if cause := g.MayJoin(Guest{Party: a.Caller, Peer: a.Peer}, a.Group); cause != Done {
			return cause
		}
	}
	switch user, _ := g.Directory.User(a.Caller.Number); {
	case a.Emergency:
		a.Priority = floor.Emergency
	case a.PreEmptive && user.Priority < floor.PreEmptive:
		return CauseNoPreEmption
	case a.PreEmptive, a.Peril:
		a.Priority = min(max(user.Priority, floor.PreEmptive), floor.Emergency-1)
	default: // so that no other system takes it for a pre-emptive call
		a.Priority = min(user.Priority, floor.PreEmptive-1)
	}
	return Done
}

// Proceed brings an admitted leg into its call, starting the call if need be.
func (l *Leg) Proceed() {
	c, g, a := l.call, l.call.g, l.arrival
	c.expecting = false
	fresh := g.calls[c.key()] != c
	if fresh {
		c.start()
	}
	earlier := l.predecessor()
	if a.Home == nil {
		delete(c.Declined, l.seat())
	}
	c.attach(l)
	if c.Listening() {
		c.listen(l)
		return
	}
	c.wake(a.Caller, a.Priority)
	if a.Home != nil && !l.Follows {
		c.adoptTrunk(l, earlier)
		return
	}
	if earlier != nil { // our invitation crossed its own, or it has restarted
		l.Declarer = cmp.Or(l.Declarer, earlier.Declarer)
		l.crossed = earlier.Phase == LegInviting
	}
	l.succeed(earlier)
	if a.Emergency {
		if c.Emergency && a.Home == nil && c.Caller.key() == a.Caller.key() {
			c.plead(a.Caller) // Whoever presses the button again has not been helped.
		}
		c.raiseEmergency(a.Caller)
	} else if a.Peril {
		c.raisePeril(a.Caller)
	}
	switch {
	case l.gone:
	case c.Established:
		l.enter(false)
	case fresh:
		c.begin(a.Codecs)
	case a.Emergency: // the call that it found was still waiting for its home
		c.gather(false)
	}
}

// predecessor returns the leg that an arriving leg's peer has in the call already, if any.
func (l *Leg) predecessor() *Leg {
	switch {
	case l.Follows:
		return l.call.follower()
	case l.Home != "":
		return l.call.trunk
	}
	return l.call.legAt(l.seat())
}

// succeed ends the peer's earlier leg, which may have gone by itself.
func (l *Leg) succeed(earlier *Leg) {
	if earlier != nil {
		earlier.replace()
	}
	if l.wasTalking {
		l.stream.SkipHeld()
	}
}

// start makes the call its group's, in place of the one that has yielded to it, if any.
func (c *call) start() {
	g := c.g
	if running := g.calls[c.key()]; running != nil {
		running.superseded = true
		running.end(Ending{CausePreEmpted, SideGateway})
	}
	g.calls[c.key()] = c
	g.callsStarted.Inc()
	g.log.Info("call started", "call", c.ID, "group", c.Group.GDN, "caller", c.Caller.Number, "emergency", c.Emergency)
	if c.Emergency && !c.Listening() {
		c.summonAfter(emergencySetupTime)
	}
}

// enter answers a waiting leg of an established call. One that wants the floor
// is answered with the floor's verdict, so that no terminal speaks too soon.
func (l *Leg) enter(granted bool) {
	c := l.call
	if l.gone {
		return
	}
	switch _, err := l.Offer(l.arrival.Codecs); {
	case err != nil:
		l.release(Ending{CauseBadMedia, l.side()})
	case !l.WantsFloor:
		l.answer(false)
		c.act(c.Floor.Join(l.ID))
	case granted:
		now := c.g.loop.Now()
		l.asked = l.arrived
		actions := c.Floor.Request(l.claimFor(l.Party, floor.Emergency), now)
		actions = slices.DeleteFunc(actions, func(a floor.Action) bool { return a.Kind == floor.Ask })
		c.act(append(actions, c.Floor.HomeGranted(l.Address, now)...))
	case l.Follows: // its core has let the radio talk already
		priority := l.arrival.Priority
		l.answer(true)
		l.followerTaken(l.Party, priority)
	default:
		l.Phase = LegAsking
		l.RequestFloor(floor.Emergency, 0)
	}
}

func (l *Leg) answer(granted bool) {
	l.Phase, l.arrival = LegUp, nil
	l.changed()
	l.timer.Stop()
	l.session.Answer(granted)
	l.call.g.setupTimes.Observe(time.Since(l.arrived), 1)
}
