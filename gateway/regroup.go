package gateway

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"trunkgate/internal/audit"
)

// maxOwedRegroupings bounds the orders that wait for one terminal.
const maxOwedRegroupings = 64

// A Regrouping adds a user to a group, takes it out, or renames the group, on a
// dispatcher's or an operator's order (YJ/T 43.2 9.2.3.4).
type Regrouping struct {
	Group  Group `json:"group"` // from a home only GSI and Name; from an operator only GDN and Name
	Remove bool  `json:"remove,omitempty"`
	Result Cause `json:"-"`
	// Modify gives one of the user's groups the name in Group (OprMode 3).
	Modify bool `json:"modify,omitempty"`
	// Overwrite is set in every entry of a list that replaces all of the user's groups (UpdType 0).
	Overwrite bool `json:"overwrite,omitempty"`
	// Waiting says that the change failed with Result, and is sent when the terminal returns or is revived.
	Waiting bool `json:"-"`
}

// An owedRegrouping is one order. A terminal gets its orders one by one, as they were given.
type owedRegrouping struct {
	Changes []Regrouping `json:"changes"`        // as they were given
	Core    string       `json:"core,omitempty"` // empty for an operator's
	By      string       `json:"by"`
	Given   time.Time    `json:"given"`

	storing, cancelled bool
	dispatch[[]Regrouping]
}

func (o *owedRegrouping) overwrites() bool { return len(o.Changes) > 0 && o.Changes[0].Overwrite }

// fail tells whoever waits that none of the changes has been made.
func (o *owedRegrouping) fail(cause Cause) {
	giver := o.takeGiver()
	if giver == nil {
		return
	}
	results := slices.Clone(o.Changes)
	for i := range results {
		results[i].Result, results[i].Waiting = cause, !o.cancelled
	}
	giver(results)
}

// Regroup tells the terminal, stores what it accepted, and calls done with each
// Result set. A group that is not provisioned is made, and goes with its last
// member. A change that the terminal misses is made when it has accepted it.
func (g *Gateway) Regroup(mdn string, from Home, list []Regrouping, done func([]Regrouping)) {
	g.regroup(mdn, &owedRegrouping{Core: from.Name(), By: from.Name()}, list, done)
}

// RegroupAs is Regroup on the order of an operator, who may name any group.
func (g *Gateway) RegroupAs(operator, mdn string, list []Regrouping, done func([]Regrouping)) {
	g.regroup(mdn, &owedRegrouping{By: operator}, list, done)
}

func (g *Gateway) regroup(mdn string, order *owedRegrouping, given []Regrouping, done func([]Regrouping)) {
	list := g.vetRegroupings(mdn, order.Core, given)
	var places []int // where each of the order's changes is in the list
	for i := range list {
		if list[i].Result == Done {
			places = append(places, i)
			order.Changes = append(order.Changes, given[i])
		}
	}
	finish := func(results []Regrouping) {
		for n, result := range results {
			list[places[n]].Result, list[places[n]].Waiting = result.Result, result.Waiting
		}
		g.Audit("regroup", order.By, mdn, describeResults(list), nil)
		if slices.ContainsFunc(list, func(c Regrouping) bool { return c.Waiting }) {
			g.orders.missed.Inc()
			g.WhenKept(func() { done(list) })
		} else {
			done(list)
		}
	}
	if len(places) == 0 {
		finish(nil)
		return
	}
	order.Given, order.giver = g.loop.Now(), finish
	switch r := g.registrations[mdn]; {
	case !g.queueRegrouping(mdn, order):
		g.orders.dropped.Inc()
		order.cancelled = true
		order.fail(CauseNoResources)
	case r == nil:
		order.fail(CauseOffline)
	case r.user.State != Active:
		order.fail(CauseBarred)
	default:
		g.sendRegrouping(r)
	}
}

// queueRegrouping reports whether there was room. An order that is given again,
// because it was missed, takes the place of the first.
func (g *Gateway) queueRegrouping(mdn string, order *owedRegrouping) bool {
	queue := slices.Clone(g.owedTo(mdn).Regroupings)
	for len(queue) > 0 {
		last := queue[len(queue)-1]
		busy := last.underWay || last.storing || last.giver != nil
		if busy || !order.overwrites() && !slices.Equal(last.Changes, order.Changes) {
			break
		}
		queue = queue[:len(queue)-1]
	}
	if len(queue) >= maxOwedRegroupings {
		return false
	}
	queue = append(queue, order)
	g.amendArrears(mdn, func(a *arrears) { a.Regroupings = queue })
	return true
}

// sendRegrouping sends the oldest order. It is vetted again, since it may have waited long.
func (g *Gateway) sendRegrouping(r *registration) {
	reg, order := r.Registration, g.owedTo(r.MDN).Regroupings[0]
	if order.storing || !order.begin(reg.Contact) {
		return
	}
	list := g.vetRegroupings(reg.MDN, order.Core, order.Changes)
	var asked []*Regrouping
	for i := range list {
		if list[i].Result == Done {
			asked = append(asked, &list[i])
		}
	}
	answered := func() {
		order.end(reg.Contact)
		g.settleRegrouping(reg.MDN, order, list)
	}
	if len(asked) == 0 {
		answered()
		return
	}
	g.access.Regroup(reg, asked, answered)
}

