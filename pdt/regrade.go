package pdt

import (
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
)

// Regraded tells the core by re-INVITE that the call has become an emergency,
// or ceased to be one. A core that refuses still learns of an emergency from
// the priority of the talker's request, and from the LC in its voice.
func (l *leg) Regraded() {
	call := l.leg.Call()
	emergency := call.Emergency
	l.regradeTimer.Stop()
	if emergency == l.emergency || l.session.Over() {
		return
	}
	if !l.session.MayReinvite() {
		l.regradeLater()
		return
	}
	info := profile.CallInfo{Broadcast: call.Broadcast, Encrypted: call.Encrypted}
	l.session.Reinvite(l.describe(info).With("Priority", strconv.Itoa(call.Priority)), func(res *sip.Response) {
		switch {
		case res == nil: // the heartbeat and the floor judge whether the core is there
		case res.StatusCode == sip.StatusCallTransactionDoesNotExists:
			l.session.Forget()
			l.forgotten()
		case res.StatusCode == sip.StatusRequestPending:
			l.regradeLater()
		case res.IsSuccess():
			l.emergency = emergency
			l.leg.Changed()
			l.retarget(res.Body())
			l.Regraded() // the call may have changed again meanwhile
		}
	})
}

// Probe asks whether the core still knows the call.
func (l *leg) Probe() { l.session.Probe(l.forgotten) }

// regradeLater waits by chance, so that two INVITEs that crossed do not cross again (RFC 3261 14.1).
func (l *leg) regradeLater() {
	loop, t1 := l.core.config.Loop, l.core.profile.T1
	l.regradeTimer = loop.After(t1+t1*time.Duration(loop.Random().IntN(200))/100, l.Regraded)
}

// renegotiate takes a re-INVITE or an UPDATE, which may move the media, change
// the call's priority or only refresh the session.
func (l *leg) renegotiate(in *sipstack.Incoming) {
	offered := hasBody(in.Request)
	switch {
	case l.leg.Phase != gateway.LegUp && offered:
		in.Respond(sip.StatusRequestPending, sipstack.Content{})
		return
	case offered && !l.retarget(in.Body()):
		l.core.conclude(in, gateway.CauseBadMedia)
		return
	case in.IsInvite():
		l.offering = !offered
		l.session.AcceptAgain(in, l.describe(profile.CallInfo{}))
	case offered:
		in.Respond(sip.StatusOK, l.describe(profile.CallInfo{}))
	default:
		in.Respond(sip.StatusOK, sipstack.Content{})
	}
	// A lower priority ends no emergency: it may only be the call's first, repeated in a refresh.
	raised := priorityIn(in.Request) == floor.Emergency && !l.emergency
	if raised && l.leg.Phase == gateway.LegUp && !l.private {
		address, _ := addressIn(in.From().Address, "p")
		by := l.core.config.Gateway.Directory.PartyAt(address)
		if address == 0 { // in a dialog that we began, the core's side is named by the group
			by = gateway.Party{Number: l.leg.Call().Group.GDN, Name: l.leg.Call().Group.Name}
		}
		l.emergency = true
		l.leg.Declare(by, true)
	}
}

// released takes the core's BYE. One that does not know of an emergency means
// to end an ordinary call, so the emergency is offered to it afresh.
func (l *leg) released(cause gateway.Cause) {
	if l.leg.Call().Emergency && !l.emergency {
		l.leg.Ended(cause)
	} else {
		l.leg.ReleaseCall(cause)
	}
}
