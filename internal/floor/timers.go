package floor

import (
	"slices"
	"time"
)

// maxIdleRepeats ends the series of T7 at 89 times its first step.
const maxIdleRepeats = 11

// Heard records when the burst's first and latest voice came. Call it before
// Tick: voice itself never passes through the machine.
func (s *State) Heard(first, last time.Time) {
	b := s.Burst
	if b == nil || last.Before(b.Granted) {
		return
	}
	if b.FirstVoice.IsZero() {
		if b.FirstVoice = first; first.Before(b.Granted) {
			b.FirstVoice = b.Granted
		}
	}
	b.LastVoice, b.GrantAt = last, time.Time{}
}

func (s *State) silentAt() time.Time {
	if s.Burst.LastVoice.IsZero() {
		return s.Burst.Granted.Add(s.Timers.EndOfMedia)
	}
	return s.Burst.LastVoice.Add(s.Timers.EndOfMedia)
}

func (s *State) tooLongAt() time.Time {
	if s.remote() || s.Burst.FirstVoice.IsZero() || !s.Burst.GraceEnds.IsZero() {
		return time.Time{}
	}
	return s.Burst.FirstVoice.Add(s.Timers.StopTalking)
}

// inactiveAt is zero while the home owes a verdict. A place in its queue does not keep a silent call.
func (s *State) inactiveAt() time.Time {
	if slices.ContainsFunc(s.Pending, func(c Claim) bool { return c.Place == 0 }) {
		return time.Time{}
	}
	return s.InactiveAt
}

// Deadline returns when Tick is next due, or the zero time for never.
func (s *State) Deadline(now time.Time) time.Time {
	b := s.Burst
	_, overruleAt := s.overruling()
	if b == nil {
		_, askAt := s.overlooked()
		return earliest(overruleAt, askAt, s.SettleAt, s.IdleAt, s.inactiveAt())
	}
	deadline := earliest(overruleAt, s.insistAt(), s.silentAt(), s.tooLongAt(), b.GrantAt, b.RevokeAt, b.GraceEnds)
	if b.FirstVoice.IsZero() { // T2 may start unseen at any moment
		return earliest(deadline, now.Add(s.Timers.StopTalking))
	}
	return deadline
}

// Tick runs the timers that are due.
func (s *State) Tick(now time.Time) []Action {
	due := func(t time.Time) bool { return !t.IsZero() && !now.Before(t) }
	b := s.Burst
	urgent, overruleAt := s.overruling()
	queued, askAt := s.overlooked()
	switch {
	case due(overruleAt):
		return s.overrule(urgent, now)
	case b == nil && due(s.SettleAt):
		return s.next(now)
	case b == nil && due(s.inactiveAt()):
		s.InactiveAt, s.IdleAt = time.Time{}, time.Time{}
		return []Action{{Kind: Abandon}}
	case due(askAt):
		return []Action{s.forward(queued, now)}
	case b == nil && due(s.IdleAt):
		s.IdleRepeats++
		if s.IdleAt = now.Add(fibonacci(s.IdleRepeats) * s.Timers.IdleRepeat); s.IdleRepeats == maxIdleRepeats {
			s.IdleAt = time.Time{}
		}
		return []Action{{Kind: Idle}}
	case b == nil:
	case due(s.silentAt()), due(b.GraceEnds):
		return s.finish(now)
	case due(s.tooLongAt()):
		b.GraceEnds = now.Add(s.Timers.Grace)
		fallthrough
	case due(b.RevokeAt):
		b.RevokeAt = now.Add(s.Timers.RevokeRepeat)
		return []Action{s.tooLong()}
	case due(b.GrantAt):
		b.GrantAt = now.Add(s.Timers.RevokeRepeat)
		return []Action{s.granted()}
	case due(s.insistAt()):
		return []Action{s.forward(b.Claim, now)}
	}
	return nil
}

// fibonacci returns 1, 1, 2, 3, 5 … for n = 0, 1, 2 …
func fibonacci(n int) time.Duration {
	a, b := time.Duration(1), time.Duration(1)
	for range n {
		a, b = b, a+b
	}
	return a
}

func earliest(times ...time.Time) time.Time {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}