// settleRegrouping stores what the terminal has accepted, and keeps what it has missed.
func (g *Gateway) settleRegrouping(mdn string, order *owedRegrouping, list []Regrouping) {
	if order.storing || !slices.Contains(g.owedTo(mdn).Regroupings, order) {
		if _, known := g.Directory.User(mdn); known && order.cancelled {
			g.outdate(mdn) // The terminal may have made changes that will not be stored.
		}
		return
	}
	if len(list) != len(order.Changes) { // Another attempt, to another flow, has made a part of it.
		g.missRegroupings(mdn, CauseNoAnswer)
		return
	}
	var left []Regrouping
	miss := Done
	for i, change := range list {
		if missed(change.Result) {
			miss, list[i].Waiting = change.Result, true
			left = append(left, order.Changes[i])
		}
	}
	if miss != Done && (order.overwrites() || len(left) == len(list)) {
		g.missRegroupings(mdn, miss)
		return
	}
	order.storing = true
	actor := ""
	if order.Core == "" {
		actor = order.By
	}
	accepted := slices.ContainsFunc(list, func(c Regrouping) bool { return c.Result == Done })
	if !accepted {
		g.concludeRegrouping(mdn, order, list, left, miss)
		return
	}
	g.offLoop(func(ctx context.Context) error {
		apply := func(u *User) []Change { return g.Directory.regroup(u, list) }
		return g.Directory.amend(audit.As(ctx, actor), mdn, apply)
	}, func(err error) {
		for i := range list {
			if err != nil && list[i].Result == Done {
				list[i].Result = CauseAbnormal
			}
		}
		g.concludeRegrouping(mdn, order, list, left, miss)
	})
}

func (g *Gateway) concludeRegrouping(mdn string, order *owedRegrouping, list, left []Regrouping, miss Cause) {
	giver := order.takeGiver()
	// The terminal's list may now differ from ours: it has a change that could not be stored,
	// or a part of a new list, or it refuses an order that it obeyed when its answer was lost.
	inDoubt := slices.ContainsFunc(list, func(c Regrouping) bool {
		unstored := c.Result == CauseAbnormal || c.Result == CauseConflict || c.Result == CauseNoResources
		return unstored || c.Result != Done && !c.Waiting && (giver == nil || c.Overwrite)
	})
	order.storing, order.Changes = false, left
	g.amendArrears(mdn, func(a *arrears) {
		a.Regroupings = slices.DeleteFunc(slices.Clone(a.Regroupings), func(o *owedRegrouping) bool {
			return len(o.Changes) == 0
		})
	})
	if _, known := g.Directory.User(mdn); known && inDoubt {
		g.outdate(mdn)
	}
	if giver != nil {
		giver(list)
	} else {
		g.Audit("regroup", order.By, mdn, "on its return: "+describeResults(list), nil)
	}
	switch r := g.registrations[mdn]; {
	case miss != Done:
		g.missRegroupings(mdn, miss)
	case r == nil:
		g.missRegroupings(mdn, CauseOffline)
	case r.user.State != Active:
		g.missRegroupings(mdn, CauseBarred)
	case len(g.owedTo(mdn).Regroupings) > 0:
		g.sendRegrouping(r)
	default:
		g.followUp(mdn, Done)
	}
}

// missRegroupings tells the givers of all the orders in a terminal's queue that these have to wait.
func (g *Gateway) missRegroupings(mdn string, cause Cause) {
	for _, order := range g.owedTo(mdn).Regroupings {
		order.fail(cause)
	}
	g.catchUpAfter(catchUpRetry, mdn)
}

// storingRegrouping returns the order that a terminal has just accepted, while that is being stored.
func (g *Gateway) storingRegrouping(mdn string) *owedRegrouping {
	if queue := g.owedTo(mdn).Regroupings; len(queue) > 0 && queue[0].storing {
		return queue[0]
	}
	return nil
}

// justRegrouped reports whether a change to one of a user's groups comes from
// that order, so that its terminal needs no notice of it.
func (g *Gateway) justRegrouped(mdn, gdn string) bool {
	order := g.storingRegrouping(mdn)
	return order != nil && slices.ContainsFunc(order.Changes, func(c Regrouping) bool {
		return c.Overwrite || g.resolveRegrouping(order.Core, c).GDN == gdn
	})
}

func (c Regrouping) describe() string {
	verb := "add"
	switch {
	case c.Overwrite:
		verb = "set"
	case c.Remove:
		verb = "remove"
	case c.Modify:
		verb = "rename"
	}
	return verb + " " + cmp.Or(c.Group.GDN, "address "+strconv.FormatUint(uint64(c.Group.GSI), 10))
}

func describeRegrouping(list []Regrouping) string {
	parts := make([]string, len(list))
	for i, change := range list {
		parts[i] = change.describe()
	}
	return strings.Join(parts, ", ")
}

func describeResults(list []Regrouping) string {
	parts := make([]string, len(list))
	for i, change := range list {
		parts[i] = change.describe() + " " + change.Result.outcome()
		if change.Waiting {
			parts[i] += " (waits)"
		}
	}
	return strings.Join(parts, ", ")
}
