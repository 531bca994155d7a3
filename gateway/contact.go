package gateway

import (
	"net/netip"
	"slices"
	"time"
)

// reconnectTime is how long a terminal in a call has to come back after its connection has closed.
const reconnectTime = 32 * time.Second

// Contact is where a terminal is.
type Contact struct {
	Transport string         `json:"transport"`
	Remote    netip.AddrPort `json:"remote"` // as seen by us or by its proxy, not as claimed
	URI       string         `json:"uri"`
	Connected bool           `json:"connected,omitempty"` // by a connection, which no other box can take over
	BehindNAT bool           `json:"behind_nat,omitempty"`
	// SentBy is where the terminal believes that it is.
	SentBy netip.AddrPort `json:"sent_by,omitzero"`
	// ListenPort is where it takes requests, if it sends from another port.
	ListenPort uint16 `json:"listen_port,omitempty"`
	// Asked is the gateway's address that it writes to, where there are several.
	Asked netip.Addr `json:"asked,omitzero"`
	// Proxy is its outbound proxy, if any, and Path the route through that (RFC 3327).
	Proxy netip.AddrPort `json:"proxy,omitzero"`
	Path  string         `json:"path,omitempty"`
}

type contactKey struct {
	transport     string
	remote, proxy netip.AddrPort
}

func (c Contact) key() contactKey { return contactKey{c.Transport, c.Remote, c.Proxy} }

// RegisteredAt returns the users who registered straight from an address.
func (g *Gateway) RegisteredAt(transport string, remote netip.AddrPort) []string {
	return slices.Clone(g.byContact[contactKey{transport: transport, remote: remote}])
}

// place adds a user to those at a contact, or removes it.
func (g *Gateway) place(c Contact, mdn string, there bool) {
	users := g.byContact[c.key()]
	if i, found := slices.BinarySearch(users, mdn); there && !found {
		users = slices.Insert(users, i, mdn)
	} else if found && !there {
		users = slices.Delete(users, i, i+1)
	}
	g.byContact[c.key()] = users
	if len(users) == 0 {
		delete(g.byContact, c.key())
	}
	g.access.Counted(c, len(users))
}

// SameTerminal reports whether a user's two registrations are of one terminal, as far as they tell.
func (r Registration) SameTerminal(other Registration) bool {
	switch {
	case r.Device != "" && other.Device != "":
		return r.Device == other.Device
	case r.IMSI != "" && other.IMSI != "":
		return r.IMSI == other.IMSI
	}
	return r.Device == other.Device || r.Contact.key() == other.Contact.key() || r.Contact.URI == other.Contact.URI
}

// follow takes a registration's legs to where its terminal is now. The caller then stores the new contact.
func (g *Gateway) follow(r *registration, reg Registration) {
	if r.Contact != reg.Contact {
		g.place(r.Contact, r.MDN, false)
		g.place(reg.Contact, r.MDN, true)
	}
	for _, l := range g.legsFor(r) {
		l.session.Renewed(reg)
		l.changed()
	}
}

// legsFor returns a user's own legs, and those on which its relay carries it.
func (g *Gateway) legsFor(r *registration) []*Leg {
	legs := slices.Clone(r.legs)
	if r.Relay == "" {
		return legs
	}
	for _, gdn := range r.user.AllGroups() {
		if c := g.calls[gdn]; c != nil && r.legIn(c) != nil {
			legs = append(legs, r.legIn(c))
		}
	}
	return legs
}

// Disconnected reports that the connection on which a user registered has closed.
// That ends the registration, since behind NAT there is no other way back. But a
// call's voice does not need the connection, so a user in one is given time to return.
func (g *Gateway) Disconnected(mdn string) {
	r := g.registrations[mdn]
	if r == nil {
		return
	}
	if len(g.legsFor(r)) == 0 {
		g.Deregister(mdn, Ending{CauseNetwork, SideTerminal})
		return
	}
	// Whoever is given that port next must not inherit the registration.
	reg := r.Registration
	reg.Contact.Remote = netip.AddrPortFrom(reg.Contact.Remote.Addr(), 0)
	g.follow(r, reg)
	r.Registration, r.stranded = reg, true
	g.replica.mark(registrationsTable, mdn)
	g.awaitReturn(r)
}

// awaitReturn goes on waiting for as long as the user is in an emergency call.
func (g *Gateway) awaitReturn(r *registration) {
	r.absence = g.loop.After(reconnectTime, func() {
		if slices.ContainsFunc(g.legsFor(r), func(l *Leg) bool { return l.call.Emergency }) {
			g.awaitReturn(r)
		} else {
			g.Deregister(r.MDN, Ending{CauseNetwork, SideTerminal})
		}
	})
}
