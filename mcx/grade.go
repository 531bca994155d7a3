package mcx

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

// maxRegradeFailures bounds the repeats of any change of grade but an emergency.
const maxRegradeFailures = 16

// A grade is how urgent a call is.
type grade string

const (
	normal    grade = ""
	peril     grade = "imminent_peril"
	emergency grade = "emergency"
)

func gradeOf(t gateway.Traits) grade {
	switch {
	case t.Emergency:
		return emergency
	case t.Peril:
		return peril
	}
	return normal
}

// since adds the indicators that tell of a change from another grade.
func (g grade) since(before grade, info mcbody.Info) mcbody.Info {
	switch {
	case g == emergency:
		info.Emergency, info.Alert = mcbody.True, mcbody.False
	case before == emergency:
		info.Emergency = mcbody.False
	}
	switch {
	case g == peril:
		info.Peril = mcbody.True
	case g == normal && before == peril:
		info.Peril = mcbody.False
	}
	return info
}

// after returns the grade that some indicators ask for.
func (g grade) after(info mcbody.Info) grade {
	switch {
	case info.Emergency == mcbody.True:
		return emergency
	case info.Peril == mcbody.True && (g != emergency || info.Emergency == mcbody.False):
		return peril
	case g == emergency && info.Emergency == mcbody.False, g == peril && info.Peril == mcbody.False:
		return normal
	}
	return g
}

func indicatorOf(t gateway.Traits) uint16 {
	switch {
	case t.Emergency:
		return mcpt.Emergency
	case t.Peril:
		return mcpt.Peril
	case t.Broadcast:
		return mcpt.Broadcast
	}
	return mcpt.Normal
}

// keepGrade refuses a cancellation, saying what still holds.
func (r request) keepGrade(g grade) {
	status, content := r.peer.explain(verdictOn(gateway.CauseNotPermitted))
	r.peer.refused.Inc()
	info := g.since(normal, mcbody.Info{Service: r.info.Service})
	if group, _ := r.peer.groupIn(r); r.standingAlert(group) {
		info.Alert = mcbody.True
	}
	r.Respond(status, content.WithBody(mcbody.Body{info.Part()}.Join()))
}

// author is the user behind a request within the leg's dialog.
func (l *voiceLeg) author(r request) gateway.Party {
	group := l.leg.Call().Group
	if l.AtHome {
		return l.peer.shownAs(r.info.Caller, group)
	}
	if guest, cause := l.peer.member(r.info.Caller, group); cause == gateway.Done {
		return guest.Party
	}
	return l.speakerAt(l.User).Party
}

// unawareOf reports whether the peer has not accepted a grade, and so cannot mean to end it.
func (l *voiceLeg) unawareOf(g grade) bool {
	if l.AtHome {
		return l.Grade != g || l.leg.Phase != gateway.LegUp
	}
	return l.Grade != g && l.Declined == g
}

// raiseAnyway follows an emergency in a request that changes nothing else: an INFO, or one that
// was refused. The call goes on with the media that it has, and a guest is told by re-INVITE.
func (l *voiceLeg) raiseAnyway(r request) {
	if r.info.Emergency != mcbody.True {
		return
	}
	if l.AtHome {
		l.Grade = emergency
		l.keep()
	}
	if !l.AtHome || !l.leg.Call().Emergency {
		l.declaredBy(l.author(r), true)
	}
}

// Crossed takes a re-INVITE that has been refused because it crossed ours. Its emergency does not wait for a repeat.
func (l *voiceLeg) Crossed(in *sipstack.Incoming) {
	if r, err := l.peer.read(in); err == nil && l.leg.Phase == gateway.LegUp {
		l.raiseAnyway(l.own(r))
	}
}

