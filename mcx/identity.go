package mcx

import (
	"cmp"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

func splitURI(uri string) (user, domain string) {
	user, domain, _ = strings.Cut(strings.TrimPrefix(uri, "sip:"), "@")
	return user, domain
}

func (a *Adapter) ownerOf(uri string) *peer {
	_, domain := splitURI(uri)
	return a.byDomain[domain]
}

// Owner is part of gateway.Partners.
func (a *Adapter) Owner(uri string) string {
	if p := a.ownerOf(uri); p != nil {
		return p.Name()
	}
	return ""
}

// GroupURI is part of gateway.Partners.
func (a *Adapter) GroupURI(peer, gdn string) string {
	return "sip:" + gdn + "@" + a.peerNamed(peer).settings.Domains[0]
}

func (a *Adapter) ours(number string) string { return "sip:" + number + "@" + a.config.Domain }

func (a *Adapter) uriOf(p gateway.Party) string { return cmp.Or(p.URI, a.ours(p.Number)) }

func (a *Adapter) uriOfGroup(g gateway.Group) string { return cmp.Or(g.MCID, a.ours(g.GDN)) }

// numberOf returns the number that a URI is mapped to or spells, or "".
func (a *Adapter) numberOf(uri string) string {
	if number := a.gw.Directory.NumberOf(uri); number != "" {
		return number
	}
	if user, domain := splitURI(uri); domain == a.config.Domain {
		number, _, _ := strings.Cut(user, ";") // A telephone number may have parameters.
		return strings.TrimPrefix(number, "+86")
	}
	return ""
}

func (a *Adapter) groupAt(uri string) (gateway.Group, bool) {
	return a.gw.Directory.Group(a.numberOf(uri))
}

// groupIn finds the group that a request is about: in its body, or by the session identity that we gave out.
func (a *Adapter) groupIn(r request) (gateway.Group, bool) {
	for _, uri := range []string{r.info.Group, r.target()} {
		if group, ok := a.groupAt(uri); ok {
			return group, true
		}
	}
	if r.Recipient.UriParams.Has("call") {
		return a.gw.Directory.Group(r.Recipient.User)
	}
	return gateway.Group{}, false
}

// partyAt names whoever is behind a URI. A peer's user that is not mapped has
// its peer's fallback number, or none, and shows its own name.
func (a *Adapter) partyAt(uri string) gateway.Party {
	if party, isGroup, known := a.gw.Directory.Recipient(a.numberOf(uri)); known && !isGroup {
		return party
	}
	name, _ := splitURI(uri)
	party := gateway.Party{Name: name, URI: uri}
	if p := a.ownerOf(uri); p != nil {
		if user, ok := a.gw.Directory.User(p.settings.Fallback); ok {
			party.Number, party.Address = user.MDN, user.ISI
		}
	}
	return party
}

// shownAs is partyAt for somebody whom a home has admitted, and who must have a number to be shown.
func (a *Adapter) shownAs(uri string, group gateway.Group) gateway.Party {
	party := a.partyAt(uri)
	party.Number = cmp.Or(party.Number, group.GDN)
	return party
}

// guest checks that the peer may speak for a user.
func (p *peer) guest(uri string) (gateway.Guest, gateway.Cause) {
	guest := gateway.Guest{Party: p.partyAt(uri), Peer: p.Name()}
	user, _ := p.gw.Directory.User(guest.Number)
	switch {
	case p.ownerOf(uri) != p:
		return gateway.Guest{}, gateway.CauseNotPermitted
	case user.State != gateway.Active:
		return guest, gateway.CauseBarred
	}
	return guest, gateway.Done
}

// member checks that too, and the user's right to take part in a group.
func (p *peer) member(uri string, group gateway.Group) (gateway.Guest, gateway.Cause) {
	guest, cause := p.guest(uri)
	return guest, cmp.Or(cause, p.gw.MayJoin(guest, group))
}

// elsewhere finds the peer's user that a request is for, by either of its names.
func (a *Adapter) elsewhere(target string) (string, *peer) {
	if user, ok := a.gw.Directory.User(a.numberOf(target)); ok {
		if _, registered := a.gw.Registration(user.MDN); registered || user.State != gateway.Active {
			return "", nil
		}
		target = user.MCID
	}
	return target, a.ownerOf(target)
}

const icsiPrefix = "urn:urn-7:3gpp-service.ims.icsi."

// A feature names a service, or one of MCData's, in feature tags and ICSIs.
type feature string

const (
	shortData feature = "mcdata.sds"
	fileData  feature = "mcdata.fd"
)

func serviceIn(icsi string) mcbody.Service {
	for _, s := range []mcbody.Service{mcbody.Video, mcbody.Data} {
		if strings.HasPrefix(icsi, icsiPrefix+string(s)) {
			return s
		}
	}
	return mcbody.Voice
}

func (f feature) tags() (service, icsi string) {
	return "+g.3gpp." + string(f), `+g.3gpp.icsi-ref="` + strings.ReplaceAll(icsiPrefix, ":", "%3A") + string(f) + `"`
}

// content returns the headers that steer a request to the service, with a body.
func (f feature) content(body ...mcbody.Part) sipstack.Content {
	service, icsi := f.tags()
	return sipstack.With("Accept-Contact", "*;"+service+";require;explicit").With("Accept-Contact", "*;"+icsi+";require;explicit").
		With("P-Asserted-Service", icsiPrefix+string(f)).WithBody(mcbody.Body(body).Join())
}
