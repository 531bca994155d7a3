package mcx

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/sipstack"
)

const (
	// rememberTime is how long a message is known, for its copies and its reports.
	rememberTime  = time.Hour
	maxRemembered = 100_000
)

// recent remembers keys, and forgets the older half when it is full.
type recent struct{ young, old map[string]time.Time }

func (r *recent) add(key string, until time.Time) {
	if len(r.young) >= maxRemembered/2 || r.young == nil {
		r.old, r.young = r.young, map[string]time.Time{}
	}
	delete(r.old, key)
	r.young[key] = until
}

func (r *recent) has(key string, now time.Time) bool {
	return now.Before(r.young[key]) || now.Before(r.old[key])
}

// An original is a peer's MESSAGE, ready to be addressed anew.
type original struct {
	feature feature
	info    mcbody.Info
	parts   mcbody.Body // all but the info and the recipient list
}

func (original) Original() {}

func originalOf(r request, f feature) original {
	return original{f, r.info, slices.DeleteFunc(slices.Clone(r.body), func(p mcbody.Part) bool {
		return p.Type == r.info.Service.InfoType() || p.Type == mcbody.RecipientsType
	})}
}

// to addresses it: to a user, to a user in a group, or to a group.
func (o original) to(user, group string) sipstack.Content {
	info, body := o.info, o.parts
	switch info.Target, info.Group = cmp.Or(user, group), group; {
	case user == "":
		info.Group = ""
	case group == "":
		body = append(mcbody.Body{mcbody.RecipientPart(user)}, body...)
	}
	return o.feature.content(append(mcbody.Body{info.Part()}, body...)...)
}

// message sorts a MESSAGE.
func (a *Adapter) message(r request) {
	raw := r.body.Find(mcdata.SignallingType)
	signalling, err := mcdata.Decode(raw)
	switch {
	case raw == nil && (r.info.Service != mcbody.Data || r.info.Alert != "" || len(r.body.LocationParts()) > 0):
		a.notice(r)
	case raw == nil, signalling.Type == mcdata.ShortData && r.body.Find(mcdata.PayloadType) == nil:
		r.answer(bodiesMissing)
	case err != nil && !errors.Is(err, mcdata.ErrProtected), signalling.Type == mcdata.Data:
		r.refuse(gateway.CauseMalformed)
	case signalling.Type != mcdata.ShortData && signalling.Type != mcdata.File:
		a.reported(r, signalling)
	default:
		if err != nil { // only the clients can read its ID
			sum := sha256.Sum256(raw)
			signalling.ID = mcdata.ID(sum[:])
		}
		a.data(r, signalling)
	}
}

// data takes short data or the notice of a file (the low-altitude standard's 8.7).
func (a *Adapter) data(r request, signalling mcdata.Message) {
	r.info.Service = mcbody.Data
	group, isGroup := a.groupIn(r)
	key := signalling.ID.String()
	// A home sends a copy for each of our users. The first has served them all.
	if isGroup && a.seen.has(key, a.loop.Now()) {
		r.refuse(gateway.Done)
		return
	}
	from, cause := a.sender(r, group)
	if cause != gateway.Done {
		r.refuse(cause)
		return
	}
	if isGroup {
		r.alertWithin(group)
	}
	o := originalOf(r, shortData)
	if signalling.Type == mcdata.File {
		if v := r.peer.share(&o, signalling); v.status != 0 {
			r.answer(v)
			return
		}
	}
	m := gateway.Message{From: from, Peer: r.peer.Name(), Original: o, Urgent: r.info.Emergency == mcbody.True}
	a.render(&m, signalling, r.body)
	receipt := func(by gateway.Party, cause gateway.Cause) { r.report(signalling, by, group, cause) }
	switch user, next := a.elsewhere(r.target()); {
	case isGroup:
		m.Receipt = receipt
		a.toGroup(r, m, group, key)
	case next != nil:
		m.To = a.partyAt(user)
		sent := a.loop.Now()
		r.relay(next, o.to(user, ""), func(cause gateway.Cause) { a.gw.ConcludeMessage(m, sent, byPeer(cause)) })
	default:
		a.toUser(r, m, receipt)
	}
}

// sender checks a message's. A group's home answers for any user but ours.
func (a *Adapter) sender(r request, group gateway.Group) (gateway.Party, gateway.Cause) {
	_, domain := splitURI(r.info.Caller)
	if group.Home == r.peer.Name() && domain != a.config.Domain {
		return a.shownAs(r.info.Caller, group), gateway.Done
	}
	guest, cause := r.peer.guest(r.info.Caller)
	if group.GDN != "" && cause == gateway.Done {
		if cause = a.gw.MayJoin(guest, group); cause == gateway.CauseNotSubscribed { // that is about calls
			if user, _ := a.gw.Directory.User(guest.Number); user.InGroup(group.GDN) {
				cause = gateway.Done
			}
		}
	}
	return guest.Party, cause
}

