package gateway

import (
	"slices"
	"time"
)

// orderPatience is how long an order may go unanswered before it is stored with
// its token. One that is answered sooner never reaches a disk. If the box dies
// within that time, the core has had no answer and repeats its request.
const orderPatience = 2 * time.Second

// An Order is a dispatcher's stun, kill or revive.
type Order struct {
	State State
	By    Party
	// Token is the AuC's, for the terminal to check. It is a secret, and is kept
	// only until the terminal has answered.
	Token string
}

// Name is the order's verb.
func (o Order) Name() string {
	return map[State]string{Active: "revive", Stunned: "stun", Killed: "kill"}[o.State]
}

// An owedOrder is the latest stun, kill or revive of a user, which replaces any before it.
type owedOrder struct {
	State State     `json:"state,omitempty"`
	By    Party     `json:"by"`
	Token string    `json:"token"`
	Given time.Time `json:"given"`
	// IfRefused is the state that holds if the terminal refuses the order.
	IfRefused State `json:"if_refused,omitempty"`

	overdue bool // It is stored.
	dispatch[Cause]
}

func (o *owedOrder) order() Order { return Order{State: o.State, By: o.By, Token: o.Token} }

// revocableKill reports whether this is a kill that nothing has made final yet.
func (o *owedOrder) revocableKill() bool {
	return o != nil && o.State == Killed && o.IfRefused != Killed
}

// Obey carries out an order and calls done with the terminal's answer.
//
// A stun holds whatever the terminal answers, since a stolen one would simply
// refuse. Only the terminal can check a token, so a kill that it refuses holds
// as a stun, and a revive that it refuses changes nothing. An order that it
// misses holds in full, and is sent when it returns. Until a kill has arrived, a
// revive withdraws it.
func (g *Gateway) Obey(mdn string, o Order, done func(Cause)) {
	user, known := g.Directory.User(mdn)
	earlier := g.owedTo(mdn).Order
	dead := user.State == Killed && !earlier.revocableKill()
	refuse := func(cause Cause) {
		g.Audit(o.Name(), o.By.Number, mdn, cause.outcome(), nil)
		done(cause)
	}
	switch {
	case !known:
		refuse(CauseUnknownCalled)
		return
	case dead && o.State != Killed, earlier.revocableKill() && o.State == Stunned:
		refuse(CauseBarred)
		return
	}
	owed := &owedOrder{State: o.State, By: o.By, Token: o.Token, Given: g.loop.Now(), IfRefused: Stunned}
	switch {
	case dead:
		owed.IfRefused = Killed
	case o.State == Active && earlier != nil && earlier.State == Active:
		owed.IfRefused = earlier.IfRefused
	case o.State == Active && user.State == Active:
		owed.IfRefused = Active
	}
	owed.giver = done
	g.amendArrears(mdn, func(a *arrears) { a.Order = owed })

	reg, online := g.Registration(mdn)
	if !online {
		g.settleOrder(mdn, owed, CauseOffline)
		return
	}
	owed.begin(reg.Contact)
	if o.State == Active {
		g.askOrder(reg, owed)
		return
	}
	// A kill begins as a stun, which keeps the registration for the case that it is refused.
	g.setState(mdn, Stunned, func() {
		if latest := g.owedTo(mdn).Order; latest != nil && latest.State == owed.State {
			g.askOrder(reg, owed)
		} else {
			g.settleOrder(mdn, owed, CauseConflict)
		}
	})
}

func (g *Gateway) sendOrder(reg Registration, owed *owedOrder) {
	if owed.begin(reg.Contact) {
		g.askOrder(reg, owed)
	}
}

func (g *Gateway) askOrder(reg Registration, owed *owedOrder) {
	patience := g.loop.After(orderPatience, func() { g.storeOrder(reg.MDN, owed) })
	g.access.Order(reg, owed.order(), func(cause Cause) {
		patience.Stop()
		owed.end(reg.Contact)
		before, _ := g.Directory.User(reg.MDN)
		g.settleOrder(reg.MDN, owed, cause)
		if after, _ := g.Directory.User(reg.MDN); before.State == Killed && after.State == Stunned {
			// It was refused its registration for a kill that has not happened.
			g.access.Kick(reg, CauseRegisterAgain)
		}
	})
}

