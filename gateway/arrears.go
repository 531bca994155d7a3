package gateway

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/rate"
)

const (
	// arrearsKeptAs begins the key of each user's arrears among the kept records.
	// Those are replicated, but are in no backup, listing or audit entry, which
	// is why a token may be there.
	arrearsKeptAs = "owed/"
	// catchUpRetry is the pause before a registered terminal that stays silent is tried again.
	catchUpRetry = 30 * time.Second
)

// An orderBook holds what terminals have still to be told.
type orderBook struct {
	owed   map[string]*arrears
	writes map[string]*stateWrite // the latest of each user, until it is stored
	sweeps rate.Bucket            // of radios' old positions

	missed, dropped *counter.Counter
}

func newOrderBook(counters *counter.Set) orderBook {
	return orderBook{
		owed:    map[string]*arrears{},
		writes:  map[string]*stateWrite{},
		missed:  counters.Counter("orders_missed"),
		dropped: counters.Counter("orders_dropped"),
	}
}

// arrears are what one terminal has not answered yet. An order is entered here
// before it is sent, and leaves when the terminal accepts or refuses it.
type arrears struct {
	Order       *owedOrder        `json:"order,omitempty"`
	Reporting   *owedLocate       `json:"reporting,omitempty"`
	Pull        *owedLocate       `json:"pull,omitempty"`
	Regroupings []*owedRegrouping `json:"regroupings,omitempty"` // oldest first
	Notice      *owedNotice       `json:"notice,omitempty"`
}

func (a arrears) empty() bool {
	return a.Order == nil && a.Reporting == nil && a.Pull == nil && len(a.Regroupings) == 0 && a.Notice == nil
}

// A dispatch is the sending of one owed thing, whose outcome is a T.
type dispatch[T any] struct {
	underWay bool
	to       Contact
	// giver waits for the first outcome. It is nil afterwards, and after a takeover.
	giver func(T)
}

// begin reports whether a request should be sent. One that is under way is
// repeated by SIP itself, but only to where the terminal was.
func (d *dispatch[T]) begin(to Contact) bool {
	if d.underWay && d.to == to {
		return false
	}
	d.underWay, d.to = true, to
	return true
}

func (d *dispatch[T]) end(to Contact) {
	if d.to == to {
		d.underWay = false
	}
}

// takeGiver returns who waits for the outcome, if anybody still does.
func (d *dispatch[T]) takeGiver() func(T) {
	giver := d.giver
	d.giver = nil
	return giver
}

// missed reports whether a request failed on its way, so that the terminal has
// neither accepted nor refused it. A proxy or a trunk answers for a terminal
// that it cannot reach with 408, 480 or 503.
func missed(cause Cause) bool {
	return cause == CauseOffline || cause == CauseNoAnswer || cause == CauseNetwork || cause == CauseCongestion
}

// owedTo returns a copy of a user's arrears, which may be empty.
func (g *Gateway) owedTo(mdn string) arrears {
	if a := g.orders.owed[mdn]; a != nil {
		return *a
	}
	return arrears{}
}

// amendArrears changes a user's arrears, and replicates them.
func (g *Gateway) amendArrears(mdn string, change func(*arrears)) {
	a := g.owedTo(mdn)
	change(&a)
	if a.empty() {
		delete(g.orders.owed, mdn)
	} else {
		g.orders.owed[mdn] = &a
	}
	g.keepArrears(mdn)
}

func (g *Gateway) keepArrears(mdn string) {
	a, key := g.owedTo(mdn), arrearsKeptAs+mdn
	if a.Order != nil && !a.Order.overdue {
		a.Order = nil
	}
	var record json.RawMessage
	if !a.empty() {
		record, _ = json.Marshal(a) // Plain data cannot fail to encode.
	}
	if !slices.Equal(record, g.kept[key]) {
		g.Keep(key, record)
	}
}

// restoreOrders takes over the arrears that the box before this one left.
func (g *Gateway) restoreOrders() {
	for key, record := range g.Kept(arrearsKeptAs) {
		mdn := strings.TrimPrefix(key, arrearsKeptAs)
		_, known := g.Directory.User(mdn)
		var a arrears
		if json.Unmarshal(record, &a) != nil || !known || slices.Contains(a.Regroupings, nil) {
			g.orders.dropped.Inc()
			g.Keep(key, nil)
			continue
		}
		if a.Order != nil {
			a.Order.overdue = true
		}
		g.orders.owed[mdn] = &a
	}
	if len(g.orders.owed) == 0 {
		return
	}
	g.loop.After(0, func() { // by when the registrations are back
		for _, mdn := range slices.Sorted(maps.Keys(g.orders.owed)) {
			g.catchUpAfter(noticeDelay, mdn)
		}
	})
}

