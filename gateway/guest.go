package gateway

import (
	"slices"
	"time"

	"trunkgate/internal/floor"
)

// ringingTime is how long a guest that answers by hand may take.
const ringingTime = time.Minute

func (guest Guest) seat() string {
	if guest.Bound {
		return "peer " + guest.Peer
	}
	return guest.URI
}

func (l *Leg) guest() Guest { return Guest{l.Party, l.Peer, l.Bound} }

func (c *call) legAt(seat string) *Leg {
	for _, l := range c.legs {
		if l.Home == "" && l.seat() == seat {
			return l
		}
	}
	return nil
}

func (c *call) inviteGuests() {
	if c.g.partners != nil && !c.Listening() {
		for _, guest := range c.g.partners.Guests(c.Group, false) {
			c.inviteGuest(guest)
		}
	}
}

// inviteGuest leaves out end-to-end encrypted calls, whose keys no peer has.
func (c *call) inviteGuest(guest Guest) {
	switch g := c.g; {
	case c.over, !c.Established, c.Standby, g.stopping, c.Encrypted, c.Chat && !c.Emergency:
	case c.Declined[guest.seat()], c.legAt(guest.seat()) != nil:
	case guest.Bound && slices.ContainsFunc(c.legs, func(l *Leg) bool { return l.Peer == guest.Peer && !l.Feed }):
	case guest.Bound || g.MayJoin(guest, c.Group) == Done:
		l := c.newGuestLeg(LegInviting, guest)
		c.invited(l, g.partners.Invite(l))
	}
}

func (c *call) newGuestLeg(phase Phase, guest Guest) *Leg {
	l := c.blankLeg(phase)
	l.Party, l.Peer, l.Bound = guest.Party, guest.Peer, guest.Bound
	return l
}

// Affiliated is late entry for a guest. If it is no longer affiliated, it leaves the group's call.
func (g *Gateway) Affiliated(guest Guest, gdn string, affiliated bool) {
	switch c := g.calls[gdn]; {
	case c == nil:
	case affiliated:
		delete(c.Declined, guest.seat())
		c.inviteGuest(guest)
	case c.legAt(guest.seat()) != nil && !c.legAt(guest.seat()).Shared:
		c.legAt(guest.seat()).release(Ending{CauseNormal, SidePeer})
	}
}

// Ringing reports that a guest is being alerted.
func (l *Leg) Ringing() {
	if !l.gone && l.Phase == LegInviting {
		l.timer.Stop()
		l.timer = l.call.g.loop.After(ringingTime, func() { l.release(Ending{CauseNoAnswer, l.side()}) })
	}
}

// A Speaker is the user behind a floor message on a guest's leg. The leg may
// carry others than its own guest.
type Speaker struct {
	Party
	// Via is the adapter's own note of the way to that user. It comes back in notices.
	Via      string
	MayQueue bool
}

func (s Speaker) on(l *Leg) floor.Talker {
	talker := s.Party.on(l)
	talker.Via = s.Via
	return talker
}

// RequestFloorFor is RequestFloor for a speaker.
func (l *Leg) RequestFloorFor(s Speaker, priority int) {
	c := l.call
	if s.Via != "" && !l.Shared {
		l.Shared = true
		l.changed()
	}
	claim := l.claimFor(s.Party, priority)
	claim.Talker, claim.MayQueue = s.on(l), claim.MayQueue && s.MayQueue
	claim.ListenOnly = claim.ListenOnly || c.g.MayJoin(Guest{Party: s.Party, Peer: l.Peer}, c.Group) != Done
	l.request(claim)
}

// ReleaseFloorFor is ReleaseFloor for a speaker.
func (l *Leg) ReleaseFloorFor(s Speaker) {
	l.onFloor(func(f *floor.State, now time.Time) []floor.Action { return f.Release(s.on(l), now) })
}

// QueuePositionFor is QueuePosition for a speaker.
func (l *Leg) QueuePositionFor(s Speaker) {
	l.onFloor(func(f *floor.State, _ time.Time) []floor.Action { return f.Position(s.on(l)) })
}

// SetFeed names whose voice a feed carries now.
func (l *Leg) SetFeed(guest Guest) {
	if !l.gone && l.URI != guest.URI {
		l.call.act(l.call.Floor.Leave(l.ID, l.call.g.loop.Now()))
		l.Party, l.Peer = guest.Party, guest.Peer
	}
}

// yieldFeed makes a feed give way to anybody who presses the button.
func (c *call) yieldFeed(to *Leg) {
	if feed := c.legAt(feedSeat); feed != nil && feed != to {
		c.act(c.Floor.Leave(feed.ID, c.g.loop.Now()))
	}
}

// EndEmergency reports that a peer's user, who need not be in the group's call, ends that call's
// emergency, or else its peril. fromHome says that the group's home has allowed it.
func (g *Gateway) EndEmergency(gdn string, by Party, fromHome, emergency bool) Cause {
	if c := g.calls[gdn]; c != nil {
		// Calm judges by whether the request comes on the leg to the home, and by nothing else about the leg.
		for _, l := range c.legs {
			if (l == c.trunk) == fromHome {
				return l.Calm(by, emergency)
			}
		}
		return CauseNotPermitted
	}
	return Done
}

// A userWatcher is a Partners that runs calls of its own, which must follow a change in a user.
type userWatcher interface{ UserChanged(old User) }

// reviewGuests follows a change in the rights or the mapping of a number.
func (g *Gateway) reviewGuests(old User) {
	user, _ := g.Directory.User(old.MDN)
	if user.MCID == old.MCID && user.State == old.State && user.NoGroupCalls == old.NoGroupCalls && user.ISI == old.ISI &&
		slices.Equal(user.AllGroups(), old.AllGroups()) {
		return
	}
	if watcher, ok := g.partners.(userWatcher); ok {
		watcher.UserChanged(old)
	}
	for _, c := range g.callsInOrder() {
		c.releaseLegs(func(l *Leg) Ending {
			if l.Peer == "" || l.Bound || l.Number != old.MDN {
				return Ending{}
			}
			cause := g.MayJoin(l.guest(), c.Group)
			if cause == Done && (user.ISI != old.ISI || user.MCID != old.MCID) {
				cause = CauseUnknownUser
			}
			return endingIf(cause != Done, cause, SideOperator)
		})
	}
}

func endingIf(condition bool, cause Cause, side Side) Ending {
	if condition {
		return Ending{cause, side}
	}
	return Ending{}
}

// releaseLegs ends those for which judge gives an ending.
func (c *call) releaseLegs(judge func(*Leg) Ending) {
	for _, l := range slices.Clone(c.legs) {
		if ending := judge(l); ending != (Ending{}) {
			l.release(ending)
		}
	}
}
