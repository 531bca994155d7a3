package mcx

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

const (
	maxSubscriptions    = 200_000
	subscriptionsKeptAs = "mcx subscription "
	// noticePause lets the many changes of a call's start share a NOTIFY.
	noticePause = 100 * time.Millisecond

	conferenceEvent = "conference"
	presenceEvent   = "presence"
)

// A subscription watches who is in a group's call, or affiliations.
type subscription struct {
	Peer    string         `json:"peer"`
	Event   string         `json:"event"`
	Service mcbody.Service `json:"service"`
	// Subject is a group's number, or the URI of a user whose groups are watched.
	Subject string          `json:"subject"`
	Entity  string          `json:"entity"`
	User    string          `json:"user,omitempty"` // narrows a group's affiliations
	Expires time.Time       `json:"expires"`
	Version int             `json:"version"`
	Dialog  sipstack.Dialog `json:"dialog"`

	peer        *peer
	session     *sipstack.Session
	expiry, due *loop.Timer
	roster      []string
	publication string
}

type watchers struct {
	bySubject map[string]map[string]*subscription
	count     int
}

func newWatchers() watchers { return watchers{bySubject: map[string]map[string]*subscription{}} }

func cutParameters(value string) (string, string) {
	first, rest, _ := strings.Cut(value, ";")
	return strings.ToLower(strings.TrimSpace(first)), rest
}

// subscribed is the low-altitude standard's 8.4.1, 8.5.4 and 8.6.6.
func (a *Adapter) subscribed(r request) {
	group, isGroup := a.groupIn(r)
	s := &subscription{Peer: r.peer.Name(), Event: eventIn(r.Request), Service: r.info.Service, Subject: group.GDN, Entity: r.target(), peer: r.peer}
	_, cause := r.peer.member(r.info.Caller, group)
	if named, _ := a.groupAt(s.Entity); isGroup && named.GDN != group.GDN {
		s.Entity = a.uriOfGroup(group)
	}
	switch {
	case s.Event != conferenceEvent && s.Event != presenceEvent:
		r.answer(badEvent)
		return
	case a.watchers.count >= maxSubscriptions:
		r.refuse(gateway.CauseCongestion)
		return
	case !isGroup && s.Event == presenceEvent && a.ownerOf(s.Entity) == r.peer:
		s.Subject = s.Entity
	case !isGroup:
		r.refuse(gateway.CauseUnknownGroup)
		return
	case s.Event == conferenceEvent && cause != gateway.Done:
		r.answer(mayNotWatch)
		return
	case s.Event == conferenceEvent && a.roster(group.GDN, s.Service) == nil:
		r.answer(noSuchCall)
		return
	case s.Event == presenceEvent && r.named:
		s.User = r.peer.standIn(r.spelled)
	}
	s.session = r.Subscription(s)
	s.enter()
	s.Request(r.Incoming)
}

func (s *subscription) key() string { return s.Peer + " " + s.session.CallID }

func (s *subscription) enter() {
	link(s.peer.watchers.bySubject, s.Subject, s.key(), s)
	s.peer.watchers.count++
}

func (s *subscription) contact() string {
	p := s.peer
	return fmt.Sprintf("<sip:%s@%s;transport=%s>", s.Service, p.local(p.flow.Transport), p.settings.Transport)
}

// Request takes each SUBSCRIBE, the first one too.
func (s *subscription) Request(in *sipstack.Incoming) {
	if in.Method != sip.SUBSCRIBE {
		in.RespondOnce(sip.StatusMethodNotAllowed, sipstack.With("Allow", "SUBSCRIBE"))
		return
	}
	expires := expiresIn(in.Request)
	in.Respond(sip.StatusOK, sipstack.With("Expires", strconv.FormatUint(expires, 10)).With("Contact", s.contact()))
	s.Expires = s.peer.loop.Now().Add(time.Duration(expires) * time.Second)
	s.watch()
	s.notify(true)
}

func (s *subscription) watch() {
	s.expiry.Stop()
	s.expiry = s.peer.loop.At(s.Expires, func() { s.notify(true) })
}

func (s *subscription) soon() {
	if s.due == nil {
		s.due = s.peer.loop.After(noticePause, func() { s.notify(s.Event == presenceEvent) })
	}
}

func (s *subscription) notify(always bool) {
	a, left := s.peer.Adapter, s.Expires.Sub(s.peer.loop.Now())
	s.due.Stop()
	s.due = nil
	state, info := "active;expires="+seconds(left), mcbody.Info{Service: s.Service, Group: s.Entity}
	var body mcbody.Body
	if s.Event == presenceEvent {
		body = mcbody.Body{s.presence().Part(s.Service)}
	} else {
		roster := a.roster(s.Subject, s.Service)
		if !always && roster != nil && slices.Equal(roster, s.roster) {
			return
		}
		if s.Version++; roster == nil {
			state = "terminated;reason=noresource"
		}
		s.roster, body = roster, mcbody.Body{info.Part(), mcbody.ConferencePart(s.Entity, s.Version, roster)}
	}
	if left <= 0 {
		state = "terminated;reason=timeout"
	}
	content := sipstack.With("Event", s.Event).With("Subscription-State", state).With("Contact", s.contact()).WithBody(body.Join())
	if s.peer.Reachable() {
		s.session.Send(sip.NOTIFY, content, s.notified)
	}
	if s.Dialog = s.session.Dialog; strings.HasPrefix(state, "terminated") {
		s.end()
	} else {
		a.gw.Keep(subscriptionsKeptAs+s.key(), encode(s))
	}
}

