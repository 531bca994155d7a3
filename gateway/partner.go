package gateway

import (
	"strings"
	"unicode"
)

// maxURI is what one field of a floor message holds.
const maxURI = 255

// Partners is the adapter for peers: systems whose users do not register here,
// and are known by URIs. In a call those users are guests.
type Partners interface {
	// Peer returns nil if none has that name. Owner returns the name of the peer
	// that serves a URI, or "". GroupURI is a peer's for a number. Any goroutine may call these.
	Peer(name string) GroupHome
	Owner(uri string) string
	GroupURI(peer, gdn string) string

	// Guests lists who wants a group's calls, or its messages.
	Guests(group Group, messages bool) []Guest
	// Invite opens the leg and offers it to its guest.
	Invite(*Leg) error
	Resumer
	Deliver(Guest, Message, func(Cause))
	Locate(Guest, func(Cause))

	// GroupChanged is about a group's record, its members or their registrations; CallChanged about its call's legs.
	GroupChanged(gdn string)
	CallChanged(gdn string)

	// Calls lists those that the adapter runs by itself, and Release ends one.
	Calls() []Call
	Release(call uint32, ending Ending)
}

// A Guest is a peer's user, under the number that it is mapped to. One that is
// Bound is a whole group of the peer's instead.
type Guest struct {
	Party
	Peer  string
	Bound bool
}

// SetPartners names the adapter for peers. Call it before any traffic.
func (g *Gateway) SetPartners(partners Partners) { g.partners = partners }

// CanonicalURI returns the form in which an MC ID is stored and compared, or "" if it is none.
func CanonicalURI(text string) string {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), ":")
	user, host, _ := strings.Cut(rest, "@")
	host, _, _ = strings.Cut(host, ";")
	uri := "sip:" + user + "@" + strings.ToLower(host)
	unfit := func(r rune) bool {
		return r == unicode.ReplacementChar || unicode.IsSpace(r) || !unicode.IsPrint(r) || strings.ContainsRune(`<>"@\`, r)
	}
	if !strings.EqualFold(scheme, "sip") || user == "" || host == "" || len(uri) > maxURI || strings.ContainsFunc(user+host, unfit) {
		return ""
	}
	return uri
}

func (g *Gateway) owner(uri string) string {
	if g.partners == nil || uri == "" {
		return ""
	}
	return g.partners.Owner(uri)
}

// guestAt returns the guest behind a number, if that is mapped to one.
func (g *Gateway) guestAt(user User) (Guest, bool) {
	peer := g.owner(user.MCID)
	return Guest{Party: user.party(), Peer: peer}, peer != ""
}

// MayJoin returns why a guest can have no part in a group, or Done. Who is a
// member of a peer's own group is for that peer to say.
func (g *Gateway) MayJoin(guest Guest, group Group) Cause {
	user, known := g.Directory.User(guest.Number)
	if !known || user.MCID != guest.URI && g.owner(user.MCID) != "" {
		return CauseUnknownUser
	}
	if cause := user.mayTalk(group.GDN); cause != CauseNotMember || g.owner(group.MCID) != guest.Peer {
		return cause
	}
	return Done
}

// PeerChanged reports that a peer has become reachable, or ceased to be.
func (g *Gateway) PeerChanged(peer GroupHome) {
	const kind = "peer_down"
	if peer.Reachable() {
		g.Clear(kind, peer.Name())
	} else {
		g.Raise(Alarm{Kind: kind, Source: peer.Name(), Severity: "major",
			Text: "MC system " + peer.Name() + " does not answer: its users are out of all calls, and its groups work on this side only"})
	}
	g.rejoin(peer)
	for _, c := range g.callsInOrder() {
		if peer.Reachable() {
			c.inviteGuests()
		} else {
			c.releaseLegs(func(l *Leg) Ending { return endingIf(l.Peer == peer.Name(), CauseNetwork, SidePeer) })
		}
	}
}

// ReportGuest takes the position of a guest that has a number of its own.
func (g *Gateway) ReportGuest(guest Guest, p Position) bool {
	user, _ := g.Directory.User(guest.Number)
	if user.MCID != guest.URI || user.NoLocation {
		return false
	}
	g.locate(user, p, p.Received.Truncate(saveLimit.Every).After(g.positions[user.MDN].Received))
	return true
}

// NewCallID returns one for a call that an adapter runs by itself.
func (g *Gateway) NewCallID() uint32 {
	g.lastCall = g.lastCall%(1<<31-1) + 1
	return g.lastCall
}

// UsedCallID keeps NewCallID clear of a call that has been restored.
func (g *Gateway) UsedCallID(id uint32) { g.lastCall = max(g.lastCall, id) }
