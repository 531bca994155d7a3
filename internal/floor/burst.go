package floor

import (
	"maps"
	"time"
)

// settleTime is how long the floor stays unannounced after a burst when the
// home is about to say what follows.
const settleTime = 500 * time.Millisecond

// give starts a burst, cutting off the one that is running.
func (s *State) give(c Claim, now time.Time) []Action {
	var actions []Action
	if old := s.Burst; old != nil {
		local := !s.remote()
		if actions = s.shut(now); local {
			actions = append(actions, tell(Revoked, old.Claim, PreEmpted))
		}
	}
	s.Burst = &Burst{Claim: c, Granted: now}
	s.SettleAt, s.IdleAt, s.InactiveAt = time.Time{}, time.Time{}, time.Time{}
	actions = append(actions, Action{Kind: Taken, Claim: c}, Action{Kind: Open, Claim: c})
	if s.remote() {
		return actions
	}
	if c.Waited {
		s.Burst.GrantAt = now.Add(s.Timers.RevokeRepeat)
	}
	return append(actions, s.granted())
}

// shut ends the burst and tells nobody.
func (s *State) shut(now time.Time) []Action {
	b := s.Burst
	maps.DeleteFunc(s.Penalties, func(_ string, until time.Time) bool { return !now.Before(until) })
	if !b.GraceEnds.IsZero() {
		if s.Penalties == nil {
			s.Penalties = map[string]time.Time{}
		}
		s.Penalties[b.Number] = now.Add(s.Timers.RetryAfter)
	}
	var actions []Action
	if i := find(s.Pending, b.Talker); i >= 0 { // a new home had not confirmed it yet
		actions = append(actions, s.toHome(GiveUp, remove(&s.Pending, i)))
	}
	s.Burst, s.InactiveAt = nil, now.Add(s.Timers.Inactivity)
	return append([]Action{{Kind: Shut}}, actions...)
}

// finish ends the burst from our side and moves on.
func (s *State) finish(now time.Time) []Action {
	claim, ours := s.Burst.Claim, s.Home != 0 && !s.remote()
	actions := s.shut(now)
	if ours {
		actions = append(actions, s.toHome(GiveUp, claim))
		if len(s.Queue) > 0 { // asking before the home has let go would be refused
			s.SettleAt = now.Add(settleTime)
			return actions
		}
	}
	return append(actions, s.next(now)...)
}

// next serves the queue, or declares the floor idle.
func (s *State) next(now time.Time) []Action {
	s.SettleAt = time.Time{}
	if len(s.Queue) > 0 && s.Home == 0 {
		return s.give(remove(&s.Queue, 0), now)
	}
	s.IdleAt, s.IdleRepeats = now.Add(s.Timers.IdleRepeat), 0
	return append([]Action{{Kind: Idle}}, s.askForNext(now)...)
}

// askForNext forwards the head of the queue when nothing else is under way.
func (s *State) askForNext(now time.Time) []Action {
	var actions []Action
	for s.Burst == nil && s.SettleAt.IsZero() && len(s.Pending) == 0 && len(s.Queue) > 0 {
		actions = append(actions, s.decide(remove(&s.Queue, 0), now)...)
	}
	return actions
}
