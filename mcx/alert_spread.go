package mcx

import (
	"cmp"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

const (
	// An alert, and its cancellation, are brought for so long to those who missed them.
	alertNews, cancellationNews = time.Hour, 10 * time.Minute
	alertRetry                  = 5 * time.Second
	// missed stands in alert.told for a copy that did not arrive.
	missed = -1
)

// Original makes an alert the original of the message that the core carries for it.
func (*alert) Original() {}

// message is the alert as terminals and radios get it.
func (al *alert) message(group gateway.Group) gateway.Message {
	a := al.adapter
	party := a.partyAt(al.User)
	name := cmp.Or(party.Name, party.Number)
	text := "告警解除 Alert cancelled: " + name
	if al.stands() {
		text = "紧急告警 EMERGENCY ALERT: " + name
	}
	if al.Point != nil {
		text += " " + spell(*al.Point)
	}
	return gateway.Message{From: a.shownAs(al.Info.Caller, group), Peer: al.Peer, Original: al, Urgent: true, Text: text}
}

// terminals lists the members who can be told now.
func (al *alert) terminals() []gateway.Party {
	a := al.adapter
	var list []gateway.Party
	for _, mdn := range a.gw.Directory.Members(al.GDN) {
		_, registered := a.gw.Registration(mdn)
		user, _ := a.gw.Directory.User(mdn)
		if registered && user.State == gateway.Active {
			party, _, _ := a.gw.Directory.Recipient(mdn)
			list = append(list, party)
		}
	}
	return list
}

// An audience is one addressee at a peer: a user in a group, or with no user the group as a whole.
type audience struct {
	peer        *peer
	user, group string
}

func (to audience) name() string { return cmp.Or(to.user, to.group) }

// audiences lists those at reachable peers, for whichever service they are affiliated.
func (al *alert) audiences(group gateway.Group) []audience {
	a := al.adapter
	var list []audience
	if home := a.peerNamed(group.Home); home != nil && home.Reachable() && home.Name() != al.Peer {
		list = append(list, audience{peer: home, group: group.MCID})
	}
	for _, guest := range a.guestsOrBound(group, mcbody.Voice, mcbody.Video, mcbody.Data) {
		switch p := a.peerNamed(guest.Peer); {
		case guest.Bound && guest.Peer != al.Peer:
			list = append(list, audience{peer: p, group: guest.URI})
		case !guest.Bound && guest.URI != al.Info.Caller:
			list = append(list, audience{p, guest.URI, a.affiliations.groupURI(group.GDN, guest.URI)})
		}
	}
	return list
}

// spread sends a new version to the whole group, through the core, which knows the radios.
func (al *alert) spread(group gateway.Group) {
	a := al.adapter
	al.version++
	version := al.version
	for _, terminal := range al.terminals() {
		al.told[terminal.Number] = version
	}
	m := al.message(group)
	m.To, m.ToGroup, _ = a.gw.Directory.Recipient(group.GDN)
	m.Receipt = func(by gateway.Party, cause gateway.Cause) { al.settle(by.Number, version, cause) }
	var from gateway.GroupHome
	if group.Home == al.Peer {
		from = a.peerNamed(al.Peer)
	}
	a.gw.Send(m, from, func(gateway.Delivery) {})
	for _, to := range al.audiences(group) { // The core leaves out those who have only video.
		al.tell(to, func(gateway.Cause) {})
	}
}

// tell sends the present version to a peer, unless it has been sent. It calls done later.
func (al *alert) tell(to audience, done func(gateway.Cause)) {
	a, version := al.adapter, al.version
	if al.told[to.name()] == version {
		a.loop.After(0, func() { done(gateway.CauseUnconfirmed) })
		return
	}
	al.told[to.name()] = version
	o := original{info: al.Info, parts: al.parts}
	if af := a.affiliations.byGroup[al.GDN][to.user]; af != nil && !slices.Contains(af.Services, o.info.Service) {
		o.info.Service, o.parts = af.Services[0], nil
	}
	if len(o.parts.LocationParts()) == 0 && al.Point != nil {
		report := mcbody.Location{Point: al.Point, Emergency: true}
		o.parts = append(slices.Clip(o.parts), report.PartFor(o.info.Service))
	}
	o.feature = feature(o.info.Service)
	to.peer.send(sip.MESSAGE, o.info.Service, o.to(to.user, to.group), func(res *sip.Response) {
		al.settle(to.name(), version, outcomeOf(res))
		done(outcomeOf(res))
	})
}

// settle notes a copy that failed for a reason that may pass, so that it is sent again.
func (al *alert) settle(recipient string, version int, cause gateway.Cause) {
	if al.told[recipient] != version || !mayPass(cause) {
		return
	}
	al.told[recipient] = missed
	if al.retry == nil {
		al.retry = al.adapter.loop.After(alertRetry, func() {
			al.retry = nil
			al.adapter.GroupChanged(al.GDN)
		})
	}
}

// owes reports whether a recipient lacks the present version. Only one who may have had the alert is owed its end.
func (al *alert) owes(recipient string) bool {
	told := al.told[recipient]
	return told != al.version && (told != 0 || al.stands())
}

// catchUp tells those who have come, or come back, since the alert was spread.
func (al *alert) catchUp(group gateway.Group) {
	a, version := al.adapter, al.version
	if a.loop.Now().Sub(al.Changed) >= alertNews {
		return
	}
	for _, terminal := range al.terminals() {
		if al.owes(terminal.Number) {
			al.told[terminal.Number] = version
			m := al.message(group)
			m.To = terminal
			a.gw.Send(m, nil, func(d gateway.Delivery) { al.settle(terminal.Number, version, d.Cause) })
		}
	}
	for _, to := range al.audiences(group) {
		if al.owes(to.name()) {
			al.tell(to, func(gateway.Cause) {})
		}
	}
}

// resume goes on after a takeover. Who has been told is not replicated, so a young alert,
// whose copies may have died with the other box, is spread again.
func (al *alert) resume(group gateway.Group) {
	a := al.adapter
	if a.loop.Now().Sub(al.Changed) < sipstack.RelayTimeout(a.config.T1) {
		al.spread(group)
		return
	}
	al.version++
	for _, terminal := range al.terminals() {
		al.told[terminal.Number] = al.version
	}
	for _, to := range al.audiences(group) {
		al.told[to.name()] = al.version
	}
}

// reviewAlerts follows a change in a group, or in who is present in it.
func (a *Adapter) reviewAlerts(gdn string) {
	group, exists := a.gw.Directory.Group(gdn)
	for _, al := range inOrder(a.alerts.byGroup[gdn]) {
		if exists {
			al.catchUp(group)
		} else {
			al.forget()
		}
	}
}
