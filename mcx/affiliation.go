package mcx

import (
	"cmp"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
)

const (
	maxAffiliations     = 200_000 // for each peer
	maxGuestsInGroup    = 2000
	maxGroupsOfGuest    = 256
	maxTuples           = 256
	maxClients          = 32 // of one user in one group, for each service
	affiliationsKeptAs  = "mcx affiliation "
	untilWithdrawn      = 1<<32 - 1
	longestPublication  = 64
	longestClientString = 128
)

// An affiliation says that a peer's user wants a group's traffic. It lasts while any of its clients does.
type affiliation struct {
	GDN   string `json:"gdn"`
	User  string `json:"user"`
	Peer  string `json:"peer"`
	Group string `json:"group"` // as the peer names it
	// Client and Services sum up Clients. A stored record may have only these.
	Client   string           `json:"client,omitempty"`
	Services []mcbody.Service `json:"services"`
	Clients  []client         `json:"clients,omitempty"`

	expiry *loop.Timer
}

// A client is one of the user's devices, affiliated for one service.
type client struct {
	ID      string         `json:"id"`
	Service mcbody.Service `json:"service"`
	Expires time.Time      `json:"expires"`
}

// upgrade fills in Clients for a stored record that has none.
func (af *affiliation) upgrade(now time.Time) {
	if len(af.Clients) == 0 {
		for _, service := range af.Services {
			af.Clients = append(af.Clients, client{af.Client, service, now.Add(untilWithdrawn * time.Second)})
		}
	}
}

func (af *affiliation) clientsOf(service mcbody.Service) []client {
	return slices.DeleteFunc(slices.Clone(af.Clients), func(c client) bool { return c.Service != service })
}

type affiliations struct {
	byGroup, byUser map[string]map[string]*affiliation
	count           map[string]int // by peer
}

func newAffiliations() affiliations {
	return affiliations{map[string]map[string]*affiliation{}, map[string]map[string]*affiliation{}, map[string]int{}}
}

func link[T comparable](index map[string]map[string]T, key, member string, value T) {
	var zero T
	if index[key] == nil {
		index[key] = map[string]T{}
	}
	if index[key][member] = value; value == zero {
		delete(index[key], member)
	}
	if len(index[key]) == 0 {
		delete(index, key)
	}
}

// put removes one that has no service left.
func (x affiliations) put(af *affiliation) {
	if x.byGroup[af.GDN][af.User] != nil {
		x.count[af.Peer]--
	}
	value := af
	if x.count[af.Peer]++; len(af.Services) == 0 {
		value = nil
		x.count[af.Peer]--
	}
	link(x.byGroup, af.GDN, af.User, value)
	link(x.byUser, af.User, af.GDN, value)
}

func (x affiliations) has(gdn, user string, service mcbody.Service) bool {
	af := x.byGroup[gdn][user]
	return af != nil && slices.Contains(af.Services, service)
}

func (x affiliations) groupURI(gdn, user string) string {
	if af := x.byGroup[gdn][user]; af != nil {
		return af.Group
	}
	return ""
}

// guests lists the group's users of any of those services, at peers that can be reached.
func (a *Adapter) guests(group gateway.Group, services ...mcbody.Service) []gateway.Guest {
	var list []gateway.Guest
	for _, af := range inOrder(a.affiliations.byGroup[group.GDN]) {
		p := a.peerNamed(af.Peer)
		if p.Reachable() && af.Peer != group.Home && slices.ContainsFunc(af.Services, func(s mcbody.Service) bool { return slices.Contains(services, s) }) {
			if guest, cause := p.member(af.User, group); cause == gateway.Done {
				list = append(list, guest)
			}
		}
	}
	return list
}

// Guests is part of gateway.Partners.
func (a *Adapter) Guests(group gateway.Group, messages bool) []gateway.Guest {
	if messages {
		return a.guestsOrBound(group, mcbody.Voice, mcbody.Data)
	}
	return a.guestsOrBound(group, mcbody.Voice)
}

// guestsOrBound serves a bound group's peer as a whole, unless its users affiliate one by one.
func (a *Adapter) guestsOrBound(group gateway.Group, services ...mcbody.Service) []gateway.Guest {
	list := a.guests(group, services...)
	p := a.ownerOf(group.MCID)
	if p != nil && p.Reachable() && p.Name() != group.Home && !slices.ContainsFunc(list, func(g gateway.Guest) bool { return g.Peer == p.Name() }) {
		list = append(list, gateway.Guest{Party: gateway.Party{URI: group.MCID}, Peer: p.Name(), Bound: true})
	}
	return list
}

// setClients replaces an affiliation's clients, and tells whom that concerns. With none left, it ends.
func (a *Adapter) setClients(af *affiliation, clients []client, publication string) {
	before := af.Services
	af.Clients, af.Client, af.Services = clients, "", nil
	for _, c := range clients {
		af.Client = cmp.Or(af.Client, c.ID)
		if !slices.Contains(af.Services, c.Service) {
			af.Services = append(af.Services, c.Service)
		}
	}
	a.affiliations.put(af)
	a.watchExpiry(af)
	if key := affiliationsKeptAs + af.GDN + " " + af.User; len(clients) == 0 {
		a.gw.Keep(key, nil)
	} else {
		a.gw.Keep(key, encode(af))
	}
	a.GroupChanged(af.GDN)
	a.presenceChanged(af, publication)
	if has := slices.Contains(af.Services, mcbody.Voice); has != slices.Contains(before, mcbody.Voice) {
		guest, _ := a.peerNamed(af.Peer).guest(af.User)
		a.gw.Affiliated(guest, af.GDN, has)
	}
	v := a.videos[af.GDN]
	if has := slices.Contains(af.Services, mcbody.Video); v != nil && has != slices.Contains(before, mcbody.Video) {
		v.affiliated(af.User, has)
	}
}

// watchExpiry sets no timer for the usual affiliation, which is published for 136 years.
func (a *Adapter) watchExpiry(af *affiliation) {
	const forEver = 10 * 365 * 24 * time.Hour
	af.expiry.Stop()
	if len(af.Clients) == 0 {
		return
	}
	first := slices.MinFunc(af.Clients, func(x, y client) int { return x.Expires.Compare(y.Expires) }).Expires
	if first.Sub(a.loop.Now()) < forEver {
		af.expiry = a.loop.At(first, func() {
			lapsed := func(c client) bool { return !c.Expires.After(first) }
			a.setClients(af, slices.DeleteFunc(slices.Clone(af.Clients), lapsed), "")
		})
	}
}

func (a *Adapter) dropAffiliations(gdn string) {
	for _, af := range inOrder(a.affiliations.byGroup[gdn]) {
		a.setClients(af, nil, "")
	}
}