// informed takes an INFO, in which a home that has answered with Warning 149 says how the
// group really stands (TS 24.379 6.3.3.1.18). It may raise the call, and never lowers it.
func (l *voiceLeg) informed(r request) {
	call := l.leg.Call()
	if !l.AtHome || r.named {
		r.heed(call.Group)
	}
	l.raiseAnyway(r)
	ours := l.peer.ownerOf(l.peer.uriOf(call.Caller)) != l.peer
	if l.AtHome && ours && l.Grade != normal && l.Grade.after(r.info) == normal {
		l.Grade, l.Declined = normal, l.Grade
		l.keep()
	}
}

// regrade follows a request's indicators, or refuses it.
func (l *voiceLeg) regrade(r request) bool {
	a, call := l.peer.Adapter, l.leg.Call()
	by, before := l.author(r), gradeOf(call.Traits)
	wanted, told := before.after(r.info), l.Grade
	if wanted != emergency && before != normal && l.unawareOf(before) {
		wanted = before // It only repeats what it has always said.
	}
	l.Grade = l.Grade.after(r.info)
	if wanted != before && before != normal && wanted != emergency {
		if l.leg.Calm(by, before == emergency) != gateway.Done {
			l.Grade = told
			r.keepGrade(before)
			return false
		}
		a.tellAbsent(call, normal.since(before, mcbody.Info{Service: mcbody.Voice, Caller: a.uriOf(by)}))
	}
	if r.info.Emergency == mcbody.True || r.info.Peril == mcbody.True {
		l.declaredBy(by, r.info.Emergency == mcbody.True)
	}
	return true
}

// heed takes the alert and the position that a request within a group's call may carry.
func (r request) heed(group gateway.Group) {
	r.notePosition(group)
	r.alertWithin(group)
}

// gradeMessage takes a MESSAGE about a group's emergency or peril, from one who need not be in its call.
func (a *Adapter) gradeMessage(r request, group gateway.Group) {
	home, trunk := a.peerNamed(group.Home), a.trunks[group.GDN]
	running := trunk != nil && r.info.Service == mcbody.Voice
	switch {
	case home != nil && home != r.peer && !running: // Only the home knows the group's state.
		r.relay(home, originalOf(r, feature(r.info.Service)).to("", group.MCID), nil)
		return
	case r.info.Emergency == mcbody.False && !a.endGrade(r, group, emergency):
		r.keepGrade(emergency)
		return
	case r.info.Peril == mcbody.False && !a.endGrade(r, group, peril):
		r.keepGrade(peril)
		return
	case home == r.peer && running:
		trunk.declare(r)
	}
	r.Respond(sip.StatusOK, sipstack.Content{})
}

// endGrade ends the emergency or the peril of the group's call in the request's service, if it has one.
// It reports false if the sender may not.
func (a *Adapter) endGrade(r request, group gateway.Group, ended grade) bool {
	by, _ := a.sender(r, group)
	fromHome := group.Home == r.peer.Name()
	if v := a.videos[group.GDN]; r.info.Service == mcbody.Video && v != nil && gradeOf(v.Traits) == ended {
		return v.lower(by, normal)
	}
	call, err := a.gw.FindCall(group.GDN)
	if r.info.Service != mcbody.Voice || err != nil || call.Kind != "" || gradeOf(call.Traits) != ended {
		return true
	}
	if trunk := a.trunks[group.GDN]; trunk != nil && fromHome {
		if trunk.unawareOf(ended) {
			return false
		}
		trunk.Grade = normal
	}
	if a.gw.EndEmergency(group.GDN, by, fromHome, ended == emergency) != gateway.Done {
		return false
	}
	a.tellAbsent(&call, normal.since(ended, mcbody.Info{Service: mcbody.Voice, Caller: a.uriOf(by)}))
	return true
}

// declare follows an emergency or a peril that the home tells of outside the leg's own dialog.
func (l *voiceLeg) declare(r request) {
	wanted := gradeOf(r.traits())
	if wanted == normal {
		return
	}
	if l.Grade != emergency {
		l.Grade = wanted
	}
	l.declaredBy(l.peer.shownAs(r.info.Caller, l.leg.Call().Group), wanted == emergency)
}