func (a *Adapter) toGroup(r request, m gateway.Message, group gateway.Group, key string) {
	var from gateway.GroupHome
	if group.Home == r.peer.Name() {
		from = r.peer
	}
	m.To, m.ToGroup, _ = a.gw.Directory.Recipient(group.GDN)
	a.seen.add(key, a.loop.Now().Add(rememberTime))
	r.Hold()
	a.gw.Send(m, from, func(d gateway.Delivery) {
		if d.Cause != gateway.Done {
			a.seen.add(key, time.Time{}) // it may be sent again
		}
		r.conclude(d.Cause)
	})
}

// toUser answers only once the terminal or the radio's core has.
func (a *Adapter) toUser(r request, m gateway.Message, receipt func(gateway.Party, gateway.Cause)) {
	to, _, known := a.gw.Directory.Recipient(a.numberOf(r.target()))
	switch {
	case !known && (r.info.Group != "" || r.info.Kind == "group-sds" || r.info.Kind == "group-fd"):
		r.refuse(gateway.CauseUnknownGroup)
	case !known && r.namesNobody() && m.Original.(original).feature == fileData:
		r.answer(noFileTarget)
	case !known && r.namesNobody():
		r.answer(noShortDataTarget)
	case !known:
		r.refuse(gateway.CauseUnknownCalled)
	case m.From.Number == "":
		r.refuse(gateway.CauseUnknownUser)
	default:
		m.To = to
		r.Hold()
		a.gw.Send(m, nil, func(d gateway.Delivery) {
			r.conclude(d.Cause)
			receipt(to, d.Cause)
		})
	}
}

// relay passes a request to another peer, and its answer back. done may be nil.
func (r request) relay(to *peer, content sipstack.Content, done func(gateway.Cause)) {
	if to == r.peer {
		r.answer(loopDetected)
	} else {
		r.pass(to, content, done)
	}
}

func (r request) pass(to *peer, content sipstack.Content, done func(gateway.Cause)) {
	r.Hold()
	to.send(r.Method, r.info.Service, content, func(res *sip.Response) {
		if r.Respond(passedBack(res)); done != nil {
			done(outcomeOf(res))
		}
	})
}

// passedBack returns another peer's final answer, without its body.
func passedBack(res *sip.Response) (int, sipstack.Content) {
	if res == nil {
		return sip.StatusRequestTimeout, sipstack.Content{}
	}
	return res.StatusCode, copyHeaders(sipstack.Content{}, res, "Warning", "Retry-After")
}

func copyHeaders(content sipstack.Content, from sip.Message, names ...string) sipstack.Content {
	for _, name := range names {
		for _, h := range from.GetHeaders(name) {
			content = content.With(name, h.Value())
		}
	}
	return content
}

// Deliver is part of gateway.Partners.
func (a *Adapter) Deliver(guest gateway.Guest, m gateway.Message, done func(gateway.Cause)) {
	p := a.peerNamed(guest.Peer)
	switch {
	case guest.Bound:
		p.deliver(m, "", guest.URI, done)
	case m.ToGroup:
		p.deliver(m, guest.URI, a.affiliations.groupURI(m.To.Number, guest.URI), done)
	default:
		p.deliver(m, guest.URI, "", done)
	}
}

// Deliver sends a message to a group whose home the peer is.
func (p *peer) Deliver(m gateway.Message, done func(gateway.Cause)) {
	if _, provisioned := p.gw.Directory.User(m.From.Number); !provisioned { // a radio; see Invite
		m.From.URI = p.ours(m.To.Number)
	}
	p.deliver(m, "", m.To.URI, done)
}

func (p *peer) deliver(m gateway.Message, user, group string, done func(gateway.Cause)) {
	if al, isAlert := m.Original.(*alert); isAlert {
		al.tell(audience{p, user, group}, done)
		return
	}
	o, passing := m.Original.(original)
	if m.Sealed != nil {
		p.loop.After(0, func() { done(gateway.CauseUnsupported) })
		return
	}
	settle := func(res *sip.Response) { done(outcomeOf(res)) }
	if !passing {
		var id mcdata.ID
		if o, id = p.compose(m); m.ToGroup {
			p.seen.add(id.String(), p.loop.Now().Add(rememberTime))
		} else {
			settle = p.await(id, done)
		}
	}
	p.send(sip.MESSAGE, o.info.Service, o.to(user, group), settle)
}
