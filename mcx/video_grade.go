package mcx

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/mcbody"
)

// videoSummonPause is the time between a video emergency's rounds of invitations.
const videoSummonPause = 4 * time.Second

// regrade follows the indicators of a leg's request. It reports false if that user may not lower the grade.
func (l *videoLeg) regrade(r request) bool {
	v, told := l.call, l.Grade
	before, declared := gradeOf(v.Traits), gradeOf(r.traits())
	wanted := before.after(r.info)
	l.Grade = told.after(r.info)
	lowers := l.Grade != told && before != normal && wanted != before && wanted != emergency
	if lowers && !v.lower(l.Guest.Party, wanted) {
		l.Grade = told
		return false
	}
	if declared != normal && declared != l.need() && l.need() != emergency { // A refresh may repeat what is known.
		v.raise(l, declared)
	}
	return true
}

// need returns what the leg's own user has declared.
func (l *videoLeg) need() grade {
	switch {
	case !l.InNeed:
		return normal
	case l.InPeril:
		return peril
	}
	return emergency
}

// raise follows each call for help. Those who had left are invited again, and so are
// those whose legs turn out to have died unseen.
func (v *videoCall) raise(by *videoLeg, wanted grade) {
	by.InNeed, by.InPeril = true, wanted == peril
	if v.Emergency && wanted == peril {
		v.rank()
		return
	}
	if v.Control.Only != by.ID || gradeOf(v.Traits) != wanted {
		v.Broadcast, v.Control.Only = false, 0
	}
	v.Caller, v.summoned = by.Guest.Party, time.Time{}
	clear(v.declined)
	v.Pleas++
	v.setGrade(wanted)
	v.adapter.gw.ReportEmergency(new(v.shown()))
	for _, l := range inOrder(v.legs) {
		if l.Up && l != by {
			l.probe()
		}
	}
}

// lower is for a user who raised the grade, and for one of pre-emptive priority.
// The former ends only its own emergency while another user has one too.
func (v *videoCall) lower(by gateway.Party, wanted grade) bool {
	before, own := gradeOf(v.Traits), v.legOf(by.URI)
	user, _ := v.adapter.gw.Directory.User(by.Number)
	declared := by.URI == v.Caller.URI || own != nil && own.need() == before
	other := v.inEmergencyBesides(by.URI)
	switch {
	case declared && other != nil:
		if own != nil {
			own.InNeed = false
		}
		v.Caller = other.Guest.Party
		v.rank()
	case declared, user.Priority >= floor.PreEmptive:
		for _, l := range v.legs {
			l.InNeed = l.need() == peril && wanted == peril
		}
		v.setGrade(wanted)
		v.tellAbsent(wanted.since(before, mcbody.Info{Service: mcbody.Video, Caller: v.adapter.uriOf(by)}))
	default:
		return false
	}
	return true
}

// inEmergencyBesides returns the leg of another user who has declared an emergency, or nil.
func (v *videoCall) inEmergencyBesides(user string) *videoLeg {
	for _, l := range inOrder(v.legs) {
		if l.need() == emergency && l.Guest.URI != user {
			return l
		}
	}
	return nil
}

func (v *videoCall) setGrade(wanted grade) {
	v.WasEmergency = v.WasEmergency || v.Emergency && wanted != emergency
	v.Emergency, v.Peril = wanted == emergency, wanted == peril
	v.Control.Automatic = v.Emergency || v.Broadcast
	for _, l := range inOrder(v.legs) {
		l.tellGrade()
	}
	v.rank()
}

// rank follows a change in who is in need, which decides whom a new sender may displace.
func (v *videoCall) rank() {
	for _, l := range inOrder(v.legs) {
		highest := l.priority(floor.Emergency)
		if sender := v.Control.Sender(l.ID); sender != nil && (l.InNeed || sender.Priority > highest) {
			sender.Priority = highest
		}
		l.keep()
	}
	v.keep()
}

// tellAbsent gives the end of an emergency or a peril to the affiliated users who are not in the call.
func (v *videoCall) tellAbsent(info mcbody.Info) {
	a := v.adapter
	for _, guest := range a.guests(v.Group, mcbody.Video) {
		if l := v.legOf(guest.URI); l == nil || !l.Up {
			info.Target, info.Group = guest.URI, a.affiliations.groupURI(v.Group.GDN, guest.URI)
			a.peerNamed(guest.Peer).send(sip.MESSAGE, mcbody.Video, feature(mcbody.Video).content(info.Part()), nil)
		}
	}
}

// summon invites everybody who is not in an emergency call and has not chosen to leave it.
func (v *videoCall) summon() {
	now := v.adapter.loop.Now()
	if !v.Emergency || now.Sub(v.summoned) < videoSummonPause {
		return
	}
	v.summoned = now
	for _, l := range inOrder(v.legs) {
		// A client may ring for an ordinary call, where it would take an emergency at once.
		if !l.Up && l.Grade != emergency {
			l.release(byGateway(gateway.CauseCancelled))
		}
	}
	v.inviteGuests()
}

// missesEmergency reports whether a leg that ends for this cause has not turned an emergency down.
func (l *videoLeg) missesEmergency(cause gateway.Cause) bool {
	return l.call.Emergency && (l.Grade != emergency || mayPass(cause) || cause == gateway.CauseOffline)
}

// tellGrade tells the peer by re-INVITE of a grade, or of ports, that it does not know.
func (l *videoLeg) tellGrade() {
	v := l.call
	wanted := gradeOf(v.Traits)
	l.regrading.Stop()
	if !l.Up || wanted == l.Grade && !l.Moved || l.session.Over() {
		return
	}
	content := feature(mcbody.Video).content(l.describe(l.Ours.Lines), wanted.since(l.Grade, l.info()).Part())
	l.reinvite(withPriority(content, v.priority()), func(res *sip.Response) {
		busy := res.StatusCode == sip.StatusInternalServerError || res.StatusCode == sip.StatusServiceUnavailable
		switch {
		case v.legs[l.ID] != l, res.StatusCode == sip.StatusRequestPending, busy && wanted == emergency:
			return
		case res.IsSuccess():
			answer, _ := descriptionIn(res)
			l.follow(answer)
		case l.Moved: // It still sends to ports that are closed, so it is invited afresh.
			l.release(byPeer(gateway.CauseBadMedia))
			return
		}
		l.Grade, l.Moved = wanted, false
		l.keep()
	})
	l.regrading = l.peer.loop.After(l.backOff(), l.tellGrade) // until it knows
}
