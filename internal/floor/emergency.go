package floor

import (
	"slices"
	"time"
)

// A home decides the floor, but cannot hold up an emergency. If it refuses one,
// queues it or is silent, the talker has the floor on this side all the same,
// and the home is asked until it agrees. Only another emergency makes it wait.

// emergencyWait is how long an emergency waits for the home's verdict. A home
// that grants in that time hears the first words too.
const emergencyWait = 500 * time.Millisecond

// overrules reports whether a claim takes the floor whatever the home says.
func (s *State) overrules(c Claim) bool {
	return c.Priority >= Emergency && (s.Burst == nil || s.Burst.Priority < Emergency)
}

// heldInEmergency reports whether a talker on this side is in an emergency.
func (s *State) heldInEmergency() bool {
	return s.Burst != nil && !s.remote() && s.Burst.Priority >= Emergency
}

// overrule gives the floor without the home's leave.
func (s *State) overrule(c Claim, now time.Time) []Action {
	var actions []Action
	if old := s.Burst; old != nil && !s.remote() && find(s.Pending, old.Talker) < 0 {
		actions = []Action{s.toHome(GiveUp, old.Claim)}
	}
	return append(s.give(c, now), actions...)
}

// overruling returns the waiting claim that will overrule the home, and when.
func (s *State) overruling() (Claim, time.Time) {
	i := slices.IndexFunc(s.Pending, s.overrules)
	if i < 0 {
		return Claim{}, time.Time{}
	}
	return s.Pending[i], s.Pending[i].Asked.Add(emergencyWait)
}

// insistAt returns when the home is next asked for an emergency that has the floor without its leave.
func (s *State) insistAt() time.Time {
	if s.Home == 0 || !s.heldInEmergency() || !s.Burst.Confirmed.IsZero() {
		return time.Time{}
	}
	return s.Burst.Asked.Add(askAgainTime)
}

// HomeSilent is the home not answering in an emergency call. Those who answer
// a call for help must be heard too, so a free floor is given without the home.
func (s *State) HomeSilent(address uint32, now time.Time) []Action {
	i := s.pendingAt(address)
	if i < 0 || s.Burst != nil && !s.heldAt(address) {
		return s.HomeDenied(address, HomeFailed, now)
	}
	c := remove(&s.Pending, i)
	if s.Burst != nil {
		return nil
	}
	return s.give(c, now)
}
