package mcx

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

const (
	maxAffiliations     = 200_000 // for each peer
	maxGuestsInGroup    = 2000
	maxGroupsOfGuest    = 256
	maxTuples           = 256
	affiliationsKeptAs  = "mcx affiliation "
	untilWithdrawn      = 1<<32 - 1
	longestPublication  = 64
	longestClientString = 128
)

// An affiliation says that a peer's user wants a group's traffic. It lasts until it is withdrawn.
type affiliation struct {
	GDN      string           `json:"gdn"`
	User     string           `json:"user"`
	Peer     string           `json:"peer"`
	Group    string           `json:"group"` // as the peer names it
	Client   string           `json:"client,omitempty"`
	Services []mcbody.Service `json:"services"`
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
	for _, af := range a.affiliations.byGroup[group.GDN] {
		p := a.peerNamed(af.Peer)
		if p.Reachable() && af.Peer != group.Home && slices.ContainsFunc(af.Services, func(s mcbody.Service) bool { return slices.Contains(services, s) }) {
			if guest, cause := p.member(af.User, group); cause == gateway.Done {
				list = append(list, guest)
			}
		}
	}
	return list
}

// Guests is part of gateway.Partners. A bound group's peer is served as a whole, unless its users affiliate one by one.
func (a *Adapter) Guests(group gateway.Group, messages bool) []gateway.Guest {
	services := []mcbody.Service{mcbody.Voice}
	if messages {
		services = append(services, mcbody.Data)
	}
	list := a.guests(group, services...)
	p := a.ownerOf(group.MCID)
	if p != nil && p.Reachable() && p.Name() != group.Home && !slices.ContainsFunc(list, func(g gateway.Guest) bool { return g.Peer == p.Name() }) {
		list = append(list, gateway.Guest{Party: gateway.Party{URI: group.MCID}, Peer: p.Name(), Bound: true})
	}
	return list
}

func expiresIn(m sip.Message) uint64 {
	if n, err := strconv.ParseUint(sipstack.Header(m, "Expires"), 10, 64); err == nil {
		return min(n, untilWithdrawn)
	}
	return untilWithdrawn
}

func eventIn(m sip.Message) string {
	event, _ := cutParameters(cmp.Or(sipstack.Header(m, "Event"), sipstack.Header(m, "o")))
	return event
}

// A wish is one change that a PUBLISH asks for.
type wish struct {
	group, user, client string
	wanted              bool
}

// wishesIn reads both forms of the document. A client's replaces all of that user's groups.
func (a *Adapter) wishesIn(doc mcbody.Presence, service mcbody.Service, withdrawn bool) []wish {
	var wishes []wish
	entity := gateway.CanonicalURI(doc.Entity)
	_, isGroup := a.groupAt(entity)
	if !isGroup && a.ownerOf(entity) != nil {
		for gdn, af := range a.affiliations.byUser[entity] {
			if a.affiliations.has(gdn, entity, service) {
				wishes = append(wishes, wish{group: af.Group, user: entity})
			}
		}
	}
	for _, t := range doc.Tuples {
		if len(t.Affiliations) == 0 && (isGroup || a.ownerOf(entity) == nil) {
			wishes = append(wishes, wish{group: entity, user: gateway.CanonicalURI(t.ID)})
		}
		for _, af := range t.Affiliations {
			w := wish{entity, gateway.CanonicalURI(t.ID), af.Client, !withdrawn}
			if af.Group != "" && !isGroup {
				w = wish{gateway.CanonicalURI(af.Group), entity, t.ID, !withdrawn}
			}
			wishes = append(slices.DeleteFunc(wishes, func(other wish) bool { return other.group == w.group && other.user == w.user }), w)
		}
	}
	return wishes
}

// published takes affiliations to our groups (the low-altitude standard's 8.4.2): all of them, or none.
func (a *Adapter) published(r request) {
	doc, err := r.body.Presence()
	expires := expiresIn(r.Request)
	if eventIn(r.Request) != "presence" {
		r.answer(badEvent)
		return
	}
	if err != nil && expires == 0 && r.info.Target != "" { // a withdrawal needs no document
		doc, err = mcbody.Presence{Entity: r.info.Target, Tuples: []mcbody.Tuple{{ID: r.info.Caller}}}, nil
	}
	if err != nil || len(doc.Tuples) > maxTuples || len(doc.Publication) > longestPublication {
		r.refuse(gateway.CauseMalformed)
		return
	}
	wishes := a.wishesIn(doc, r.info.Service, expires == 0)
	for _, w := range wishes {
		if v := r.peer.judge(w); v.status != 0 {
			r.answer(v)
			return
		}
	}
	r.Respond(sip.StatusOK, sipstack.With("Expires", strconv.FormatUint(expires, 10)).With("SIP-ETag", strconv.Itoa(int(r.CSeq().SeqNo))))
	for _, w := range wishes {
		r.peer.affiliate(w, r.info.Service, doc.Publication)
	}
}

func (p *peer) judge(w wish) verdict {
	group, known := p.groupAt(w.group)
	guest, cause := p.member(w.user, group)
	x := p.affiliations
	switch {
	case !known:
		return verdictOn(gateway.CauseUnknownGroup)
	case group.Home == p.Name():
		return loopDetected
	case !w.wanted && guest.URI != "":
	case cause != gateway.Done:
		return verdictOn(cause)
	case len(w.client) > longestClientString:
		return verdictOn(gateway.CauseMalformed)
	case x.byGroup[group.GDN][w.user] != nil:
	case len(x.byGroup[group.GDN]) >= maxGuestsInGroup, len(x.byUser[w.user]) >= maxGroupsOfGuest, x.count[p.Name()] >= maxAffiliations:
		return tooManyGroups
	}
	return verdict{}
}

func (p *peer) affiliate(w wish, service mcbody.Service, publication string) {
	group, _ := p.groupAt(w.group)
	af := &affiliation{GDN: group.GDN, User: w.user, Peer: p.Name(), Group: w.group, Client: w.client}
	had := p.affiliations.has(group.GDN, w.user, service)
	if old := p.affiliations.byGroup[group.GDN][w.user]; old != nil {
		af.Services = slices.DeleteFunc(slices.Clone(old.Services), func(s mcbody.Service) bool { return s == service })
		af.Client = cmp.Or(af.Client, old.Client)
	}
	if w.wanted {
		af.Services = append(af.Services, service)
	}
	p.store(af)
	p.presenceChanged(af, publication)
	if guest, _ := p.guest(w.user); service == mcbody.Voice && had != w.wanted {
		p.gw.Affiliated(guest, group.GDN, w.wanted)
	}
	if v := p.videos[group.GDN]; v != nil && service == mcbody.Video && had != w.wanted {
		v.affiliated(w.user, w.wanted)
	}
}

func (a *Adapter) store(af *affiliation) {
	a.affiliations.put(af)
	if key := affiliationsKeptAs + af.GDN + " " + af.User; len(af.Services) == 0 {
		a.gw.Keep(key, nil)
	} else {
		a.gw.Keep(key, encode(af))
	}
	a.GroupChanged(af.GDN)
}

func (a *Adapter) dropAffiliations(gdn string) {
	for _, af := range slices.Collect(maps.Values(a.affiliations.byGroup[gdn])) {
		af.Services = nil
		a.store(af)
		a.presenceChanged(af, "")
	}
}
