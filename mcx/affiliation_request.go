package mcx

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

const statusConditionFailed = 412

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

// A wish is what a PUBLISH asks for one user in one group: these clients, and no others.
type wish struct {
	group, user string
	clients     []client
}

// wishesOfServer reads the document that a server sends about a group. Each tuple lists all of a user's clients.
func (p *peer) wishesOfServer(doc mcbody.Presence, like client, withdrawn bool) []wish {
	var wishes []wish
	for _, t := range doc.Tuples {
		w := wish{group: p.called(doc.Entity), user: p.canonical(t.ID)}
		for _, af := range t.Affiliations {
			like.ID = af.Client
			if !withdrawn && !slices.Contains(w.clients, like) {
				w.clients = append(w.clients, like)
			}
		}
		wishes = append(wishes, w)
	}
	return wishes
}

// wishesOfClient reads the document about a user. Each tuple lists all of one client's
// groups, and the user's other clients keep theirs. With no tuple, nothing is left.
func (p *peer) wishesOfClient(doc mcbody.Presence, like client, withdrawn bool) []wish {
	user, byGroup := p.canonical(doc.Entity), map[string]*wish{}
	replaced := func(c client) bool {
		return len(doc.Tuples) == 0 || slices.ContainsFunc(doc.Tuples, func(t mcbody.Tuple) bool { return t.ID == c.ID })
	}
	for gdn, af := range p.affiliations.byUser[user] {
		if clients := af.clientsOf(like.Service); slices.ContainsFunc(clients, replaced) {
			byGroup[gdn] = &wish{af.Group, user, slices.DeleteFunc(clients, replaced)}
		}
	}
	for _, t := range doc.Tuples {
		like.ID = t.ID
		for _, wanted := range t.Affiliations {
			uri := p.called(wanted.Group)
			gdn := p.numberOf(uri)
			if byGroup[gdn] == nil {
				byGroup[gdn] = &wish{group: uri, user: user}
				if af := p.affiliations.byUser[user][gdn]; af != nil {
					byGroup[gdn].clients = af.clientsOf(like.Service)
				}
			}
			if w := byGroup[gdn]; !withdrawn && len(w.clients) <= maxClients && !slices.Contains(w.clients, like) {
				w.clients = append(w.clients, like)
			}
		}
	}
	var wishes []wish
	for _, w := range inOrder(byGroup) {
		wishes = append(wishes, *w)
	}
	return wishes
}

// aboutUser tells the two forms of the document apart.
func (p *peer) aboutUser(doc mcbody.Presence) bool {
	if _, isGroup := p.groupAt(p.called(doc.Entity)); isGroup {
		return false
	}
	for _, t := range doc.Tuples {
		if len(t.Affiliations) > 0 {
			return t.Affiliations[0].Group != ""
		}
	}
	return p.ownerOf(p.canonical(doc.Entity)) != nil
}

// published takes affiliations to our groups (the low-altitude standard's 8.4.2): all of them, or none.
func (a *Adapter) published(r request) {
	if eventIn(r.Request) != presenceEvent {
		r.answer(badEvent)
		return
	}
	expires := expiresIn(r.Request)
	like := client{Service: r.info.Service, Expires: a.loop.Now().Add(time.Duration(expires) * time.Second)}
	doc, err := r.body.Presence()
	tag := sipstack.Header(r.Request, "SIP-If-Match")
	var wishes []wish
	switch bare := r.body.Find(mcbody.PresenceType) == nil; {
	case bare && expires == 0 && r.info.Target != "": // A withdrawal needs no document.
		doc = mcbody.Presence{Entity: r.info.Target}
		wishes = []wish{{group: r.info.Target, user: r.info.Caller}}
		if r.peer.aboutUser(doc) {
			wishes = r.peer.wishesOfClient(doc, like, true)
		}
	case bare && tag != "":
		r.refreshPublication(tag, like.Expires)
		return
	case err != nil || len(doc.Tuples) > maxTuples || len(doc.Publication) > longestPublication:
		r.refuse(gateway.CauseMalformed)
		return
	case r.peer.aboutUser(doc):
		wishes = r.peer.wishesOfClient(doc, like, expires == 0)
	default:
		wishes = r.peer.wishesOfServer(doc, like, expires == 0)
	}
	for _, w := range wishes {
		if v := r.peer.judge(w); v.status != 0 {
			r.answer(v)
			return
		}
	}
	for _, w := range wishes {
		r.peer.affiliate(w, r.info.Service, doc.Publication)
	}
	// The peer will not publish again once it has its 200, so the other box must know by then.
	r.Hold()
	a.gw.WhenKept(func() { r.acceptPublication(a.entityTag(r.info.Service, wishes)) })
}

func (r request) acceptPublication(tag string) {
	expires := strconv.FormatUint(expiresIn(r.Request), 10)
	r.Respond(sip.StatusOK, sipstack.With("Expires", expires).With("SIP-ETag", tag))
}

// entityTag spells out what was published, so that it costs no memory and either box can read it.
// It has room for one affiliation. A refresh of several is answered 412, and the peer publishes them anew.
func (a *Adapter) entityTag(service mcbody.Service, wishes []wish) string {
	text := string(service)
	if len(wishes) == 1 {
		text += " " + a.numberOf(wishes[0].group) + " " + wishes[0].user
	}
	return base64.RawURLEncoding.EncodeToString([]byte(text))
}

// refreshPublication prolongs or removes what an entity tag stands for (RFC 3903 4.3 and 4.5).
func (r request) refreshPublication(tag string, until time.Time) {
	p := r.peer
	text, _ := base64.RawURLEncoding.DecodeString(tag) // What is no tag of ours matches nothing.
	name, rest, _ := strings.Cut(string(text), " ")
	gdn, user, _ := strings.Cut(rest, " ")
	service, af := mcbody.Service(name), p.affiliations.byGroup[gdn][user]
	if !p.affiliations.has(gdn, user, service) || af.Peer != p.Name() {
		r.answer(verdict{status: statusConditionFailed})
		return
	}
	w := wish{group: af.Group, user: user}
	if until.After(p.loop.Now()) {
		for _, c := range af.clientsOf(service) {
			w.clients = append(w.clients, client{c.ID, service, until})
		}
	}
	r.acceptPublication(tag)
	p.affiliate(w, service, "")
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
	case len(w.clients) == 0 && guest.URI != "":
	case cause != gateway.Done:
		return verdictOn(cause)
	case slices.ContainsFunc(w.clients, func(c client) bool { return len(c.ID) > longestClientString }):
		return verdictOn(gateway.CauseMalformed)
	case len(w.clients) > maxClients:
		return tooManyGroups
	case x.byGroup[group.GDN][w.user] != nil:
	case len(x.byGroup[group.GDN]) >= maxGuestsInGroup, len(x.byUser[w.user]) >= maxGroupsOfGuest,
		x.count[p.Name()] >= maxAffiliations:
		return tooManyGroups
	}
	return verdict{}
}

func (p *peer) affiliate(w wish, service mcbody.Service, publication string) {
	group, _ := p.groupAt(w.group)
	af := p.affiliations.byGroup[group.GDN][w.user]
	if af == nil {
		af = &affiliation{GDN: group.GDN, User: w.user, Peer: p.Name()}
	}
	af.Group = w.group
	others := slices.DeleteFunc(slices.Clone(af.Clients), func(c client) bool { return c.Service == service })
	p.setClients(af, append(others, w.clients...), publication)
}
