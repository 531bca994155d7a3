package gateway

import (
	"context"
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

// A stateWrite is a state that is in force, and on its way to the store.
type stateWrite struct {
	state State
	// liftsKill says that the user was known to be killed. Without it, a kill
	// that an operator stores meanwhile stands.
	liftsKill bool
}

// setState puts a state in force at once, and calls done when it is stored. If
// the store cannot take it, as in a pair that has lost a box, done is called all
// the same and the state is stored later.
func (g *Gateway) setState(mdn string, state State, done func()) {
	user, known := g.Directory.User(mdn)
	earlier := g.orders.writes[mdn]
	if !known || user.State == state && earlier == nil {
		done()
		return
	}
	write := &stateWrite{state: state, liftsKill: user.State == Killed || earlier != nil && earlier.liftsKill}
	g.orders.writes[mdn] = write
	g.Directory.impose(mdn, state, true)
	g.enforce(update{users: []User{user}})
	g.storeState(mdn, write, done)
}

func (g *Gateway) storeState(mdn string, write *stateWrite, done func()) {
	g.unsaved[mdn].Stop()
	g.unsaved[mdn] = nil
	g.offLoop(func(ctx context.Context) error {
		return g.Directory.amend(ctx, mdn, func(u *User) []Change {
			if u.State != Killed || write.liftsKill {
				u.State = write.state
			}
			return nil
		})
	}, func(err error) {
		switch user, known := g.Directory.User(mdn); {
		case g.orders.writes[mdn] != write:
		case err != nil && known:
			g.unsaved[mdn] = g.loop.After(storeRetry, func() { g.storeState(mdn, write, func() {}) })
		default:
			delete(g.orders.writes, mdn)
			delete(g.unsaved, mdn)
			g.Directory.impose(mdn, write.state, false)
			if stored, _ := g.Directory.User(mdn); known && stored.State != user.State {
				g.enforce(update{users: []User{user}})
			}
		}
		done()
	})
}

func (d *Directory) impose(mdn string, state State, unstored bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if unstored {
		d.imposed[mdn] = state
	} else {
		delete(d.imposed, mdn)
	}
}
