package gateway

import (
	"slices"
	"time"

	"trunkgate/internal/media"
)

const (
	// rejoinTime is the usual pause before a call is offered to its home again.
	// After failures it runs from a quarter of this to 32 s.
	rejoinTime = 2 * time.Second
	// crossingTime is how long a new call waits for the home's own invitation,
	// when the home has said that the two crossed. It covers one that is lost.
	crossingTime = 700 * time.Millisecond
)

// begin starts a terminal's call: at the home first, if it can be reached.
func (c *call) begin(offered []media.Codec) {
	suited := true
	if c.Codec = c.best(offered); c.home != nil {
		// Chosen to suit the home even while it is away, so that it can join later.
		c.Codec, suited = c.suit(offered, c.home)
	}
	if !suited && c.home.Reachable() && !c.Emergency {
		c.lackCodec(c.home.Codecs())
		c.end(Ending{CauseBadMedia, SideTerminal})
		return
	}
	c.inviteHomeOrGather()
}

func (c *call) inviteHomeOrGather() {
	if c.inviteHome(); c.trunk == nil {
		c.gather(false)
	}
}

func (c *call) inviteHome() {
	c.rejoinTimer.Stop()
	if c.over || c.home == nil || c.trunk != nil || !c.home.Reachable() || c.Encrypted && c.Group.Home != homePDT {
		return
	}
	l := c.newLeg(LegInviting, nil)
	if _, err := l.Offer(c.home.Codecs()); err != nil {
		return
	}
	l.Party = c.sponsor()
	l.WantsFloor = slices.ContainsFunc(c.legs, func(other *Leg) bool {
		return other.Phase == LegWaiting && other.WantsFloor && other.key() == c.Caller.key() && !other.Terms.ListenOnly
	})
	if err := c.home.Invite(l); err != nil {
		c.g.log.Warn("cannot invite", "call", c.ID, "home", l.Home, "error", err)
		c.rejoinTimer = c.g.loop.After(rejoinTime, c.inviteHome)
		return
	}
	c.trunk = l
	c.attach(l)
}

// sponsor chooses in whose name to invite the home: the caller's, unless the
// home does not know the caller as ours and knows another in the call.
func (c *call) sponsor() Party {
	known := func(number string) bool { r := c.g.registrations[number]; return r != nil && r.AtHome }
	if c.Established && !known(c.Caller.Number) {
		if i := slices.IndexFunc(c.legs, func(l *Leg) bool { return known(l.Number) }); i >= 0 {
			return c.legs[i].Party
		}
	}
	return c.Caller
}

// HomeAnswered reports that the home has accepted the call with that codec,
// and whether it gives the caller the floor.
func (l *Leg) HomeAnswered(codec media.Codec, granted bool) {
	c, now := l.call, l.call.g.loop.Now()
	if l.gone {
		return
	}
	offered := slices.ContainsFunc(c.legs, func(caller *Leg) bool {
		return caller.arrival != nil && slices.Contains(caller.arrival.Codecs, codec)
	})
	// An emergency keeps a codec that its caller has, even at the cost of its home.
	if !c.Established && (offered || !c.converts(codec, c.Codec) && !c.Emergency) {
		c.Codec = codec
	}
	if !l.UseCodec(codec) {
		l.release(Ending{CauseBadMedia, SideHome})
		return
	}
	if l.Follows {
		l.Answered(l.Terms)
		c.act(c.Floor.Join(l.ID))
		return
	}
	l.Phase, c.rejoins = LegUp, 0
	l.changed()
	l.timer.Stop()
	c.establish(c.Codec)
	c.useHome(l)
	c.gather(granted)
	if granted && !c.over { // gives it back if the caller has lost interest
		c.act(c.Floor.HomeGranted(l.Address, now))
	}
}

func (c *call) useHome(l *Leg) {
	c.act(c.Floor.SetHome(l.ID, c.g.loop.Now()))
	c.act(c.Floor.Join(l.ID))
}

