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
// or ceased to be one. A core that refuses an emergency is told again, and meanwhile
// learns of it from the priority of the talker's request, and from the LC in its voice.
func (l *leg) Regraded() {
	call := l.leg.Call()
	emergency := call.Emergency
	l.regradeTimer.Stop()
	if burst := call.Floor.Burst; burst != nil && burst.Leg != l.leg.ID {
		l.label(burst.Claim)
	}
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
			l.regradeFailed()
		case res.StatusCode == sip.StatusCallTransactionDoesNotExists:
			l.session.Forget()
			l.forgotten()
		case res.StatusCode == sip.StatusRequestPending:
			l.regradeLater()
		case res.IsSuccess():
			l.emergency, l.regradeFailures = emergency, 0
			l.leg.Changed()
			l.retarget(res.Body())
			l.Regraded() // the call may have changed again meanwhile
		default:
			l.regradeFailed()
		}
	})
}

// regradeFailed tries an emergency again, after a pause that doubles up to 16 T1.
func (l *leg) regradeFailed() {
	if l.leg.Call().Emergency {
		l.regradeTimer.Stop()
		l.regradeTimer = l.core.config.Loop.After(l.core.profile.T1<<min(l.regradeFailures, 4), l.Regraded)
		l.regradeFailures++
	}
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
	defer l.takeEmergency(in)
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
}

// Crossed acts on a call for help at once, though the core must send its INVITE again.
func (l *leg) Crossed(in *sipstack.Incoming) { l.takeEmergency(in) }

// takeEmergency follows a call for help within the dialog. It counts even if the media were refused.
// A lower priority ends no emergency: it may only be the call's first, repeated in a refresh.
func (l *leg) takeEmergency(in *sipstack.Incoming) {
	if priorityIn(in.Request) != floor.Emergency || l.leg.Phase != gateway.LegUp || l.private {
		return
	}
	call := l.leg.Call()
	info := l.core.profile.DecodeCallInfo(sipstack.Header(in.Request, "Call-Info"))
	if l.emergency && !info.Floor { // a refresh
		return
	}
	if l.emergency && info.Encrypted == call.Encrypted {
		l.leg.InvitedAgain()
		return
	}
	address, _ := addressIn(in.From().Address, "p")
	by := l.core.config.Gateway.Directory.PartyAt(address)
	if address == 0 { // in a dialog that we began, the core's side is named by the group
		by = gateway.Party{Number: call.Group.GDN, Name: call.Group.Name}
	}
	l.emergency = true
	l.leg.CallForHelp(by, info.Encrypted)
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
