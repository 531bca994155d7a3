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
	Grade    grade             `json:"grade"`
	Theirs   mcsdp.Description `json:"theirs"`
	Format   mcsdp.Format      `json:"format"`
	Sequence uint16            `json:"sequence"`
	Echoes   []*echo           `json:"echoes,omitempty"`

	leg        *gateway.Leg
	invitation *sip.Request // until it is answered
	joining    bool
	muted      bool
	retyped    bool
	repeats    resend.Set
	stall      *loop.Timer
	regrading  *loop.Timer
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
	if answer, ok := descriptionIn(ack); ok {
		l.follow(answer)
	}
	l.leg.Stream().Start()
	l.Regraded()
}

func (l *voiceLeg) Failed(f sipstack.Failure) {
	warning := warningIn(f.Refusal)
	if l.AtHome && !l.retyped && (warning == isChatCode || warning == isPrearrangedCode) {
		l.peer.chatGroups[l.Group], l.retyped = warning == isChatCode, true
		l.send()
		return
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
	switch r, unhandled := l.routine(in); {
	case !unhandled:
	case in.Method == sip.BYE:
		l.bye()
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
	default:
		l.renegotiate(r)
	}
}

// bye ends the call if it comes from the home, or from the caller (the low-altitude
// standard's 8.5.6 a). But the caller does not cut off a talker or an emergency.
func (l *voiceLeg) bye() {
	call := l.leg.Call()
	holder, taken := call.Floor.Holder()
	if l.close(); l.AtHome || l.leg.IsCaller() && !call.Chat && !call.Emergency && (!taken || holder.Leg == l.leg.ID) {
		l.leg.ReleaseCall(gateway.CauseReleased)
	} else {
		l.leg.Ended(gateway.CauseNormal)
	}
}

func (l *voiceLeg) keep() { l.leg.Changed() }

func (l *voiceLeg) lost() {
	l.close()
	l.leg.Ended(gateway.CauseNoAnswer)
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
