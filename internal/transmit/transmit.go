// Package transmit decides who may send video in a group call, and who
// receives whom (TS 24.581 clause 6; the low-altitude standard's 8.6.9 and 8.6.10).
//
// Like package floor, State is a pure state machine.
package transmit

import (
	"slices"
	"time"
)

const (
	// TickEvery is how often Tick must be called. It is also T3 and T4.
	TickEvery = time.Second
	repeats   = 3
	// streamIdle is T11: a sender that is silent for so long loses its place.
	streamIdle = 10 * time.Second
)

// Leg names a participant. Zero is none.
type Leg uint64

// Kind is what an Action tells a leg.
type Kind int

// The kinds. Those from Started on are about another leg.
const (
	Granted Kind = iota + 1
	Rejected
	Revoked
	Stopped // confirms the leg's own end
	Idle
	Abandon // to nobody: the call has been idle for too long

	Started
	Ended
	Receiving
	NotReceiving // refuses a request to receive
	Left         // confirms the end of receiving
	Watched
	Unwatched
)

// Reason says why a leg was rejected or revoked.
type Reason int

// The reasons.
const (
	Full Reason = iota + 1
	NotAllowed
	PreEmpted
	Silent
)

// An Action is one message to send.
type Action struct {
	Kind      Kind
	To, About Leg
	Reason    Reason
}

// A Sender is a leg that may transmit.
type Sender struct {
	Leg      Leg       `json:"leg"`
	Priority int       `json:"priority"`
	Since    time.Time `json:"since"`
	Viewers  []Leg     `json:"viewers,omitempty"`
}

// A repeat is a notice that is sent again until its leg reacts.
type repeat struct {
	Action
	left int
}

// State is a call's, as plain data.
type State struct {
	Limit      int           `json:"limit"`
	Inactivity time.Duration `json:"inactivity"`
	Only       Leg           `json:"only,omitempty"` // in a broadcast, the one that may send
	// Automatic makes everybody receive without asking.
	Automatic bool      `json:"automatic,omitempty"`
	Legs      []Leg     `json:"legs"`
	Senders   []Sender  `json:"senders,omitempty"` // oldest first
	IdleSince time.Time `json:"idle_since"`

	repeats []repeat
}

// Sender returns nil if the leg is not sending.
func (s *State) Sender(leg Leg) *Sender {
	if i := slices.IndexFunc(s.Senders, func(sender Sender) bool { return sender.Leg == leg }); i >= 0 {
		return &s.Senders[i]
	}
	return nil
}

func without(legs []Leg, leg Leg) []Leg {
	return slices.DeleteFunc(legs, func(other Leg) bool { return other == leg })
}

func (s *State) insist(a Action) Action {
	s.repeats = append(s.repeats, repeat{a, repeats})
	return a
}

func (s *State) desist(match func(Action) bool) {
	s.repeats = slices.DeleteFunc(s.repeats, func(r repeat) bool { return match(r.Action) })
}

func (s *State) announce(sender *Sender, to Leg) Action {
	if s.Automatic {
		sender.Viewers = append(sender.Viewers, to)
	}
	return s.insist(Action{Kind: Started, To: to, About: sender.Leg})
}

// Join is a leg arriving, which must learn who is sending.
func (s *State) Join(leg Leg) []Action {
	if slices.Contains(s.Legs, leg) {
		return nil
	}
	if s.Legs = append(s.Legs, leg); len(s.Senders) == 0 {
		return []Action{{Kind: Idle, To: leg}}
	}
	var actions []Action
	for i := range s.Senders {
		actions = append(actions, s.announce(&s.Senders[i], leg))
	}
	return actions
}

// Leave is a leg going.
func (s *State) Leave(leg Leg, now time.Time) []Action {
	s.Legs = without(s.Legs, leg)
	actions := s.idleAfter(s.stop(leg), now)
	for _, sender := range s.Senders {
		if slices.Contains(sender.Viewers, leg) {
			actions = append(actions, s.StopReceiving(leg, sender.Leg)[1:]...)
		}
	}
	s.desist(func(a Action) bool { return a.To == leg })
	return actions
}

