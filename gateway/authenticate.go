package gateway

import (
	"net/netip"
	"slices"
	"time"

	"trunkgate/internal/loop"
)

const (
	// maxAttempts bounds the registrations that are under way at homes.
	maxAttempts = 50_000
	// challengeTime is how long a terminal has to answer a challenge.
	challengeTime = 32 * time.Second
)

// Outcome is where a step of authentication leads.
type Outcome int

// The outcomes.
const (
	Refused Outcome = iota
	Challenged
	Accepted
	// Unchecked is a home accepting a user without a challenge. It never
	// reaches a terminal's adapter.
	Unchecked
	// NoHome means that the home cannot be asked, so a password may stand in
	// (YJ/T 43.2 6 b).
	NoHome
)

// A Challenge is the part of an authentication vector that a terminal may see
// (YJ/T 43.2 13.2 f). The expected answer and the tokens have no place here.
type Challenge struct{ Rand, Sequence, NetworkCode string }

// A Verdict is a home's word on a registration.
type Verdict struct {
	Outcome Outcome
	Cause   Cause // Refused; with NoHome, the refusal for a user who has no password

	Challenge Challenge // Challenged
	Ticket    string    // Challenged: the home's own, to be given back

	Confirmation, Arc string        // Accepted: TSConfCode and TSArc
	Expires           time.Duration // Accepted
}

// An Application is one REGISTER from a terminal.
type Application struct {
	User      User
	Contact   Contact
	WorkGroup string
	Expires   time.Duration
	Answer    string // to the challenge that this contact was last given
}

// Attempts are kept by contact, so that a stranger who names a user disturbs
// neither its registration nor its attempt.
type attemptKey struct {
	mdn string
	contactKey
}

type attempt struct {
	ticket    string
	workGroup string // the second REGISTER need not repeat it
	void      bool   // the user has moved to the radio side since it began
	timer     *loop.Timer
}

func (g *Gateway) homeOf(u User) Home { return g.router.Home(u.MDN, u.ISI) }

// Authenticate relays one step of a registration to the user's home and calls
// done once, perhaps at once. After Accepted, the adapter answers and calls Bind.
// A WorkGroup that the application leaves out is filled in from earlier ones.
func (g *Gateway) Authenticate(a *Application, done func(Verdict)) {
	home := g.homeOf(a.User)
	key := attemptKey{a.User.MDN, a.Contact.key()}
	anyPort := attemptKey{a.User.MDN, contactKey{remote: netip.AddrPortFrom(a.Contact.Remote.Addr(), 0)}}
	earlier := g.attempts[key]
	if earlier != nil && a.WorkGroup == "" {
		a.WorkGroup = earlier.workGroup
	}
	if r := g.registrations[a.User.MDN]; r != nil && a.WorkGroup == "" {
		a.WorkGroup = r.WorkGroup
	}
	switch {
	case g.stopping:
		done(Verdict{Cause: CauseShutdown})
		return
	case g.shutOut(a.User):
		done(Verdict{Cause: CauseBarred})
		return
	case home == nil:
		done(Verdict{Outcome: NoHome, Cause: CauseAuthentication})
		return
	case !home.Reachable():
		done(Verdict{Outcome: NoHome, Cause: CauseNetwork})
		return
	case len(g.attempts) >= maxAttempts, !g.attemptRate.Take(anyPort, g.loop.Now()):
		g.throttled.Inc()
		done(Verdict{Cause: CauseCongestion})
		return
	}
	e := Enrolment{User: a.User, Groups: g.attachments(a.User, a.WorkGroup), Expires: a.Expires}
	if earlier != nil {
		if earlier.timer.Stop(); earlier.ticket != "" && a.Answer != "" {
			e.Answer, e.Ticket = a.Answer, earlier.ticket
		}
	}
	this := &attempt{workGroup: a.WorkGroup}
	g.attempts[key] = this
	home.Register(e, func(v Verdict) {
		if g.attempts[key] == this {
			if this.ticket = v.Ticket; v.Outcome == Challenged {
				this.timer = g.loop.After(challengeTime, func() { delete(g.attempts, key) })
			} else {
				delete(g.attempts, key)
			}
		}
		if this.void && v.Outcome != Challenged {
			v = Verdict{Cause: CauseDeregistered}
		}
		done(g.judge(a, home, v))
	})
}

// judge checks a home's verdict against what may have changed meanwhile.
func (g *Gateway) judge(a *Application, home Home, v Verdict) Verdict {
	if v.Outcome == Accepted || v.Outcome == Unchecked {
		r := g.registrations[a.User.MDN]
		user, known := g.Directory.User(a.User.MDN)
		switch refresh := r != nil && r.Method == ByAuC && r.Contact.key() == a.Contact.key(); {
		case g.stopping:
			v = Verdict{Cause: CauseShutdown}
		case !known || user.ISI != a.User.ISI || g.shutOut(user):
			v = Verdict{Cause: CauseUnknownUser}
		case v.Outcome == Unchecked && !refresh:
			// Otherwise anybody could take a number that the home still knows.
			g.log.Warn("a core accepted a new terminal without a challenge; refused, see allow_unauthenticated", "core", home.Name(), "mdn", user.MDN)
			v = Verdict{Cause: CauseAuthentication}
		default:
			v.Outcome = Accepted
		}
		if v.Outcome == Refused && r == nil {
			home.Deregister(a.User)
		}
	}
	if v.Outcome == Refused {
		g.refused.Inc()
		g.log.Info("registration refused", "mdn", a.User.MDN, "from", a.Contact.Remote, "cause", v.Cause)
	}
	return v
}

// attachments lists the user's groups that have radios.
func (g *Gateway) attachments(u User, workGroup string) []Group {
	var groups []Group
	for _, gdn := range u.AllGroups() {
		switch group, _ := g.Directory.Group(gdn); {
		case group.Home != homePDT && g.followerOf(group) == nil:
		case gdn == workGroup:
			groups = slices.Insert(groups, 0, group)
		default:
			groups = append(groups, group)
		}
	}
	return groups
}
