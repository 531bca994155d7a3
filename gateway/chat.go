package gateway

import "trunkgate/internal/record"

// Nobody is invited to the call of a peer's chat group, so the gateway joins it
// unasked and stays. While nobody talks, the call is on standby: it has only its
// leg to the home, and terminals and radios are free for other calls.

// JoinChat keeps a call to a peer's chat group. It starts one on standby in a member's name, if none is running.
func (g *Gateway) JoinChat(group Group, member Party) {
	if c := g.calls[group.GDN]; c != nil {
		c.Standing = true
		c.changed()
		return
	}
	home := g.homeOfGroup(group)
	if g.stopping || home == nil || len(g.calls) >= maxCalls {
		return
	}
	c := g.newCall(group, member, Traits{}, 0)
	c.Standing, c.Standby, c.Codec = true, true, c.best(home.Codecs())
	g.calls[c.key()] = c
	c.inviteHome()
	if c.trunk == nil {
		c.end(Ending{CauseNetwork, SideHome})
	}
}

// LeaveChat undoes JoinChat, when nobody is left here to listen.
func (g *Gateway) LeaveChat(gdn string) {
	c := g.calls[gdn]
	if c == nil || !c.Standing {
		return
	}
	c.Standing = false
	c.changed()
	if c.Standby {
		c.end(Ending{CauseNormal, SideGateway})
	}
}

// Wake reports that somebody beyond the home has begun to use a call that may be on standby.
func (l *Leg) Wake(by Party) {
	if !l.gone {
		l.call.wake(by, l.call.Priority)
	}
}

func (c *call) wake(by Party, priority int) {
	if !c.Standby {
		return
	}
	now := c.g.loop.Now()
	c.Standby, c.Caller, c.Priority, c.Started = false, by, priority, now
	c.Floor.InactiveAt = now.Add(c.Floor.Timers.Inactivity)
	c.g.callsStarted.Inc()
	c.changed()
	c.inviteMembers()
}

// inTheWayOf reports whether a call on standby must make room for the kind of call that an arrival asks for.
func (c *call) inTheWayOf(a Arrival) bool {
	return c.Standby && (a.Encrypted || a.Broadcast || len(c.usable(a.Codecs)) == 0)
}

// idledOut follows the end of the inactivity timer. That timer is the floor control
// server's (TS 24.380 6.3.4), so while a peer keeps its call, our users stay to hear it.
func (c *call) idledOut() {
	homedAtPeer := c.g.partners != nil && c.g.partners.Peer(c.Group.Home) != nil
	if !homedAtPeer || c.trunk == nil || c.trunk.Phase != LegUp {
		c.end(Ending{CauseInactive, SideGateway})
		return
	}
	c.Floor.InactiveAt = c.g.loop.Now().Add(c.Floor.Timers.Inactivity)
	if c.Standing && !c.Standby && !c.Emergency && !c.Peril {
		c.standBy()
	}
}

// standBy ends a conversation in a chat group, and records it as a call of its own.
func (c *call) standBy() {
	ending := Ending{CauseInactive, SideGateway}
	c.Standby, c.HomeInvolved = true, true
	c.releaseLegs(func(l *Leg) Ending { return endingIf(l != c.trunk, ending.Cause, ending.Side) })
	c.g.RecordCall(&c.Call, c.left, ending)
	c.left, c.Tally, c.Declined = nil, record.Tally{}, nil
	c.Opener, c.WasEmergency, c.Traits, c.Floor.Only = Party{}, false, Traits{}, ""
}
