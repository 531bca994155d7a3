package floor

import (
	"slices"
	"time"
)

const (
	// askAgainTime is the pause before the home is asked again for a claim that it has not served.
	askAgainTime = time.Second
	// staleIdleTime is how long after a grant an Idle may still be a repeat from before it.
	staleIdleTime = time.Second
)

// SetHome hands the decision to a leg, or takes it back if that is zero.
// A talker on this side goes on talking while the new home is asked.
func (s *State) SetHome(leg Leg, now time.Time) []Action {
	var actions []Action
	ended := s.remote() || !s.SettleAt.IsZero()
	if s.remote() {
		actions = s.shut(now)
	}
	waiting := s.Pending
	s.Home, s.Pending = leg, nil
	if s.Burst != nil && leg != 0 {
		s.Burst.Confirmed = time.Time{}
		actions = append(actions, s.forward(s.Burst.Claim, now))
	}
	for _, c := range waiting {
		if !s.heldBy(c.Talker) {
			actions = append(actions, s.decide(c, now)...)
		}
	}
	if ended && s.Burst == nil {
		return append(actions, s.next(now)...)
	}
	return append(actions, s.askForNext(now)...)
}

// forward asks the home for a claim, for the first time or again.
func (s *State) forward(c Claim, now time.Time) Action {
	c.Place, c.Asked = 0, now
	if s.heldBy(c.Talker) {
		s.Burst.Asked = now
	}
	if i := find(s.Pending, c.Talker); i >= 0 {
		s.Pending[i] = c
	} else {
		s.Pending = append(s.Pending, c)
	}
	return s.toHome(Ask, c)
}

// overlooked returns a claim that is in the home's queue although the floor is
// free, and when to ask for it again. The home's grant may have been lost.
func (s *State) overlooked() (Claim, time.Time) {
	var first Claim
	var due time.Time
	for _, c := range s.Pending {
		if at := c.Asked.Add(askAgainTime); s.Burst == nil && c.Place > 0 && (due.IsZero() || at.Before(due)) {
			first, due = c, at
		}
	}
	return first, due
}

func (s *State) pendingAt(address uint32) int {
	return slices.IndexFunc(s.Pending, func(c Claim) bool { return c.Address == address })
}

func (s *State) heldAt(address uint32) bool {
	return s.Burst != nil && !s.remote() && s.Burst.Address == address
}

// HomeGranted is the home giving the floor to one of our users.
func (s *State) HomeGranted(address uint32, now time.Time) []Action {
	i := s.pendingAt(address)
	var actions []Action
	switch {
	case i >= 0 && s.heldAt(address):
		remove(&s.Pending, i)
	case i >= 0 && s.heldInEmergency() && s.Pending[i].Priority < Emergency: // the emergency has overtaken it
		c := remove(&s.Pending, i)
		s.Burst.Confirmed = time.Time{}
		return append(s.queueOrDeny(c), s.toHome(GiveUp, c))
	case i >= 0:
		actions = s.give(remove(&s.Pending, i), now)
	case !s.heldAt(address): // the user has lost interest; the floor must not stick
		return []Action{s.toHome(GiveUp, Claim{Talker: Talker{Address: address}})}
	}
	if s.Burst.Confirmed.IsZero() {
		s.Burst.Confirmed = now
	}
	return actions
}

// HomeDenied is the home refusing one of our users, or not answering.
func (s *State) HomeDenied(address uint32, reason Reason, now time.Time) []Action {
	i := s.pendingAt(address)
	if i < 0 {
		return nil
	}
	var actions []Action
	switch c := remove(&s.Pending, i); {
	case s.heldAt(address) && s.heldInEmergency():
		s.Burst.Confirmed = time.Time{}
	case s.heldAt(address):
		return s.HomeRevoked(address, PreEmpted, now)
	case s.overrules(c):
		return s.overrule(c, now)
	case reason == Busy:
		actions = s.queueOrDeny(c)
	default:
		actions = s.deny(c, reason)
	}
	return append(actions, s.askForNext(now)...)
}

