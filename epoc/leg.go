package epoc

import (
	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

// A leg is one terminal's dialog in one call.
type leg struct {
	storedLeg
	adapter *Adapter
	flow    sipstack.Flow
	leg     *gateway.Leg
	session *sipstack.Session

	offering  bool // our 2xx holds an offer, so the ACK holds the answer
	released  bool
	announced bool // a trunk has said Taken, and not yet Idle

	declarer        string // whose emergency the terminal knows of
	regradeTimer    *loop.Timer
	regradeFailures int // in a row
}

func (l *leg) Release(cause gateway.Cause) {
	service := "pttRelease"
	if l.leg.Phase == gateway.LegWaiting || l.leg.Phase == gateway.LegAsking {
		service = "pttCall"
	}
	l.released = true
	l.regradeTimer.Stop()
	status, content := explain(service, cause)
	if l.leg.Phase == gateway.LegUp && l.leg.Relay == "" && l.leg.Stranded() && !l.session.Over() {
		l.adapter.oweFarewell(l.leg.Number, &farewell{l.session.Dialog, content})
	}
	l.session.Hangup(status, content)
}

func (l *leg) giveUp(cause gateway.Cause) {
	l.Release(cause)
	l.leg.Ended(cause)
}

func (l *leg) Answered(res *sip.Response) {
	if l.takeAnswer(res.Body()) {
		l.leg.Answered(termsOf(l.Theirs))
		l.Regraded()
	}
}

func (l *leg) Confirmed(ack *sip.Request) {
	if l.offering {
		l.offering = false
		l.takeAnswer(ack.Body())
	} else {
		l.leg.Stream().Start()
	}
	l.Regraded()
}

func (l *leg) Request(in *sipstack.Incoming) {
	switch {
	case in.Method == sip.BYE:
		l.bye(in)
	case in.IsInvite(), in.Method == sip.UPDATE:
		l.renegotiate(in)
		l.takeEmergency(in.Request)
	case in.Method == sip.INFO && l.leg.Relay != "":
		l.info(in)
	case in.Method == sip.OPTIONS:
		in.RespondOnce(sip.StatusOK, sipstack.With("Allow", allowed))
	default:
		in.RespondOnce(sip.StatusMethodNotAllowed, sipstack.With("Allow", allowed))
	}
}

func (l *leg) Failed(f sipstack.Failure) {
	if f.Cancelled {
		l.leg.Ended(gateway.CauseCancelled)
	} else {
		l.leg.Ended(outcomeOf(f.Refusal))
	}
}