// welcome follows each registration.
func (g *Gateway) welcome(r *registration) {
	if r.user.State == Stunned && r.renewals <= 1 {
		// It is refused the configuration that a terminal fetches as it starts.
		g.outdate(r.MDN)
	}
	g.catchUp(r)
}

// catchUp sends a terminal what it has missed. Call it at each sign of life.
func (g *Gateway) catchUp(r *registration) {
	if g.orders.owed[r.MDN] == nil || g.stopping {
		return
	}
	a := g.owedTo(r.MDN)
	if a.Order != nil {
		g.sendOrder(r.Registration, a.Order)
	}
	for _, owed := range []*owedLocate{a.Reporting, a.Pull} {
		if owed != nil {
			g.sendLocate(r, owed)
		}
	}
	switch {
	case a.Order != nil, r.user.State != Active: // A stunned handset takes no lists.
	case len(a.Regroupings) > 0:
		g.sendRegrouping(r)
	case a.Notice != nil:
		g.sendNotice(r, a.Notice)
	}
}

// catchUpAfter does so later, if the terminal is registered and is owed anything.
func (g *Gateway) catchUpAfter(pause time.Duration, mdn string) {
	r := g.registrations[mdn]
	if r == nil {
		return
	}
	r.notice.Stop()
	if g.orders.owed[mdn] != nil {
		r.notice = g.loop.After(pause, func() { g.catchUp(r) })
	}
}

// followUp goes on to the next thing that is owed, after a request has ended with that cause.
func (g *Gateway) followUp(mdn string, cause Cause) {
	if missed(cause) {
		g.catchUpAfter(catchUpRetry, mdn)
	} else {
		g.catchUpAfter(0, mdn)
	}
}

// A WaitingOrder is one that a terminal has not answered yet. It holds no token.
type WaitingOrder struct {
	MDN string `json:"mdn"`
	// Order is stun, kill, revive, reporting, locate, regroup or update_lists.
	Order  string    `json:"order"`
	By     string    `json:"by"`
	Given  time.Time `json:"given"`
	Detail string    `json:"detail"`
}

// WaitingOrders returns those of the given users, or of all if none is given.
// A user's are in the order of delivery.
func (g *Gateway) WaitingOrders(users ...string) []WaitingOrder {
	if len(users) == 0 {
		users = slices.SortedFunc(maps.Keys(g.orders.owed), compareNumbers)
	}
	list := []WaitingOrder{}
	for _, mdn := range users {
		a := g.owedTo(mdn)
		if o := a.Order; o != nil {
			list = append(list, WaitingOrder{MDN: mdn, Order: o.order().Name(), By: o.By.Number, Given: o.Given})
		}
		for _, l := range []*owedLocate{a.Reporting, a.Pull} {
			if l != nil && !l.lapsed(g.loop.Now()) {
				list = append(list, WaitingOrder{MDN: mdn, Order: l.name(), By: l.By.Number, Given: l.Given})
			}
		}
		for _, r := range a.Regroupings {
			list = append(list, WaitingOrder{mdn, "regroup", r.By, r.Given, describeRegrouping(r.Changes)})
		}
		if a.Notice != nil {
			list = append(list, WaitingOrder{MDN: mdn, Order: "update_lists", Given: a.Notice.Given})
		}
	}
	return list
}

// CancelOrders withdraws what waits for a terminal, and reports whether there
// was anything. A stun stays in force, and a kill that had not arrived holds as a
// stun, so that it can be revived. A notice that its lists have changed stays, since they have.
func (g *Gateway) CancelOrders(mdn string) bool {
	a := g.owedTo(mdn)
	g.amendArrears(mdn, func(left *arrears) { *left = arrears{Notice: a.Notice} })
	cancelRegroupings(a.Regroupings)
	if a.Order.revocableKill() {
		g.setState(mdn, Stunned, func() {})
	}
	a.Notice = nil
	return !a.empty()
}

func cancelRegroupings(orders []*owedRegrouping) {
	for _, r := range orders {
		r.cancelled = true
		if !r.storing {
			r.fail(CauseCancelled)
		}
	}
}

// overruleRegroupings drops those that wait, once the user's groups have been set by other means.
func (g *Gateway) overruleRegroupings(mdn string) {
	waiting := g.owedTo(mdn).Regroupings
	ownDoing := slices.ContainsFunc(waiting, func(r *owedRegrouping) bool { return r.storing })
	if len(waiting) > 0 && !ownDoing {
		g.orders.dropped.Add(len(waiting))
		g.amendArrears(mdn, func(a *arrears) { a.Regroupings = nil })
		cancelRegroupings(waiting)
	}
}