func (g *Gateway) storeOrder(mdn string, owed *owedOrder) {
	owed.overdue = true
	g.keepArrears(mdn)
}

// settleOrder puts in force what follows from a terminal's answer or its silence.
func (g *Gateway) settleOrder(mdn string, owed *owedOrder, cause Cause) {
	latest, giver := g.owedTo(mdn).Order, owed.takeGiver()
	report := func(outcome string) {
		if giver != nil {
			g.Audit(owed.order().Name(), owed.By.Number, mdn, outcome, nil)
			giver(cause)
		} else if !missed(cause) {
			g.Audit(owed.order().Name(), owed.By.Number, mdn, "on its return: "+outcome, nil)
		}
	}
	conclude := func(state State, outcome string) {
		g.amendArrears(mdn, func(a *arrears) { a.Order = nil })
		g.setState(mdn, state, func() {
			report(outcome)
			g.followUp(mdn, cause)
		})
	}
	user, _ := g.Directory.User(mdn)
	switch {
	case cause == Done && owed.State == Killed: // The handset is dead, whatever was ordered since.
		conclude(Killed, cause.outcome())
	case cause == Done && latest != nil && latest.State == owed.State: // or a repeat of it
		conclude(owed.State, cause.outcome())
	case latest != owed:
		if cause == Done && owed.State == Active && user.State != Active {
			cause = CauseBarred
		}
		report(cause.outcome())
	case missed(cause):
		if giver != nil {
			g.orders.missed.Inc()
		}
		g.storeOrder(mdn, owed)
		g.setState(mdn, owed.State, func() {
			g.followUp(mdn, cause)
			if giver != nil {
				g.WhenKept(func() { report(cause.outcome() + "; holds, and waits for the terminal") })
			}
		})
	case owed.State == Killed && owed.IfRefused == Stunned:
		conclude(Stunned, cause.outcome()+"; holds as a stun")
	default:
		conclude(owed.IfRefused, cause.outcome())
	}
}

// shutOut reports whether a user is refused before it has authenticated. A killed
// one whose handset has not had the kill may prove who it is, so that the token
// goes to that handset and to nobody else.
func (g *Gateway) shutOut(u User) bool {
	if u.State != Killed {
		return false
	}
	owed := g.owedTo(u.MDN).Order
	return owed == nil || owed.State != Killed
}

// finishKill sends its kill to a handset that has authenticated, and has been refused its registration.
func (g *Gateway) finishKill(reg Registration) {
	user, _ := g.Directory.User(reg.MDN)
	if home := g.homeOf(user); home != nil && reg.Method == ByAuC {
		home.Deregister(user)
	}
	if !g.shutOut(user) {
		g.sendOrder(reg, g.owedTo(reg.MDN).Order)
	}
}

// reviewOrders drops what an operator's edit has overruled. Setting the state is
// how a replaced handset is put in service, and the new one must not be killed.
func (g *Gateway) reviewOrders(old, user User, exists bool) {
	switch {
	case g.orders.owed[old.MDN] == nil:
	case !exists:
		g.CancelOrders(old.MDN)
		g.amendArrears(old.MDN, func(a *arrears) { a.Notice = nil })
	case user.ISI != old.ISI, user.State != old.State && g.orders.writes[old.MDN] == nil:
		g.amendArrears(old.MDN, func(a *arrears) { a.Order = nil })
	}
	if exists && g.groupsWereSet(old, user) {
		g.overruleRegroupings(old.MDN)
	}
}

// groupsWereSet reports whether a user's own groups differ by more than those that have been deleted.
func (g *Gateway) groupsWereSet(old, user User) bool {
	deleted := func(gdn string) bool {
		_, found := g.Directory.Group(gdn)
		return !found
	}
	return !slices.Equal(user.Groups, slices.DeleteFunc(slices.Clone(old.Groups), deleted))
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
