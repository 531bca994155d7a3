package gateway

import (
	"context"
	"slices"
	"time"
)

const storeRetry = 2 * time.Second

// State is whether a user may use the service (YJ/T 43.2 9.2.10).
type State string

// The states. A stunned user keeps only registration, authentication and
// location, and can be revived or killed. A killed user keeps nothing.
const (
	Active  State = ""
	Stunned State = "stunned"
	Killed  State = "killed"
)

// An Order is a dispatcher's stun, kill or revive.
type Order struct {
	State State
	By    Party
	Token string // the AuC's, for the terminal to check; never kept
}

// Name is the order's verb.
func (o Order) Name() string {
	return map[State]string{Active: "revive", Stunned: "stun", Killed: "kill"}[o.State]
}

// Obey carries out an order and calls done with the terminal's answer.
//
// A stun or a kill is stored first and holds whatever the terminal answers,
// since a stolen one would simply refuse. A revive holds unless the terminal
// refuses it, which says that the token was wrong.
func (g *Gateway) Obey(mdn string, o Order, done func(Cause)) {
	user, _ := g.Directory.User(mdn)
	reg, online := g.Registration(mdn)
	finish := func(cause Cause) {
		g.Audit(o.Name(), o.By.Number, mdn, cause.outcome(), nil)
		done(cause)
	}
	tell := func(then func(Cause)) {
		if online {
			g.access.Order(reg, o, then)
		} else {
			then(CauseOffline)
		}
	}
	switch {
	case user.State == Killed && o.State != Killed:
		finish(CauseBarred)
	case o.State != Active:
		g.setState(mdn, o.State, func() { tell(finish) })
	default:
		g.revive(mdn, tell, finish)
	}
}

func (g *Gateway) revive(mdn string, tell func(func(Cause)), finish func(Cause)) {
	g.reviving[mdn] = true
	tell(func(cause Cause) {
		overtaken := !g.reviving[mdn] // by a stun, while the terminal was slow
		delete(g.reviving, mdn)
		if overtaken || !slices.Contains([]Cause{Done, CauseOffline, CauseNoAnswer}, cause) {
			finish(cause)
			return
		}
		g.setState(mdn, Active, func() { finish(cause) })
	})
}

// setState stores a state and then calls done. If the store cannot take it, as
// in a pair that has lost a box, it is put in force at once and stored later.
func (g *Gateway) setState(mdn string, state State, done func()) {
	delete(g.reviving, mdn)
	g.unsaved[mdn].Stop()
	delete(g.unsaved, mdn)
	g.offLoop(func(ctx context.Context) error {
		return g.Directory.amend(ctx, mdn, func(u *User) []Change {
			if u.State != Killed {
				u.State = state
			}
			return nil
		})
	}, func(err error) {
		user, known := g.Directory.User(mdn)
		if user.State == Killed {
			state = Killed
		}
		g.Directory.impose(mdn, state, err != nil && known)
		if g.unsaved[mdn].Stop(); err != nil && known {
			g.unsaved[mdn] = g.loop.After(storeRetry, func() { g.setState(mdn, state, func() {}) })
		}
		g.enforce(update{users: []User{user}})
		done()
	})
}

func (d *Directory) impose(mdn string, state State, unstored bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if delete(d.imposed, mdn); unstored {
		d.imposed[mdn] = state
	}
}

// Challenge relays a home's own authentication of a terminal (YJ/T 43.2 9.2.9).
func (g *Gateway) Challenge(mdn string, by Party, c Challenge, done func(answer string, cause Cause)) {
	if reg, ok := g.Registration(mdn); ok {
		g.access.Challenge(reg, by, c, done)
	} else {
		done("", CauseOffline)
	}
}

// MovedAway reports that a dual-mode terminal has registered on the radio side.
// The home is not told to deregister it: that would undo the new registration.
func (g *Gateway) MovedAway(mdn string) {
	for key, a := range g.attempts {
		a.void = a.void || key.mdn == mdn
	}
	delete(g.departed, mdn)
	if r := g.registrations[mdn]; r != nil {
		g.unbind(r, Ending{CauseDeregistered, SideHome})
		g.access.Kick(r.Registration, CauseDeregistered)
	}
}