// Request is a leg asking to send. At the limit, it displaces the lowest
// sender below it, and the newest of those.
func (s *State) Request(leg Leg, priority int, now time.Time) []Action {
	if sender := s.Sender(leg); sender != nil {
		sender.Priority = max(sender.Priority, priority)
		return []Action{{Kind: Granted, To: leg}}
	}
	if s.Only != 0 && s.Only != leg || !slices.Contains(s.Legs, leg) {
		return []Action{{Kind: Rejected, To: leg, Reason: NotAllowed}}
	}
	var actions []Action
	if len(s.Senders) >= s.Limit {
		lowest := Sender{Priority: priority - 1}
		for _, sender := range s.Senders {
			if sender.Priority <= lowest.Priority {
				lowest = sender
			}
		}
		if lowest.Leg == 0 {
			return []Action{{Kind: Rejected, To: leg, Reason: Full}}
		}
		actions = s.revoke(lowest.Leg, PreEmpted)
	}
	s.desist(func(a Action) bool { return a.Kind == Revoked && a.To == leg })
	s.Senders = append(s.Senders, Sender{Leg: leg, Priority: priority, Since: now})
	actions = append(actions, Action{Kind: Granted, To: leg})
	for _, other := range s.Legs {
		if other != leg {
			actions = append(actions, s.announce(s.Sender(leg), other))
		}
	}
	return actions
}

// ShowToAll gives a sender's video to those who had not asked for it, once reception has become Automatic.
func (s *State) ShowToAll(leg Leg) []Action {
	sender := s.Sender(leg)
	if sender == nil || !s.Automatic {
		return nil
	}
	var actions []Action
	for _, other := range s.Legs {
		if other != leg && !slices.Contains(sender.Viewers, other) {
			actions = append(actions, s.announce(sender, other))
		}
	}
	return actions
}

func (s *State) revoke(leg Leg, reason Reason) []Action {
	return append([]Action{s.insist(Action{Kind: Revoked, To: leg, Reason: reason})}, s.stop(leg)...)
}

// stop returns nil if the leg was not sending.
func (s *State) stop(leg Leg) []Action {
	if s.Sender(leg) == nil {
		return nil
	}
	s.Senders = slices.DeleteFunc(s.Senders, func(sender Sender) bool { return sender.Leg == leg })
	s.desist(func(a Action) bool { return a.About == leg })
	actions := []Action{}
	for _, other := range s.Legs {
		if other != leg {
			actions = append(actions, Action{Kind: Ended, To: other, About: leg})
		}
	}
	return actions
}

func (s *State) idleAfter(stopping []Action, now time.Time) []Action {
	if stopping != nil && len(s.Senders) == 0 {
		s.IdleSince = now
		for _, leg := range s.Legs {
			stopping = append(stopping, Action{Kind: Idle, To: leg})
		}
	}
	return stopping
}

// Stop is a leg ending its transmission, or confirming that it was revoked.
func (s *State) Stop(leg Leg, now time.Time) []Action {
	s.desist(func(a Action) bool { return a.Kind == Revoked && a.To == leg })
	return append([]Action{{Kind: Stopped, To: leg}}, s.idleAfter(s.stop(leg), now)...)
}

// Noted is a leg acknowledging the news of a sender.
func (s *State) Noted(leg Leg) {
	s.desist(func(a Action) bool { return a.Kind == Started && a.To == leg })
}

// Receive is a leg asking for a sender's video.
func (s *State) Receive(leg, from Leg) []Action {
	sender := s.Sender(from)
	if sender == nil || from == leg || !slices.Contains(s.Legs, leg) {
		return []Action{{Kind: NotReceiving, To: leg, About: from}}
	}
	s.desist(func(a Action) bool { return a.To == leg && a.About == from })
	actions := []Action{{Kind: Receiving, To: leg, About: from}}
	if !slices.Contains(sender.Viewers, leg) {
		sender.Viewers, actions = append(sender.Viewers, leg), append(actions, Action{Kind: Watched, To: from, About: leg})
	}
	return actions
}

// StopReceiving is a leg having seen enough.
func (s *State) StopReceiving(leg, from Leg) []Action {
	actions := []Action{{Kind: Left, To: leg, About: from}}
	if sender := s.Sender(from); sender != nil && slices.Contains(sender.Viewers, leg) {
		sender.Viewers, actions = without(sender.Viewers, leg), append(actions, Action{Kind: Unwatched, To: from, About: leg})
	}
	return actions
}

// Tick runs the timers. seen returns when a leg last sent media.
func (s *State) Tick(seen func(Leg) time.Time, now time.Time) []Action {
	if len(s.Senders) == 0 && now.Sub(s.IdleSince) >= s.Inactivity {
		return []Action{{Kind: Abandon}}
	}
	var actions []Action
	for i := range s.repeats {
		s.repeats[i].left--
		actions = append(actions, s.repeats[i].Action)
	}
	s.repeats = slices.DeleteFunc(s.repeats, func(r repeat) bool { return r.left == 0 })
	for _, sender := range slices.Clone(s.Senders) {
		if now.Sub(sender.Since) >= streamIdle && now.Sub(seen(sender.Leg)) >= streamIdle {
			actions = append(actions, s.idleAfter(s.revoke(sender.Leg, Silent), now)...)
		}
	}
	return actions
}
