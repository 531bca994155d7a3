package gateway

import (
	"encoding/json"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/internal/media"
	"trunkgate/internal/position"
)

// An adapter never calls back into the core from within one of the methods
// below, except for Leg.Open and the accessors. Failures are reported later.

// Access is the adapter through which terminals register.
type Access interface {
	// Invite opens the leg and offers it to the terminal.
	Invite(*Leg, Registration) error
	Resumer
	// Counted says how many users are now registered from a contact.
	Counted(c Contact, users int)
	// Kick tells a terminal that its registration has been ended.
	Kick(Registration, Cause)
	// Outdated tells it that its configuration has changed.
	Outdated(Registration)

	// Each of these calls its last argument once, with the terminal's answer.
	Deliver(Registration, Message, func(Cause))
	Order(Registration, Order, func(Cause))
	Locate(reg Registration, by Party, reporting *Reporting, done func(Cause))
	Challenge(reg Registration, by Party, c Challenge, done func(answer string, cause Cause))
	// Regroup sets the Result of each change.
	Regroup(Registration, []*Regrouping, func())
}

// A Resumer goes on with legs that another box had.
type Resumer interface {
	// Resume is given a Session's State. It opens the leg if that is up. Otherwise
	// it tells a peer that is still waiting for an answer that the call has failed.
	Resume(*Leg, json.RawMessage) error
}

// A Router finds the home of a user or a group.
type Router interface {
	// Home returns nil if no home serves the number. Any goroutine may call it.
	Home(number string, address uint32) Home
}

type noRouter struct{}

func (noRouter) Home(string, uint32) Home { return nil }

// A GroupHome is a system beyond a trunk that decides the floor of its groups.
type GroupHome interface {
	Name() string
	Reachable() bool
	// Codecs lists what it can carry, best first.
	Codecs() []media.Codec
	// Invite opens the leg and offers the call to the home.
	Invite(*Leg) error
	Resumer
	// Deliver calls done once, with the home's answer. A message that the home
	// could not carry whole may be refused at once.
	Deliver(m Message, done func(Cause))
}

// A Home authenticates its users too. It reports changes of reach with Gateway.HomeChanged.
type Home interface {
	GroupHome
	// Register takes one step of a user's registration there, and calls done once.
	Register(Enrolment, func(Verdict))
	Deregister(User)
	Report(Party, position.Fix)
}

// An Enrolment asks a home to register a user.
type Enrolment struct {
	User    User
	Groups  []Group // to attach to, the working group first
	Expires time.Duration
	// Answer is the terminal's answer to the challenge that came with Ticket.
	Answer, Ticket string
}

// A Session is an adapter's half of a leg.
type Session interface {
	// Answer accepts a leg that came in, saying whether it has the floor.
	Answer(granted bool)
	// Release refuses, cancels or ends the leg.
	Release(Cause)
	// Floor passes on a notice, or to a home a request.
	Floor(floor.Action)
	// Renewed says that the leg's terminal has registered again, from the same host.
	Renewed(Registration)
	// State returns the dialog and whatever else the adapter needs to resume the leg.
	State() json.RawMessage
}
