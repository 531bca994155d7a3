// Package floor decides who may talk in a call.
//
// State is a pure state machine: each method takes an event and the time,
// changes nothing but the state, and returns what must be done. It knows no
// protocol. When a call has a home elsewhere, the machine forwards requests to
// it and follows its word; otherwise it decides itself.
package floor

import (
	"slices"
	"time"
)

// Priorities run from 0 to 15, as in the low-altitude standard's 6.4.
const (
	// Ordinary is that of voice in its annex A.
	Ordinary = 8
	// PreEmptive is the least priority that takes the floor from a lower one.
	PreEmptive = 12
	Emergency  = 15
)

// MaxWaiting bounds the queue, and the requests that wait for the home.
const MaxWaiting = 255

// Leg names a leg of the call. Zero is none.
type Leg uint64

// A Talker is a user on a leg. A trunk's leg carries many.
type Talker struct {
	Leg     Leg    `json:"leg"`
	Number  string `json:"number"`
	Name    string `json:"name,omitempty"`
	Address uint32 `json:"address,omitempty"`
	// URI tells apart users who share a number. Via, if set, is the way to the
	// user beyond its leg, and names it by itself.
	URI string `json:"uri,omitempty"`
	Via string `json:"via,omitempty"`
}

func (t Talker) is(other Talker) bool {
	return t.Leg == other.Leg && t.Via == other.Via && (t.Via != "" || t.Number == other.Number && t.URI == other.URI)
}

// A Claim is a request for the floor.
type Claim struct {
	Talker
	Priority   int    `json:"priority"`
	ListenOnly bool   `json:"listen_only,omitempty"`
	MayQueue   bool   `json:"may_queue,omitempty"`
	Stamp      uint64 `json:"stamp,omitempty"`  // the user's own time of asking, if it orders the queue
	Waited     bool   `json:"waited,omitempty"` // it has been in the queue
	Place      int    `json:"place,omitempty"`  // in the home's own queue

	Asked time.Time `json:"asked,omitzero"` // when it was last forwarded to the home
}

// Timers holds the server timers of OMA PoC 1.0, which TS 24.380 shares.
type Timers struct {
	EndOfMedia   time.Duration `json:"end_of_media" yaml:"end_of_media"`   // T1
	StopTalking  time.Duration `json:"stop_talking" yaml:"stop_talking"`   // T2
	Grace        time.Duration `json:"grace" yaml:"grace"`                 // T3
	Inactivity   time.Duration `json:"inactivity" yaml:"inactivity"`       // T4
	IdleRepeat   time.Duration `json:"idle_repeat" yaml:"idle_repeat"`     // T7, the first of a growing series
	RevokeRepeat time.Duration `json:"revoke_repeat" yaml:"revoke_repeat"` // T8
	RetryAfter   time.Duration `json:"retry_after" yaml:"retry_after"`     // T9
}

// DefaultTimers returns the customary values.
func DefaultTimers() Timers {
	return Timers{
		EndOfMedia: 4 * time.Second, StopTalking: 30 * time.Second, Grace: 3 * time.Second, Inactivity: 30 * time.Second,
		IdleRepeat: time.Second, RevokeRepeat: time.Second, RetryAfter: 5 * time.Second,
	}
}

// State is a call's floor, as plain data. A zero time is a timer that is not running.
type State struct {
	Timers Timers `json:"timers"`
	Home   Leg    `json:"home,omitempty"` // the leg beyond which the floor is decided
	Only   string `json:"only,omitempty"` // in a broadcast, the one number that may talk

	Burst   *Burst  `json:"burst,omitempty"`
	Queue   []Claim `json:"queue,omitempty"`
	Pending []Claim `json:"pending,omitempty"` // forwarded to the home

	Penalties map[string]time.Time `json:"penalties,omitempty"` // T9, by number

	// These run only while there is no burst.
	SettleAt    time.Time `json:"settle_at,omitzero"` // stop waiting for the home to say what comes next
	IdleAt      time.Time `json:"idle_at,omitzero"`
	IdleRepeats int       `json:"idle_repeats,omitempty"`
	InactiveAt  time.Time `json:"inactive_at,omitzero"`
}

// A Burst is one talker's turn.
type Burst struct {
	Claim
	Granted    time.Time `json:"granted"`
	Confirmed  time.Time `json:"confirmed,omitzero"` // by the home; zero while the talker lacks its leave
	FirstVoice time.Time `json:"first_voice,omitzero"`
	LastVoice  time.Time `json:"last_voice,omitzero"`
	GrantAt    time.Time `json:"grant_at,omitzero"`   // repeat a grant that nobody is asking for any more
	RevokeAt   time.Time `json:"revoke_at,omitzero"`  // T8
	GraceEnds  time.Time `json:"grace_ends,omitzero"` // T3
}

// New returns an idle floor.
func New(timers Timers, now time.Time) State {
	return State{Timers: timers, InactiveAt: now.Add(timers.Inactivity)}
}

// Holder returns the talker, if there is one.
func (s *State) Holder() (Talker, bool) {
	if s.Burst == nil {
		return Talker{}, false
	}
	return s.Burst.Talker, true
}

func (s *State) heldBy(t Talker) bool { return s.Burst != nil && s.Burst.is(t) }

// remote reports whether the talker is beyond the home, which then keeps its time.
func (s *State) remote() bool { return s.Burst != nil && s.Burst.Leg == s.Home }

func find(claims []Claim, t Talker) int {
	return slices.IndexFunc(claims, func(c Claim) bool { return c.is(t) })
}

func remove(claims *[]Claim, i int) Claim {
	c := (*claims)[i]
	*claims = slices.Delete(*claims, i, i+1)
	return c
}
