package gateway

import (
	"slices"
	"time"

	"trunkgate/internal/floor"
)

// An ordinary call invites each party once, and waits for its home. An
// emergency goes ahead, and keeps inviting whoever is absent.

const (
	// emergencySetupTime is how long an emergency waits for its home. An
	// invitation that went out before the emergency has as long to be answered.
	emergencySetupTime = time.Second
	// summonPause is the time between an emergency's rounds of invitations.
	summonPause = 4 * time.Second
)

// A prober is a Session that can ask whether its peer still knows the leg, and calls Leg.Forgotten if not.
type prober interface{ Probe() }

// An answerer is a Session that knows whether its peer has failed to acknowledge our answer.
type answerer interface{ Unacknowledged() bool }

// neverJoined reports whether a leg that came in has most likely died in its
// set-up. It cannot be probed, and SIP would wait half a minute for it.
func (l *Leg) neverJoined() bool {
	session, ok := l.session.(answerer)
	holder, _ := l.call.Floor.Holder()
	return ok && l.Home == "" && holder.Leg != l.ID && session.Unacknowledged()
}

// recall follows each call for help. Those who had left are invited again, and
// so are those whose legs turn out to have died unseen.
func (c *call) recall() {
	c.Declined, c.recalled = nil, c.g.loop.Now()
	if !c.Floor.InactiveAt.IsZero() { // The call must not run out before its caller has spoken.
		c.Floor.InactiveAt = c.g.loop.Now().Add(c.Floor.Timers.Inactivity)
	}
	for _, l := range slices.Clone(c.legs) {
		session, canProbe := l.session.(prober)
		switch {
		case l.gone, l.Phase != LegUp, l.arrived.Equal(c.g.loop.Now()):
		case l.neverJoined():
			l.replace()
		case canProbe:
			session.Probe()
		}
	}
	c.inviteMembers()
	if c.Established || c.summonTimer == nil {
		c.summonAfter(emergencySetupTime)
	}
}

// InvitedAgain reports that the home has sent one more invitation to the call.
// In an emergency that is a new call for help, unless it is one of a round that
// the home sends for each of our users.
func (l *Leg) InvitedAgain() {
	c := l.call
	if !l.gone && c.Emergency && c.g.loop.Now().Sub(c.recalled) > summonPause {
		c.recall()
	}
}

func (c *call) summonAfter(pause time.Duration) {
	c.summonTimer.Stop()
	if !c.over {
		c.summonTimer = c.g.loop.After(pause, c.summon)
	}
}

// summon invites everybody who is not in an emergency call and has not chosen to leave it.
func (c *call) summon() {
	if !c.Emergency {
		return
	}
	c.summonAfter(summonPause)
	for _, l := range slices.Clone(c.legs) {
		// A handset may ring for an ordinary call, where it would take an emergency at once.
		if l.Phase == LegInviting && !l.urgent && !l.gone {
			l.replace()
		}
	}
	c.gather(false)
	if !c.over {
		c.inviteHome()
		c.remindFollower()
	}
}

// remindFollower asks a core again that has refused to let its radios hear the talker.
func (c *call) remindFollower() {
	l, burst := c.follower(), c.Floor.Burst
	if l != nil && burst != nil && burst.Leg != l.ID && l.Asked == 0 {
		l.follow(floor.Action{Kind: floor.Taken, Claim: burst.Claim})
	}
}

// makeRoom takes a terminal that was too busy for an emergency out of its
// ordinary calls, and invites it again. It returns to them afterwards by late entry.
func (c *call) makeRoom(r *registration) {
	ordinary := slices.DeleteFunc(slices.Clone(r.legs), func(l *Leg) bool { return l.call.Emergency })
	if len(ordinary) == 0 {
		return
	}
	c.g.reserved[r.MDN] = c
	for _, l := range ordinary {
		l.release(Ending{CausePreEmpted, SideGateway})
	}
	c.invite(r)
}

// reservedElsewhere reports whether an invitation to this call would make the
// terminal busy again for the emergency that it was freed for.
func (c *call) reservedElsewhere(r *registration) bool {
	emergency := c.g.reserved[r.MDN]
	if emergency == nil || c.Emergency || emergency == c {
		return false
	}
	return emergency.Emergency && !emergency.Declined[r.MDN] && r.mayTalk(emergency.Group.GDN) == Done
}
