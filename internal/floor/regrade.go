package floor

import (
	"slices"
	"time"
)

// Promote raises the priority of a user who is talking or waiting, as if it had asked again.
func (s *State) Promote(t Talker, priority int, now time.Time) []Action {
	claims := slices.Concat(s.Pending, s.Queue)
	if s.Burst != nil {
		claims = slices.Insert(claims, 0, s.Burst.Claim)
	}
	i := slices.IndexFunc(claims, func(c Claim) bool {
		return c.Leg == t.Leg && c.Number == t.Number && c.URI == t.URI
	})
	if i < 0 || t.Leg == s.Home || claims[i].Priority >= priority {
		return nil
	}
	claim := claims[i]
	claim.Priority = priority
	return s.Request(claim, now)
}

// EndEmergency lowers the claims that were made in an emergency, so that they cannot hold up the next one.
func (s *State) EndEmergency() {
	if s.Burst != nil {
		s.Burst.Priority = min(s.Burst.Priority, Emergency-1)
	}
	for _, claims := range [][]Claim{s.Pending, s.Queue} {
		for i := range claims {
			claims[i].Priority = min(claims[i].Priority, Emergency-1)
		}
	}
}
