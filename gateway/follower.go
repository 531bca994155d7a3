package gateway

import (
	"slices"

	"trunkgate/internal/floor"
)

// A group that is homed at a peer may have radios too. Their core always decides
// a floor of its own, so it is made to follow the call's: it is asked for each
// talker from elsewhere, and a radio that it lets talk asks here in turn. A radio
// that loses is heard by the other radios only.

func (g *Gateway) followerOf(group Group) GroupHome {
	if group.Home == homePDT || group.Home == homeLocal || group.GSI == 0 {
		return nil
	}
	return g.router.Home(group.GDN, group.GSI)
}

// HasRadios reports whether a core follows a peer's group.
func (g *Gateway) HasRadios(group Group) bool { return g.followerOf(group) != nil }

func (c *call) follower() *Leg {
	if i := slices.IndexFunc(c.legs, func(l *Leg) bool { return l.Follows }); i >= 0 {
		return c.legs[i]
	}
	return nil
}

func (c *call) newFollower(phase Phase, core GroupHome) *Leg {
	l := c.blankLeg(phase)
	l.Home, l.Follows, l.Party, l.Terms = core.Name(), true, c.Caller, Terms{MaxPriority: floor.Emergency}
	return l
}

func (c *call) inviteFollower() {
	core := c.g.followerOf(c.Group)
	if core == nil || !core.Reachable() || c.over || !c.Established || c.Standby || c.g.stopping || c.follower() != nil {
		return
	}
	if l := c.newFollower(LegInviting, core); l.Address != 0 {
		c.invited(l, core.Invite(l))
	}
}

// follow takes the place of telling the core a notice.
func (l *Leg) follow(a floor.Action) {
	if a.Kind != floor.Taken && a.Kind != floor.Idle || l.Phase != LegUp {
		return
	}
	if l.Asked != 0 && l.Asked != a.Address {
		l.session.Floor(floor.Action{Kind: floor.GiveUp, Claim: floor.Claim{Talker: floor.Talker{Address: l.Asked}}})
	}
	if l.Asked == a.Address {
		return
	}
	if l.Asked = a.Address; l.Asked != 0 {
		l.session.Floor(floor.Action{Kind: floor.Ask, Claim: a.Claim})
		l.session.Floor(a)
	}
	l.changed()
}

func (l *Leg) followerTaken(radio Party, priority int) {
	c := l.call
	if radio.Address == l.Asked {
		return
	}
	if radio.Address != l.Address {
		c.act(c.Floor.Leave(l.ID, c.g.loop.Now()))
	}
	if l.Party, l.Asked = radio, 0; priority >= floor.Emergency {
		c.emergencyBeyond(radio)
	}
	l.changed()
	// The core keeps saying so while the radio talks, so it gets its turn when the floor is free.
	if b := c.Floor.Burst; b == nil || b.Leg == c.feedLeg() || priority >= floor.PreEmptive && priority > b.Priority {
		l.request(floor.Claim{Talker: radio.on(l), Priority: priority})
	}
}

func (c *call) feedLeg() floor.Leg {
	if l := c.legAt(feedSeat); l != nil {
		return l.ID
	}
	return 0
}

func (l *Leg) followerIdle() {
	c := l.call
	if c.act(c.Floor.Leave(l.ID, c.g.loop.Now())); c.Floor.Burst != nil && !l.gone {
		c.act(c.Floor.Join(l.ID)) // the radios can hear the rest of that burst
	}
}