// Stalled reports that the home has not answered our invitation in good time. The
// terminals go ahead, and the home joins if it answers after all.
func (l *Leg) Stalled() {
	if c := l.call; !l.gone && !c.Established {
		c.g.log.Warn("call goes ahead without its home", "call", c.ID, "home", l.Home)
		c.gather(false)
	}
}

// adoptTrunk takes the home's own leg into the call. If both sides started
// the call at once, the home's leg wins and ours is withdrawn.
func (c *call) adoptTrunk(l, earlier *Leg) {
	a := l.arrival
	l.succeed(earlier)
	c.trunk, c.HomeInvolved = l, true
	if a.Emergency && (!c.Emergency || c.Codec == "") {
		c.declaredAtHome = true
	}
	c.rejoinTimer.Stop()
	if c.Codec == "" || !c.Established && !c.Emergency {
		c.Codec = c.best(a.Codecs)
	}
	if !c.Established && !c.Emergency {
		c.Caller, c.Traits, c.Priority, c.Floor.Only = a.Caller, a.Traits, a.Priority, ""
		if c.Broadcast {
			c.Floor.Only = c.Caller.Number
		}
		if c.Emergency {
			c.summonAfter(emergencySetupTime)
		}
	}
	c.establish(c.Codec)
	_, _ = l.Offer(a.Codecs) // admitting it has made sure of one
	l.answer(a.WantsFloor)
	if c.useHome(l); a.WantsFloor {
		l.HomeTaken(a.Caller, a.Priority)
	}
	switch {
	case a.Emergency && c.Emergency && !c.isAnotherRadio(a.Caller):
		c.pleadBeyond(a.Caller)
		c.recall()
	case a.Emergency:
		c.raiseEmergency(a.Caller)
	case a.Peril:
		c.raisePeril(a.Caller)
	}
	c.gather(false)
}

// trunkLost decides what becomes of a call whose home's leg ended without
// the home releasing the call.
func (c *call) trunkLost(ending Ending) {
	refused := !ending.Cause.transient() ||
		slices.Contains([]Cause{CauseBusy, CauseCongestion, CauseNoResources, CausePowerOff}, ending.Cause)
	if c.deserted() || !c.Established && refused && !c.Emergency {
		c.end(ending)
		return
	}
	if ending.Cause == CauseConflict && !c.Established && c.g.loop.Now().Sub(c.Started) < rejoinTime {
		c.rejoinTimer = c.g.loop.After(crossingTime, c.inviteHomeOrGather)
		return
	}
	c.g.log.Warn("call has no leg to its home", "call", c.ID, "home", c.home.Name(), "cause", ending.Cause)
	// Even a refusal may pass: a home that has just returned may not know our users yet.
	c.rejoinTimer = c.g.loop.After(rejoinTime/4<<min(c.rejoins, 6), c.inviteHome)
	c.rejoins++
	if c.act(c.Floor.SetHome(0, c.g.loop.Now())); !c.Established {
		c.gather(false)
	}
}

// HomeChanged reports that a home has become reachable, or ceased to be.
func (g *Gateway) HomeChanged(home Home) {
	if home.Reachable() {
		g.Clear(coreDown, home.Name())
	} else {
		g.Raise(Alarm{Kind: coreDown, Source: home.Name(), Severity: "critical",
			Text: "core " + home.Name() + " does not answer: its groups work among terminals only, and terminals register by digest"})
	}
	g.reconcile(home, !home.Reachable())
	g.rejoin(home)
}

// rejoin brings a home into its groups' calls, or takes it out of them.
func (g *Gateway) rejoin(home GroupHome) {
	for _, c := range g.callsInOrder() {
		switch follows := g.followerOf(c.Group) == home; {
		case follows && home.Reachable():
			c.inviteFollower()
		case follows:
			c.releaseLegs(func(l *Leg) Ending { return endingIf(l.Follows, CauseNetwork, SideHome) })
		case c.home != home:
		case home.Reachable():
			c.rejoins = 0
			c.inviteHome()
		case c.trunk != nil:
			c.trunk.release(Ending{CauseNetwork, SideHome})
		}
	}
}