// declaredBy passes the peer's news to the core, and keeps it from being sent back to that peer.
func (l *voiceLeg) declaredBy(by gateway.Party, isEmergency bool) {
	if !l.leg.Call().Emergency {
		l.declarer = l.peer.uriOf(by)
	}
	l.leg.Wake(by)
	l.leg.Declare(by, isEmergency)
}

// tellAbsent gives news of an emergency's end to the affiliated users who are not in the call.
func (a *Adapter) tellAbsent(call *gateway.Call, info mcbody.Info) {
	present := a.roster(call.Group.GDN, mcbody.Voice)
	for _, guest := range a.Guests(call.Group, false) {
		if !guest.Bound && !slices.Contains(present, guest.URI) {
			info.Target, info.Group = guest.URI, a.affiliations.groupURI(call.Group.GDN, guest.URI)
			a.peerNamed(guest.Peer).send(sip.MESSAGE, mcbody.Voice, feature(mcbody.Voice).content(info.Part()), nil)
		}
	}
}

// Regraded tells the peer by re-INVITE, if it does not know.
func (l *voiceLeg) Regraded() {
	call := l.leg.Call()
	wanted, before := gradeOf(call.Traits), l.Grade
	l.regrading.Stop()
	caller := l.peer.uriOf(call.Caller)
	ours := l.AtHome && wanted != normal && l.peer.ownerOf(caller) != l.peer
	if l.Declined != wanted {
		l.Declined = normal
	}
	settled := wanted == before || wanted != normal && wanted == l.Declined
	// The home gives each user in an emergency its priority, so it must hear of a second one.
	if settled && (!ours || caller == l.declarer) || l.session.Over() {
		return
	}
	again := func() { l.regrading = l.peer.loop.After(l.backOff(), l.Regraded) }
	info := wanted.since(before, l.info())
	if ours {
		info.Caller = caller
	}
	content := withPriority(feature(mcbody.Voice).content(l.describe(l.Ours.Lines), info.Part()), call.Priority)
	if !l.reinvite(content, func(res *sip.Response) {
		if l.worthRepeating(res, wanted) {
			l.regradeFailures++
			again()
			return
		}
		if answer, ok := descriptionIn(res); ok && res.IsSuccess() {
			l.follow(answer)
		}
		l.declarer, l.regradeFailures = caller, 0
		switch {
		case res.IsSuccess():
			l.Grade, l.Declined = wanted, normal
		case l.AtHome && wanted == normal:
			l.overruled(before)
		case wanted == normal, l.AtHome && !ours: // A home knows of its own user's emergency.
			l.Grade = wanted
		default:
			l.Declined = wanted
		}
		l.keep()
		l.Regraded()
	}) {
		again()
	}
}

// worthRepeating reports whether a change of grade has failed for a reason that may pass.
func (l *voiceLeg) worthRepeating(res *sip.Response, wanted grade) bool {
	switch res.StatusCode {
	case sip.StatusRequestPending:
		return true
	case sip.StatusInternalServerError, sip.StatusBadGateway, sip.StatusServiceUnavailable, sip.StatusGatewayTimeout:
		return wanted == emergency || l.regradeFailures < maxRegradeFailures
	case statusTooBrief, sip.StatusTemporarilyUnavailable:
		return l.regradeFailures < maxRegradeFailures
	}
	return false
}

// overruled brings back a grade whose end the home has refused, since the home has the last word.
// Those outside the call, who were told of the end, are told this too.
func (l *voiceLeg) overruled(kept grade) {
	call := l.leg.Call()
	l.Grade = kept
	l.leg.Declare(call.Caller, kept == emergency)
	news := gradeOf(call.Traits).since(normal, mcbody.Info{Service: mcbody.Voice, Caller: l.peer.uriOf(call.Caller)})
	news.Alert = ""
	l.peer.tellAbsent(call, news)
}
