package gateway

import (
	"slices"
	"time"

	"trunkgate/internal/loop"
	"trunkgate/internal/rate"
)

// Method is how a terminal proved who it is.
type Method string

// The methods.
const (
	ByDigest Method = "digest"
	ByAuC    Method = "auc"
)

// A Registration says that a user is reachable, as plain data.
type Registration struct {
	MDN     string  `json:"mdn"`
	Contact Contact `json:"contact"`
	Method  Method  `json:"method"`
	// AtHome says that the user's home knows of it.
	AtHome bool `json:"at_home,omitempty"`
	// Relay names the PoC server that it came through, if any.
	Relay     string    `json:"relay,omitempty"`
	WorkGroup string    `json:"work_group,omitempty"`
	Device    string    `json:"device,omitempty"`
	Version   string    `json:"version,omitempty"`
	Since     time.Time `json:"since"`
	Expires   time.Time `json:"expires"`
	// IMSI and GroupChecksum (GrpUpCkm) are as the terminal last gave them.
	IMSI          string `json:"imsi,omitempty"`
	GroupChecksum string `json:"group_checksum,omitempty"`
	// Patience is how long it may go without a heartbeat. It is zero until the first one.
	Patience time.Duration `json:"patience,omitempty"`
}

type registration struct {
	Registration
	user                            User
	legs                            []*Leg // its own, not its relay's
	timer, notice, retry, absence   *loop.Timer
	messages, reports, savedReports rate.Bucket

	renewals                      int // how often the terminal has registered; it outdates an enrolment under way
	queued, enrolling, enrolAgain bool
	stranded                      bool // its connection has closed, or was to another box
}

// Registration returns a user's registration.
func (g *Gateway) Registration(mdn string) (Registration, bool) {
	if r := g.registrations[mdn]; r != nil {
		return r.Registration, true
	}
	return Registration{}, false
}

// Registrations returns all of them, in no order.
func (g *Gateway) Registrations() []Registration {
	list := make([]Registration, 0, len(g.registrations))
	for _, r := range g.registrations {
		list = append(list, r.Registration)
	}
	return list
}

// Bind records a registration that has been authenticated, and invites the
// user to the calls that are running. The terminal must have had its answer.
// A terminal that has only changed its flow keeps its legs.
func (g *Gateway) Bind(reg Registration) {
	user, ok := g.Directory.User(reg.MDN)
	if !ok {
		return
	}
	if user.State == Killed {
		g.finishKill(reg)
		return
	}
	g.registered.Inc()
	delete(g.departed, reg.MDN)
	r := g.registrations[reg.MDN]
	if r != nil && r.Contact.key() != reg.Contact.key() {
		same := r.SameTerminal(reg)
		if !same { // It must not register again in turn.
			g.access.Kick(r.Registration, CauseDeregistered)
		}
		if same && r.Relay == reg.Relay {
			g.log.Info("moved", "mdn", reg.MDN, "from", r.Contact.Remote, "to", reg.Contact.Remote)
		} else {
			g.unbind(r, Ending{CauseDeregistered, SideTerminal})
			r = nil
		}
	}
	if r == nil {
		r, reg.Since = &registration{}, g.loop.Now()
		g.registrations[reg.MDN] = r
		g.place(reg.Contact, reg.MDN, true)
		g.log.Info("registered", "mdn", reg.MDN, "from", reg.Contact.Remote, "method", reg.Method)
	} else {
		reg.Since = r.Since
		g.follow(r, reg)
	}
	reg.AtHome = reg.Method == ByAuC
	if !user.InGroup(reg.WorkGroup) {
		reg.WorkGroup = ""
	}
	r.Registration, r.user, r.stranded = reg, user, false
	g.replica.mark(registrationsTable, r.MDN)
	g.presenceChanged(r.user)
	r.renewals++
	r.retry.Stop()
	r.absence.Stop()
	g.watch(r)
	g.welcome(r)
	g.offerCalls(r, nil)
}

func (g *Gateway) presenceChanged(user User) {
	if g.partners != nil {
		for _, gdn := range user.AllGroups() {
			g.partners.GroupChanged(gdn)
		}
	}
}

// Heartbeat notes that a registered terminal is alive, and gives it that long
// to show it again.
func (g *Gateway) Heartbeat(mdn string, patience time.Duration) {
	if r := g.registrations[mdn]; r != nil {
		if r.Patience != patience { // the heartbeats themselves are not worth replicating
			r.Patience = patience
			g.replica.mark(registrationsTable, mdn)
		}
		g.watch(r)
		g.catchUp(r)
		g.offerCalls(r, nil)
	}
}

func (g *Gateway) watch(r *registration) {
	due := r.Expires
	if lapses := g.loop.Now().Add(r.Patience); r.Patience > 0 && lapses.Before(due) {
		due = lapses
	}
	r.timer.Stop()
	r.timer = g.loop.At(due, func() { g.lapse(r) })
}

// lapse ends a registration that has run out, unless its user is being heard in an emergency call.
func (g *Gateway) lapse(r *registration) {
	const reprieve = 30 * time.Second
	if slices.ContainsFunc(r.legs, func(l *Leg) bool { return l.SpokeInEmergency(reprieve) }) {
		r.timer = g.loop.After(reprieve, func() { g.lapse(r) })
		return
	}
	g.Deregister(r.MDN, Ending{CauseNoAnswer, SideTerminal})
}

// Kick ends a registration and tells the terminal why.
func (g *Gateway) Kick(mdn string, cause Cause) {
	if r := g.registrations[mdn]; r != nil {
		g.Deregister(mdn, Ending{cause, SideGateway})
		g.access.Kick(r.Registration, cause)
	}
}

// Deregister ends a registration here and at the user's home.
func (g *Gateway) Deregister(mdn string, ending Ending) {
	r := g.registrations[mdn]
	if r == nil {
		return
	}
	g.unbind(r, ending)
	switch home := g.homeOf(r.user); {
	case home == nil:
	case !home.Reachable():
		g.departed[mdn] = r.user
	case r.Method == ByAuC || r.enrolling:
		home.Deregister(r.user)
	}
}

func (g *Gateway) unbind(r *registration, ending Ending) {
	g.log.Info("deregistered", "mdn", r.MDN, "cause", ending.Cause, "side", ending.Side)
	r.timer.Stop()
	r.notice.Stop()
	r.retry.Stop()
	r.absence.Stop()
	delete(g.registrations, r.MDN)
	g.presenceChanged(r.user)
	g.replica.mark(registrationsTable, r.MDN)
	g.place(r.Contact, r.MDN, false)
	for _, l := range slices.Clone(r.legs) {
		l.release(Ending{CauseDeregistered, ending.Side})
	}
	g.reviewRelay(r, r.user.AllGroups(), Ending{CauseDeregistered, ending.Side})
	for _, gdn := range r.user.AllGroups() {
		if c := g.calls[gdn]; c != nil {
			delete(c.Declined, r.MDN)
		}
	}
}

// offerCalls is late entry: it invites a user to its groups' running calls.
func (g *Gateway) offerCalls(r *registration, except *call) {
	for _, gdn := range r.user.AllGroups() {
		if c := g.calls[gdn]; c != nil && c != except {
			c.invite(r)
		}
	}
}