// HomeQueued is the home putting one of our users in a queue of its own.
func (s *State) HomeQueued(address uint32, position int) []Action {
	i := s.pendingAt(address)
	switch {
	case i < 0 || s.heldAt(address) || s.overrules(s.Pending[i]):
		return nil
	case !s.Pending[i].MayQueue:
		c := remove(&s.Pending, i)
		return append(s.deny(c, Busy), s.toHome(GiveUp, c))
	}
	s.Pending[i].Place, s.Pending[i].Waited = position, true
	return s.Position(s.Pending[i].Talker)
}

// HomeTaken is the home naming the talker, in words or by its voice.
func (s *State) HomeTaken(c Claim, now time.Time) []Action {
	c.Leg = s.Home
	switch {
	case s.pendingAt(c.Address) >= 0: // its grant was lost
		return s.HomeGranted(c.Address, now)
	case s.heldAt(c.Address):
		return nil
	case s.heldBy(c.Talker): // its voice may have come first, and names no priority
		s.Burst.Priority = max(s.Burst.Priority, c.Priority)
		return nil
	case s.heldInEmergency() && c.Priority < Emergency:
		s.Burst.Confirmed = time.Time{}
		return nil
	}
	return s.give(c, now)
}

// HomeIdle is the home saying that nobody talks.
func (s *State) HomeIdle(now time.Time) []Action {
	switch {
	case s.Burst == nil && s.SettleAt.IsZero(), s.Burst != nil && find(s.Pending, s.Burst.Talker) >= 0:
		return nil
	case s.Burst == nil:
		return s.next(now)
	case s.remote():
		return s.finish(now)
	case s.Burst.Confirmed.IsZero(), now.Sub(s.Burst.Confirmed) < staleIdleTime:
		return []Action{s.forward(s.Burst.Claim, now)}
	case s.heldInEmergency():
		s.Burst.Confirmed = time.Time{}
		return nil
	}
	// The home is told too, in case it still counts the floor as ours.
	claim := s.Burst.Claim
	actions := append(s.shut(now), tell(Revoked, claim, NotAllowed), s.toHome(GiveUp, claim))
	return append(actions, s.next(now)...)
}

// HomeRevoked is the home taking the floor from one of our users.
func (s *State) HomeRevoked(address uint32, reason Reason, now time.Time) []Action {
	if !s.heldAt(address) {
		return nil
	}
	// A home may end an emergency's turn that it gave, for a dispatcher or for its length, but not forbid it.
	if s.heldInEmergency() && (s.Burst.Confirmed.IsZero() || reason == NotAllowed) {
		s.Burst.Confirmed = time.Time{}
		return nil
	}
	claim, revoked := s.Burst.Claim, tell(Revoked, s.Burst.Claim, reason)
	if reason == TooLong {
		revoked, s.Burst.GraceEnds = s.tooLong(), now
	}
	// Taken most likely follows, and an Idle before it would only flicker.
	s.SettleAt = now.Add(settleTime)
	return append(s.shut(now), revoked, s.toHome(GiveUp, claim))
}

// Resume takes the floor up on another box, where only those legs are left for
// which present reports true. Voice was not replicated, so the talker is given
// the benefit of the doubt; every other timer keeps its deadline.
func (s *State) Resume(present func(Leg) bool, now time.Time) []Action {
	var actions []Action
	if b := s.Burst; b != nil {
		if b.Granted = now; !b.LastVoice.IsZero() {
			b.LastVoice = now
		}
		b.Asked = now
		actions = []Action{{Kind: Taken, Claim: b.Claim}, {Kind: Open, Claim: b.Claim}}
	}
	for _, c := range s.Pending {
		actions = append(actions, s.forward(c, now))
	}
	if s.Home != 0 && !present(s.Home) {
		actions = append(actions, s.SetHome(0, now)...)
	}
	return append(actions, s.withdraw(func(t Talker) bool { return !present(t.Leg) }, now)...)
}