// notified keeps a subscription through an outage of the link, since its peer would not know that it had ended.
func (s *subscription) notified(res *sip.Response) {
	switch {
	case res == nil && s.peer.inDoubtSince(s.peer.loop.Now().Add(-lifetimeInT1*s.peer.config.T1)):
	case res == nil:
		s.end()
	case res.StatusCode == sip.StatusCallTransactionDoesNotExists:
		s.end()
		s.peer.forgot()
	}
}

// presence lists each client with its expiry (TS 24.379 9.3.1.2). It shows a peer its own users only.
func (s *subscription) presence() mcbody.Presence {
	x, doc := s.peer.affiliations, mcbody.Presence{Entity: s.Entity, Publication: s.publication}
	expiry := func(c client) string { return c.Expires.UTC().Format(time.RFC3339) }
	for _, af := range inOrder(x.byGroup[s.Subject]) {
		tuple := mcbody.Tuple{ID: af.User}
		for _, c := range af.clientsOf(s.Service) {
			tuple.Affiliations = append(tuple.Affiliations, mcbody.Affiliation{Client: c.ID, Expires: expiry(c)})
		}
		if af.Peer == s.Peer && cmp.Or(s.User, af.User) == af.User && len(tuple.Affiliations) > 0 {
			doc.Tuples = append(doc.Tuples, tuple)
		}
	}
	byClient := map[string]mcbody.Tuple{}
	for _, af := range inOrder(x.byUser[s.Subject]) {
		for _, c := range af.clientsOf(s.Service) {
			group := mcbody.Affiliation{Group: af.Group, Status: "affiliated", Expires: expiry(c)}
			byClient[c.ID] = mcbody.Tuple{ID: c.ID, Affiliations: append(byClient[c.ID].Affiliations, group)}
		}
	}
	doc.Tuples = append(doc.Tuples, inOrder(byClient)...)
	return doc
}

func (s *subscription) end() {
	if w := &s.peer.watchers; w.bySubject[s.Subject][s.key()] == s {
		link(w.bySubject, s.Subject, s.key(), nil)
		w.count--
		s.peer.gw.Keep(subscriptionsKeptAs+s.key(), nil)
	}
	s.expiry.Stop()
	s.due.Stop()
	s.session.Forget()
}

func (s *subscription) Failed(sipstack.Failure) { s.end() }
func (s *subscription) Answered(*sip.Response)  {}
func (s *subscription) Confirmed(*sip.Request)  {}

// roster lists who is connected to a group's call, in order. It is nil if there is no call.
// Radios are not known one by one.
func (a *Adapter) roster(gdn string, service mcbody.Service) []string {
	call, err := a.gw.FindCall(gdn)
	if v := a.videos[gdn]; service == mcbody.Video && v != nil {
		call = v.shown()
	} else if err != nil || service != mcbody.Voice || call.Kind != "" || call.Group.GDN != gdn {
		return nil
	}
	roster := []string{}
	for _, l := range call.Legs {
		if l.Phase == gateway.LegUp && l.Home == "" && !l.Feed && (l.Number != "" || l.URI != "") {
			roster = append(roster, a.uriOf(l.Party))
		}
	}
	slices.Sort(roster)
	return slices.Compact(roster)
}

// CallChanged is part of gateway.Partners.
func (a *Adapter) CallChanged(gdn string) {
	for _, s := range inOrder(a.watchers.bySubject[gdn]) {
		if s.Event == conferenceEvent {
			s.soon()
		}
	}
}

func (a *Adapter) presenceChanged(af *affiliation, publication string) {
	for _, subject := range []string{af.GDN, af.User} {
		for _, s := range inOrder(a.watchers.bySubject[subject]) {
			if s.Event == presenceEvent && s.Peer == af.Peer && cmp.Or(s.User, af.User) == af.User {
				s.publication = publication
				s.soon()
			}
		}
	}
}

// notifyAll brings a peer's subscriptions up to date. It answers 481 for those that it has forgotten, which ends them.
func (p *peer) notifyAll() {
	for _, list := range inOrder(p.watchers.bySubject) {
		for _, s := range inOrder(list) {
			if s.peer == p {
				s.due.Stop()
				s.due = p.loop.After(p.nextTurn(), func() { s.notify(true) })
			}
		}
	}
}
