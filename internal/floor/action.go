package floor

import "time"

// Kind is what an Action asks for.
type Kind int

// The kinds up to Idle are notices to legs; the next two go to the home's leg.
const (
	Granted Kind = iota + 1
	Denied
	Revoked
	Queued // Position is 0 if the talker is not queued
	Taken
	Idle

	Ask     // forward the claim
	GiveUp  // the claim's talker has finished, or no longer wants the floor
	Open    // let the claim's voice in
	Shut    // let no voice in, and send what is left of the burst
	Abandon // nobody has talked for the inactivity time
)

// Reason says why the floor was denied or revoked.
type Reason int

// The reasons.
const (
	Busy Reason = iota + 1
	HomeFailed
	TooSoon
	NotAllowed
	TooLong
	PreEmpted
)

// An Action is one thing for the call's owner to do. Order matters: a burst's
// last frames go before Idle, and Taken before the next burst's first.
type Action struct {
	Kind Kind
	// To is the leg to tell. Zero means every leg, except for Taken the talker's own.
	To Leg
	Claim
	Reason   Reason
	Position int           // in the queue, from 1
	Time     time.Duration // Granted: the longest burst; Revoked: the wait before asking again
}

func tell(kind Kind, c Claim, reason Reason) Action {
	return Action{Kind: kind, To: c.Leg, Claim: c, Reason: reason}
}

func (s *State) granted() Action {
	return Action{Kind: Granted, To: s.Burst.Leg, Claim: s.Burst.Claim, Time: s.Timers.StopTalking}
}

func (s *State) tooLong() Action {
	a := tell(Revoked, s.Burst.Claim, TooLong)
	a.Time = s.Timers.RetryAfter
	return a
}

func (s *State) toHome(kind Kind, c Claim) Action { return Action{Kind: kind, To: s.Home, Claim: c} }

// status tells a leg how the floor stands.
func (s *State) status(leg Leg) []Action {
	switch {
	case s.Burst == nil:
		return []Action{{Kind: Idle, To: leg}}
	case s.Burst.Leg == leg:
		return nil
	}
	return []Action{{Kind: Taken, To: leg, Claim: s.Burst.Claim}}
}
