package gateway

import (
	"cmp"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/internal/record"
)

func (p Party) on(l *Leg) floor.Talker {
	return floor.Talker{Leg: l.ID, Number: p.Number, Name: p.Name, Address: p.Address, URI: p.URI}
}

// InEmergency reports whether the leg's user has declared an emergency on it.
func (l *Leg) InEmergency() bool { return l.rank(l.Party) == floor.Emergency }

// rank is the most priority that a user on the leg has. The highest is kept for
// a declared emergency.
func (l *Leg) rank(p Party) int {
	user, _ := l.call.g.Directory.User(p.Number)
	switch {
	case p.key() == "":
	case l.Declarer == p.key():
		return floor.Emergency
	case l.Imperilled == p.key():
		user.Priority = max(user.Priority, floor.PreEmptive)
	}
	return min(user.Priority, floor.Emergency-1)
}

func (l *Leg) claimFor(p Party, priority int) floor.Claim {
	c := floor.Claim{Talker: p.on(l), Priority: l.rank(p), MayQueue: l.Terms.MayQueue}
	if p.key() == "" || l.Declarer != p.key() && l.Imperilled != p.key() { // a relay that has named nobody can only listen
		c.Priority, c.ListenOnly = min(c.Priority, priority, l.Terms.MaxPriority), l.Terms.ListenOnly || p.Number == ""
	}
	return c
}

// RequestFloor reports a terminal's request, at that priority or the most it has.
func (l *Leg) RequestFloor(priority int, stamp uint64) {
	claim := l.claimFor(l.Party, priority)
	claim.Stamp = stamp
	l.request(claim)
}

func (l *Leg) request(claim floor.Claim) {
	l.lastAsked = l.call.g.loop.Now()
	if l.asked = cmp.Or(l.asked, l.call.g.loop.Now()); !claim.ListenOnly && !l.gone {
		l.call.yieldFeed(l)
	}
	l.onFloor(func(f *floor.State, now time.Time) []floor.Action { return f.Request(claim, now) })
}

// ReleaseFloor reports that a terminal has let go of the button.
func (l *Leg) ReleaseFloor() {
	l.asked = time.Time{}
	l.onFloor(func(f *floor.State, now time.Time) []floor.Action { return f.Release(l.on(l), now) })
}

// QueuePosition reports that a terminal asks for its place in the queue.
func (l *Leg) QueuePosition() {
	l.onFloor(func(f *floor.State, _ time.Time) []floor.Action { return f.Position(l.on(l)) })
}

// StrayVoice reports that a terminal is sending without the floor.
func (l *Leg) StrayVoice() {
	l.onFloor(func(f *floor.State, _ time.Time) []floor.Action { return f.Stray(l.on(l)) })
}

func (l *Leg) onFloor(event func(*floor.State, time.Time) []floor.Action) {
	if c := l.call; !l.gone && !c.Listening() && (l.Phase == LegUp || l.Phase == LegAsking) {
		c.act(event(&c.Floor, c.g.loop.Now()))
	}
}

// act carries out the floor's actions and sets its next timer.
func (c *call) act(actions []floor.Action) {
	for _, a := range actions {
		if c.over {
			return
		}
		switch {
		case a.Kind == floor.Abandon:
			c.idledOut()
		case a.Kind == floor.Shut:
			c.bridge.SetTalker(nil, 0)
			c.Tally.Talk(c.g.loop.Now())
		case a.Kind == floor.Open:
			c.open(a.Talker)
		case a.To != 0:
			c.tell(a)
		default:
			for _, l := range c.legs {
				// A leg that is being invited holds its notices with its first frames.
				if (l.Phase == LegUp || l.Phase == LegInviting && l != c.trunk) && l.ID != a.Leg {
					l.notify(a)
				}
			}
		}
	}
	c.changed()
	c.floorTimer.Stop()
	if due := c.Floor.Deadline(c.g.loop.Now()); !due.IsZero() && c.Established && !c.over {
		c.floorTimer = c.g.loop.At(due, func() {
			c.Floor.Heard(c.bridge.Heard())
			c.act(c.Floor.Tick(c.g.loop.Now()))
		})
	}
}

func (c *call) leg(id floor.Leg) *Leg {
	for _, l := range c.legs {
		if l.ID == id {
			return l
		}
	}
	return nil
}

func (c *call) open(talker floor.Talker) {
	if l := c.leg(talker.Leg); l != nil {
		c.g.floorGrants.Inc()
		c.HomeInvolved = c.HomeInvolved || l == c.trunk
		c.bridge.SetTalker(l.stream, talker.Address)
		c.Tally.Talk(c.g.loop.Now(), record.Party{Number: talker.Number, MCID: talker.URI})
		c.g.log.Debug("talking", "call", c.ID, "talker", talker.Number)
	}
}

func (c *call) tell(a floor.Action) {
	l := c.leg(a.To)
	if l == nil {
		return
	}
	if l.Phase == LegAsking || l.Phase == LegWaiting {
		l.answer(a.Kind == floor.Granted)
	}
	l.notify(a)
	l.measure(a.Kind)
}

// measure counts a verdict. A grant from the queue has no time, since the wait was for another talker.
func (l *Leg) measure(verdict floor.Kind) {
	switch g := l.call.g; verdict {
	case floor.Granted:
		if !l.asked.IsZero() {
			g.grantTimes.Observe(time.Since(l.asked), 1)
		}
	case floor.Denied:
		g.floorDenials.Inc()
	case floor.Revoked:
		g.floorRevocations.Inc()
	case floor.Queued:
	default:
		return
	}
	l.asked = time.Time{}
}

func (l *Leg) notify(a floor.Action) {
	if l.Follows {
		l.follow(a)
	} else {
		l.session.Floor(a)
	}
}
