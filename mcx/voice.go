package mcx

import (
	"encoding/json"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/resend"
	"trunkgate/internal/sipstack"
)

// A voiceLeg is an MCPTT dialog in a group's call: a guest's, where we are the
// controlling function, or the one toward the group's home, where we are participating.
type voiceLeg struct {
	dialog
	// User is whose dialog it is, and Group the name by which the peer knows the group.
	User   string `json:"user"`
	Group  string `json:"group"`
	AtHome bool   `json:"at_home,omitempty"`
	// Grade is what the peer takes the call for.
	Grade grade `json:"grade"`
	// Declined is the call's present grade, if the peer has refused it.
	Declined grade             `json:"declined,omitempty"`
	Theirs   mcsdp.Description `json:"theirs"`
	Format   mcsdp.Format      `json:"format"`
	Sequence uint16            `json:"sequence"`
	Echoes   []*echo           `json:"echoes,omitempty"`

	leg        *gateway.Leg
	invitation *sip.Request // until it is answered
	joining    bool
	muted      bool
	retyped    bool
	// answersLate says that our 200 had the offer, so that the ACK must have the answer.
	answersLate     bool
	declarer        string // whose emergency the home was last told of
	regradeFailures int    // in a row
	notices         noticeOrder
	repeats         resend.Set
	stall           *loop.Timer
	regrading       *loop.Timer
	// released is the cause of the home's BYE, until another of its dialogs has taken the media.
	released gateway.Cause
}

func (p *peer) newVoiceLeg(user, group string, atHome bool) *voiceLeg {
	l := &voiceLeg{User: user, Group: group, AtHome: atHome}
	l.peer = p
	return l
}

func (l *voiceLeg) attach(leg *gateway.Leg) {
	call := leg.Call()
	if l.leg, l.dialog = leg, l.peer.newDialog(l, mcbody.Voice, call.Group.GDN, call.ID, !l.AtHome); l.AtHome {
		l.peer.trunks[call.Group.GDN] = l
	}
}

func (l *voiceLeg) Confirmed(ack *sip.Request) {
	answer, answered := descriptionIn(ack)
	switch {
	case l.answersLate:
		l.answersLate = false
		if !l.takeAnswer(answer) {
			return
		}
		if !l.AtHome {
			l.leg.Terms = termsOf(answer)
		}
		l.keep()
	case answered:
		l.follow(answer)
	}
	l.leg.Stream().Start()
	l.Regraded()
}

func (l *voiceLeg) Failed(f sipstack.Failure) {
	warning := warningIn(f.Refusal)
	if l.AtHome && !l.retyped && (warning == isChatCode || warning == isPrearrangedCode) {
		l.retyped = true
		l.peer.learnKind(l.leg.Call().Group, warning == isChatCode)
		if !l.leg.Call().Standby { // Only a user may start a prearranged call.
			l.send()
			return
		}
	}
	if l.wantsLonger(f.Refusal) {
		l.send()
		return
	}
	if l.AtHome && warning == notAffiliatedCode {
		l.peer.forgetPublished(l.leg.Call().Group.GDN)
	}
	l.close()
	l.leg.Ended(failureOf(f))
}

func (l *voiceLeg) Request(in *sipstack.Incoming) {
	if asksForOffer(in) {
		l.offerBothWays()
	}
	switch r, unhandled := l.routine(in); {
	case !unhandled:
	case in.Method == sip.BYE:
		l.bye(in.Request)
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
		l.informed(l.own(r))
	default:
		l.change(l.own(r))
	}
}

// own returns a request as that of the leg's guest, if it has one and the body names nobody.
func (l *voiceLeg) own(r request) request {
	if l.AtHome {
		return r
	}
	return r.of(l.User)
}

// change takes a re-INVITE or an UPDATE. An alert counts whatever becomes of the request,
// but its cancellation only if the request is accepted, as its sender will believe.
func (l *voiceLeg) change(r request) {
	group := l.leg.Call().Group
	cancels := r.info.Alert == mcbody.False && r.info.Emergency == mcbody.False
	if !cancels {
		r.heed(group)
	}
	if l.renegotiate(r) && cancels {
		r.heed(group)
	}
}

// bye ends the call if it comes from the home, or from the caller (the low-altitude
// standard's 8.5.6 a). But the caller does not cut off a talker or an emergency.
func (l *voiceLeg) bye(req *sip.Request) {
	cause := reasonIn(req, gateway.CauseReleased)
	if len(l.Echoes) > 0 {
		l.awaitOtherByes(cause)
	} else {
		l.left(cause, reasonIn(req, gateway.CauseNormal))
	}
}

// left takes the cause for the call, if that ends, and the cause for the leg alone.
func (l *voiceLeg) left(ofCall, ofLeg gateway.Cause) {
	call := l.leg.Call()
	holder, taken := call.Floor.Holder()
	l.close()
	switch {
	// A home that is failing, or that has not accepted the emergency, does not end it for our users.
	case l.AtHome && call.Emergency && (l.Grade != emergency || isFailure(ofCall)):
		l.leg.Ended(gateway.CauseNetwork)
	case l.AtHome, l.leg.IsCaller() && !call.Chat && !call.Emergency && (!taken || holder.Leg == l.leg.ID):
		l.leg.ReleaseCall(ofCall)
	default:
		l.leg.Ended(ofLeg)
	}
}

// Probe lets the core ask, at a call for help, whether the peer still has the leg.
func (l *voiceLeg) Probe() { l.probe() }

// Unacknowledged tells the core that the peer may never have had our answer.
func (l *voiceLeg) Unacknowledged() bool { return l.session.Unacknowledged() }

func (l *voiceLeg) keep() { l.leg.Changed() }

func (l *voiceLeg) lost() {
	if l.released != "" { // The home had ended its other dialogs too.
		l.left(l.released, l.released)
		return
	}
	l.close()
	if l.forgotten {
		l.leg.Forgotten()
	} else {
		l.leg.Ended(gateway.CauseNoAnswer)
	}
}

func (l *voiceLeg) Release(cause gateway.Cause) {
	l.close()
	l.hangUp(cause, l.invitation != nil)
}

func (l *voiceLeg) close() {
	l.timer.Stop()
	l.stall.Stop()
	l.regrading.Stop()
	l.repeats.Stop(resend.All)
	for _, e := range l.Echoes {
		e.hangUp(gateway.CauseNormal, false)
	}
	if gdn := l.leg.Call().Group.GDN; l.peer.trunks[gdn] == l {
		delete(l.peer.trunks, gdn)
		l.peer.GroupChanged(gdn)
	}
	l.Echoes = nil
}

// Renewed has nothing to do: a peer does not register.
func (l *voiceLeg) Renewed(gateway.Registration) {}

func (l *voiceLeg) State() json.RawMessage {
	l.snapshot()
	for _, e := range l.Echoes {
		e.snapshot()
	}
	return encode(l)
}

// Resume is part of gateway.Partners.
func (a *Adapter) Resume(leg *gateway.Leg, state json.RawMessage) error {
	l := &voiceLeg{leg: leg}
	if err := json.Unmarshal(state, l); err != nil || !l.resume(a, l, leg.Phase == gateway.LegUp) {
		return err
	}
	l.Sequence += 1000 // past those that were sent after it was stored
	for _, e := range l.Echoes {
		e.trunk = l
		e.resume(a, e, true)
	}
	if l.AtHome {
		a.trunks[leg.Call().Group.GDN] = l
	}
	err := leg.Open(l, l.streamConfig())
	if err != nil {
		l.Release(gateway.CauseNoResources)
	}
	return err
}
