package gateway

import (
	"net/netip"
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

// Contact is where a terminal is.
type Contact struct {
	Transport string         `json:"transport"`
	Remote    netip.AddrPort `json:"remote"` // as seen, not as claimed
	URI       string         `json:"uri"`
	Connected bool           `json:"connected,omitempty"` // by a connection, which no other box can take over
	BehindNAT bool           `json:"behind_nat,omitempty"`
}

type contactKey struct {
	transport string
	remote    netip.AddrPort
}

func (c Contact) key() contactKey { return contactKey{c.Transport, c.Remote} }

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
	// Patience is how long it may go without a heartbeat. It is zero until the first one.
	Patience time.Duration `json:"patience,omitempty"`
}

type registration struct {
	Registration
	user                            User
	legs                            []*Leg // its own, not its relay's
	timer, notice, retry            *loop.Timer
	messages, reports, savedReports rate.Bucket

	renewals                      int // how often the terminal has registered; it outdates an enrolment under way
	queued, enrolling, enrolAgain bool
	stranded                      bool // it was on a connection to another box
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

// RegisteredAt returns the users who registered from an address.
func (g *Gateway) RegisteredAt(transport string, remote netip.AddrPort) []string {
	return slices.Clone(g.byContact[contactKey{transport, remote}])
}

// place adds a user to those at a contact, or removes it.
func (g *Gateway) place(c Contact, mdn string, there bool) {
	users := g.byContact[c.key()]
	if i, found := slices.BinarySearch(users, mdn); there && !found {
		users = slices.Insert(users, i, mdn)
	} else if found && !there {
		users = slices.Delete(users, i, i+1)
	}
	if g.byContact[c.key()] = users; len(users) == 0 {
		delete(g.byContact, c.key())
	}
	g.access.Counted(c, len(users))
}

// Bind records a registration that has been authenticated, and invites the
// user to the calls that are running. The terminal must have had its answer.
func (g *Gateway) Bind(reg Registration) {
	user, ok := g.Directory.User(reg.MDN)
	if !ok || user.State == Killed {
		return
	}
	g.registered.Inc()
	delete(g.departed, reg.MDN)
	r := g.registrations[reg.MDN]
	if r != nil && r.stranded && r.Device == reg.Device && r.Contact.Remote.Addr() == reg.Contact.Remote.Addr() {
		// Its connection went with the other box, but its calls have gone on.
		g.place(r.Contact, r.MDN, false)
		g.place(reg.Contact, r.MDN, true)
	} else if r != nil && r.Contact.key() != reg.Contact.key() {
		// Either the terminal has moved, and nobody is left to hear this, or
		// another has its number, and it must not register again in turn.
		if r.Device != reg.Device {
			g.access.Kick(r.Registration, CauseDeregistered)
		}
		g.unbind(r, Ending{CauseDeregistered, SideTerminal})
		r = nil
	}
	if r == nil {
		r, reg.Since = &registration{}, g.loop.Now()
		g.registrations[reg.MDN] = r
		g.place(reg.Contact, reg.MDN, true)
		g.log.Info("registered", "mdn", reg.MDN, "from", reg.Contact.Remote, "method", reg.Method)
	} else {
		reg.Since = r.Since
		g.renewLegs(r, reg)
	}
	if reg.AtHome = reg.Method == ByAuC; !user.InGroup(reg.WorkGroup) {
		reg.WorkGroup = ""
	}
	r.Registration, r.user, r.stranded = reg, user, false
	g.replica.mark(registrationsTable, r.MDN)
	g.presenceChanged(r.user)
	r.renewals++
	r.retry.Stop()
	g.watch(r)
	g.offerCalls(r, nil)
}

func (g *Gateway) presenceChanged(user User) {
	if g.partners != nil {
		for _, gdn := range user.AllGroups() {
			g.partners.GroupChanged(gdn)
		}
	}
}

func (g *Gateway) renewLegs(r *registration, reg Registration) {
	legs := slices.Clone(r.legs)
	for _, gdn := range r.user.AllGroups() {
		if c := g.calls[gdn]; c != nil && r.stranded && r.Relay != "" && r.legIn(c) != nil {
			legs = append(legs, r.legIn(c))
		}
	}
	for _, l := range legs {
		l.session.Renewed(reg)
		l.changed()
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
		g.offerCalls(r, nil)
	}
}

func (g *Gateway) watch(r *registration) {
	due := r.Expires
	if lapses := g.loop.Now().Add(r.Patience); r.Patience > 0 && lapses.Before(due) {
		due = lapses
	}
	r.timer.Stop()
	r.timer = g.loop.At(due, func() { g.Deregister(r.MDN, Ending{CauseNoAnswer, SideTerminal}) })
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
