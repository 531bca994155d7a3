package mcx

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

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
	r.Respond(status, content.WithBody(mcbody.Body{g.since(normal, mcbody.Info{Service: r.info.Service}).Part()}.Join()))
}

// regrade follows a request's indicators, or refuses it.
func (l *voiceLeg) regrade(r request) bool {
	a, call := l.peer.Adapter, l.leg.Call()
	by, before := l.speakerAt(l.User).Party, gradeOf(call.Traits)
	if l.AtHome {
		by = a.shownAs(r.info.Caller, call.Group)
	} else if guest, cause := l.peer.member(r.info.Caller, call.Group); cause == gateway.Done {
		by = guest.Party
	}
	wanted, told := before.after(r.info), l.Grade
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

// tellAbsent gives the end of an emergency to the affiliated users who are not in the call.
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
	// The home gives each user in an emergency its priority, so it must hear of a second one.
	if wanted == before && (!ours || caller == l.declarer) || l.session.Over() {
		return
	}
	again := func() { l.regrading = l.peer.loop.After(l.backOff(), l.Regraded) }
	info := wanted.since(before, l.info())
	if ours {
		info.Caller = caller
	}
	content := withPriority(feature(mcbody.Voice).content(l.describe(l.Ours.Lines), info.Part()), call.Priority)
	if !l.reinvite(content, func(res *sip.Response) {
		busy := res.StatusCode == sip.StatusInternalServerError || res.StatusCode == sip.StatusServiceUnavailable
		if res.StatusCode == sip.StatusRequestPending || busy && wanted == emergency {
			again()
			return
		}
		if answer, ok := descriptionIn(res); ok && res.IsSuccess() {
			l.follow(answer)
		}
		l.Grade, l.declarer = wanted, caller
		if l.AtHome && !res.IsSuccess() && wanted == normal { // the home has the last word
			l.Grade = before
			l.leg.Declare(call.Caller, before == emergency)
		}
		l.Regraded()
	}) {
		again()
	}
}
