package gateway

import (
	"slices"
	"time"
)

// noticeDelay lets several changes to one user share a notice.
const noticeDelay = 200 * time.Millisecond

// An owedNotice tells a terminal to fetch its configuration again (YJ/T 43.2 9.2.3.1).
type owedNotice struct {
	Given time.Time `json:"given"`

	dispatch[Cause]
}

// A notifier is an Access that can say whether its notice arrived.
type notifier interface {
	NotifyOutdated(Registration, func(Cause))
}

// outdate notes that a terminal's configuration has changed. A notice that is
// under way does not count, since the terminal may have fetched already.
func (g *Gateway) outdate(mdn string) {
	if g.access == nil {
		return
	}
	g.amendArrears(mdn, func(a *arrears) { a.Notice = &owedNotice{Given: g.loop.Now()} })
	g.catchUpAfter(noticeDelay, mdn)
}

func (g *Gateway) sendNotice(r *registration, notice *owedNotice) {
	reg := r.Registration
	if !notice.begin(reg.Contact) {
		return
	}
	answered := func(cause Cause) {
		notice.end(reg.Contact)
		switch {
		case g.owedTo(reg.MDN).Notice != notice:
		case missed(cause), cause == CauseBusy, cause == CauseAbnormal:
			g.catchUpAfter(catchUpRetry, reg.MDN)
		default:
			g.amendArrears(reg.MDN, func(a *arrears) { a.Notice = nil })
			g.followUp(reg.MDN, cause)
		}
	}
	if access, ok := g.access.(notifier); ok {
		access.NotifyOutdated(reg, answered)
		return
	}
	g.access.Outdated(reg)
	answered(Done)
}

// reviewLists outdates a user's configuration if an edit has changed it.
func (g *Gateway) reviewLists(old, user User) {
	rights := user.NoGroupCalls != old.NoGroupCalls || user.NoLocation != old.NoLocation
	before, after := old.AllGroups(), user.AllGroups()
	untold := func(gdn string) bool {
		return old.InGroup(gdn) != user.InGroup(gdn) && !g.justRegrouped(user.MDN, gdn)
	}
	regrouped := !slices.Equal(before, after) && slices.ContainsFunc(slices.Concat(before, after), untold)
	if g.registrations[user.MDN] == nil && len(after) > 0 {
		// The answer to its next REGISTER will say so, in GrpUpdate.
		regrouped = false
	}
	if rights || regrouped || user.Name != old.Name {
		g.outdate(user.MDN)
	}
}
