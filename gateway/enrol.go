package gateway

import (
	"maps"
	"slices"
	"time"
)

// Registrations are restored at a home in steps, so that it is not flooded as it comes back.
const (
	enrolStep  = 20
	enrolPause = 20 * time.Millisecond
	enrolRetry = 5 * time.Second
)

// SetWorkGroup records the group that a terminal has selected (YJ/T 43.2
// 9.2.3.3), and tells its home.
func (g *Gateway) SetWorkGroup(mdn, gdn string) Cause {
	r := g.registrations[mdn]
	_, known := g.Directory.Group(gdn)
	switch {
	case r == nil:
		return CauseRegisterAgain
	case r.user.State != Active:
		return CauseBarred
	case !known:
		return CauseUnknownGroup
	case !r.user.InGroup(gdn):
		return CauseNotMember
	}
	if c := g.calls[gdn]; c != nil { // choosing a group is asking to hear it
		delete(c.Declined, r.seat())
		c.invite(r)
	}
	if r.WorkGroup != gdn {
		r.WorkGroup = gdn
		g.replica.mark(registrationsTable, mdn)
		g.enrolSoon(r)
	}
	return Done
}

// HomeForgot reports that a home has lost our registrations.
func (g *Gateway) HomeForgot(home Home) { g.reconcile(home, true) }

// Reenrol registers one user at its home again, if its terminal is here.
func (g *Gateway) Reenrol(mdn string) {
	if r := g.registrations[mdn]; r != nil {
		g.forgetEnrolment(r)
	}
}

func (g *Gateway) forgetEnrolment(r *registration) {
	r.AtHome = false
	g.replica.mark(registrationsTable, r.MDN)
	g.enrolSoon(r)
}

// reconcile tells a home what it has missed, if it can be reached.
func (g *Gateway) reconcile(home Home, forgotten bool) {
	for _, mdn := range slices.Sorted(maps.Keys(g.registrations)) {
		r := g.registrations[mdn]
		if g.homeOf(r.user) == home && (forgotten || !r.AtHome) {
			g.forgetEnrolment(r)
		}
	}
	for _, mdn := range slices.Sorted(maps.Keys(g.departed)) {
		user := g.departed[mdn]
		if home.Reachable() && g.homeOf(user) == home {
			delete(g.departed, mdn)
			home.Deregister(user)
		}
	}
}

// enrolSoon has a user registered at its home again, on its terminal's behalf.
func (g *Gateway) enrolSoon(r *registration) {
	if home := g.homeOf(r.user); home == nil || !home.Reachable() || r.queued {
		return
	}
	r.queued, g.enrolQueue = true, append(g.enrolQueue, r)
	if len(g.enrolQueue) == 1 {
		g.loop.After(0, g.enrolSome)
	}
}

func (g *Gateway) enrolSome() {
	step := g.enrolQueue[:min(enrolStep, len(g.enrolQueue))]
	for _, r := range step {
		switch r.queued = false; {
		case g.registrations[r.MDN] != r:
		case r.enrolling:
			r.enrolAgain = true
		default:
			r.enrolling = true
			g.enrol(r, g.homeOf(r.user), Enrolment{})
		}
	}
	if g.enrolQueue = g.enrolQueue[len(step):]; len(g.enrolQueue) > 0 {
		g.loop.After(enrolPause, g.enrolSome)
	}
}

// enrol takes one step. If the home challenges, the terminal answers through
// system authentication (9.2.9), so its user notices nothing and its calls go on.
func (g *Gateway) enrol(r *registration, home Home, e Enrolment) {
	e.User, e.Groups = r.user, g.attachments(r.user, r.WorkGroup)
	e.Expires = max(r.Expires.Sub(g.loop.Now()), time.Second)
	renewals := r.renewals
	home.Register(e, func(v Verdict) {
		if v.Outcome != Challenged || e.Answer != "" || g.registrations[r.MDN] != r {
			g.enrolled(r, renewals, v)
			return
		}
		g.access.Challenge(r.Registration, Party{}, v.Challenge, func(answer string, cause Cause) {
			if cause == Done && g.registrations[r.MDN] == r && r.renewals == renewals {
				g.enrol(r, home, Enrolment{Answer: answer, Ticket: v.Ticket})
			} else {
				g.enrolled(r, renewals, v)
			}
		})
	})
}

func (g *Gateway) enrolled(r *registration, renewals int, v Verdict) {
	again := r.enrolAgain
	r.enrolling, r.enrolAgain = false, false
	switch {
	case g.registrations[r.MDN] != r:
		return
	case r.renewals != renewals, v.Outcome == NoHome: // the terminal has done it itself, or the home is gone again
	case v.Outcome == Accepted, v.Outcome == Unchecked && r.Method == ByAuC:
		r.AtHome, r.Method = true, ByAuC
		g.replica.mark(registrationsTable, r.MDN)
		if ends := g.loop.Now().Add(v.Expires); ends.Before(r.Expires.Add(-2 * time.Second)) {
			// The terminal will not refresh in time for the home's shorter term.
			r.retry.Stop()
			r.retry = g.loop.After(v.Expires*3/4, func() { g.enrolSoon(r) })
		}
	case v.Outcome == Refused && v.Cause.transient():
		r.retry.Stop()
		r.retry = g.loop.After(enrolRetry, func() { g.enrolSoon(r) })
	case r.AtHome: // only its groups were to be updated, and the next refresh does that too
	case v.Outcome == Refused:
		g.refused.Inc()
		g.Kick(r.MDN, v.Cause)
		return
	default:
		g.Kick(r.MDN, CauseRegisterAgain)
		return
	}
	if again {
		g.enrolSoon(r)
	}
}
