package floor

import (
	"slices"
	"time"
)

// Request is a user asking for the floor. A repeat gets the same answer.
func (s *State) Request(c Claim, now time.Time) []Action {
	emergency := c.Priority >= Emergency
	switch {
	case s.heldBy(c.Talker) && s.Burst.GraceEnds.IsZero():
		return s.renew(c)
	case s.heldBy(c.Talker) && s.overrules(c): // an emergency begins the talker's time afresh
		s.Burst = &Burst{Claim: s.Burst.Claim, Granted: now, Confirmed: s.Burst.Confirmed}
		return s.renew(c)
	case s.heldBy(c.Talker):
		return []Action{s.tooLong()}
	case c.ListenOnly, s.Only != "" && s.Only != c.Number && !emergency:
		return s.deny(c, NotAllowed)
	case now.Before(s.Penalties[c.Number]) && !emergency:
		return s.deny(c, TooSoon)
	}
	if i := find(s.Pending, c.Talker); i >= 0 {
		if c.Priority <= s.Pending[i].Priority && s.Pending[i].Place > 0 {
			return s.Position(c.Talker)
		} else if c.Priority <= s.Pending[i].Priority {
			return nil
		}
		remove(&s.Pending, i)
	}
	if i := find(s.Queue, c.Talker); i >= 0 {
		if c.Priority == s.Queue[i].Priority {
			return s.Position(c.Talker)
		}
		remove(&s.Queue, i)
	}
	return s.decide(c, now)
}

// renew answers the holder, whose grant was lost or whose need has grown.
func (s *State) renew(c Claim) []Action {
	if c.Priority <= s.Burst.Priority {
		return []Action{s.granted()}
	}
	s.Burst.Priority = c.Priority
	if s.Home == 0 {
		return []Action{s.granted()}
	}
	return []Action{s.toHome(Ask, s.Burst.Claim), s.granted()}
}

func (s *State) decide(c Claim, now time.Time) []Action {
	// A home knows talkers by address, so those who share one are judged here.
	preEmpts := s.Burst != nil && c.Priority >= PreEmptive && c.Priority > s.Burst.Priority
	rival := s.pendingAt(c.Address)
	switch shared := s.Home != 0 && c.Address != 0 && !s.heldBy(c.Talker); {
	case shared && s.heldAt(c.Address) && preEmpts:
		return append(s.give(c, now), s.toHome(Ask, c))
	case shared && s.overrules(c) && rival >= 0 && s.Pending[rival].Priority < Emergency:
		displaced := remove(&s.Pending, rival)
		return append(s.deny(displaced, Busy), s.forward(c, now))
	case shared && (s.heldAt(c.Address) || rival >= 0):
		return s.queueOrDeny(c)
	case s.Home != 0 && len(s.Pending) >= MaxWaiting && c.Priority < Emergency:
		return s.deny(c, Busy)
	case s.Home != 0:
		return []Action{s.forward(c, now)}
	case s.Burst == nil, preEmpts:
		return s.give(c, now)
	}
	return s.queueOrDeny(c)
}

func (s *State) deny(c Claim, reason Reason) []Action {
	actions := []Action{tell(Denied, c, reason)}
	if s.Burst != nil {
		actions = append(actions, s.status(c.Leg)...)
	}
	return actions
}

func (s *State) queueOrDeny(c Claim) []Action {
	if !c.MayQueue || s.Burst == nil || len(s.Queue) >= MaxWaiting {
		return s.deny(c, Busy)
	}
	i := slices.IndexFunc(s.Queue, func(other Claim) bool {
		// A claim that the home has turned down once keeps its place.
		earlier := c.Waited || c.Stamp != 0 && c.Stamp < other.Stamp
		return c.Priority > other.Priority || c.Priority == other.Priority && earlier
	})
	if i < 0 {
		i = len(s.Queue)
	}
	c.Waited = true
	s.Queue = slices.Insert(s.Queue, i, c)
	return append(s.Position(c.Talker), s.status(c.Leg)...)
}

// Position is a user asking for its place in the queue.
func (s *State) Position(t Talker) []Action {
	if i := find(s.Pending, t); i >= 0 {
		return []Action{{Kind: Queued, To: t.Leg, Claim: s.Pending[i], Position: s.Pending[i].Place}}
	}
	i := find(s.Queue, t)
	if i < 0 {
		return []Action{tell(Queued, Claim{Talker: t}, 0)}
	}
	return []Action{{Kind: Queued, To: t.Leg, Claim: s.Queue[i], Position: i + 1}}
}

// Release is a user giving up the floor, or its request for it.
func (s *State) Release(t Talker, now time.Time) []Action {
	held := s.heldBy(t)
	actions := s.withdraw(t.is, now)
	if !held || !s.SettleAt.IsZero() {
		actions = append(actions, s.status(t.Leg)...) // stops its repeats
	}
	return actions
}

// Leave is a leg going. The home's leg leaves through SetHome.
func (s *State) Leave(leg Leg, now time.Time) []Action {
	return s.withdraw(func(t Talker) bool { return t.Leg == leg }, now)
}

func (s *State) withdraw(match func(Talker) bool, now time.Time) []Action {
	var actions []Action
	s.Queue = slices.DeleteFunc(s.Queue, func(c Claim) bool { return match(c.Talker) })
	s.Pending = slices.DeleteFunc(s.Pending, func(c Claim) bool {
		if match(c.Talker) && !s.heldBy(c.Talker) {
			actions = append(actions, s.toHome(GiveUp, c))
		}
		return match(c.Talker)
	})
	if s.Burst != nil && match(s.Burst.Talker) {
		return append(actions, s.finish(now)...)
	}
	return append(actions, s.askForNext(now)...)
}

// Join is a leg arriving, which must learn how the floor stands.
func (s *State) Join(leg Leg) []Action { return s.status(leg) }

// Stray is voice from a user who does not hold the floor: one who has missed
// a Revoke or an Idle.
func (s *State) Stray(t Talker) []Action {
	if s.Burst != nil && s.Burst.Leg == t.Leg || find(s.Pending, t) >= 0 || find(s.Queue, t) >= 0 {
		return nil
	}
	return append([]Action{tell(Revoked, Claim{Talker: t}, NotAllowed)}, s.status(t.Leg)...)
}

// Free takes the floor from a talker on this side of the home, on an operator's order.
func (s *State) Free(now time.Time) []Action {
	if s.Burst == nil || s.remote() {
		return nil
	}
	return append([]Action{tell(Revoked, s.Burst.Claim, PreEmpted)}, s.finish(now)...)
}
