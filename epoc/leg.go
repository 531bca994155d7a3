package epoc

import (
	"encoding/json"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pocsdp"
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
}

// storedLeg is what State returns.
type storedLeg struct {
	Dialog    sipstack.Dialog    `json:"dialog"` // filled in by State only
	Ours      pocsdp.Description `json:"ours"`
	Theirs    pocsdp.Description `json:"theirs"`
	BehindNAT bool               `json:"behind_nat,omitempty"`
}

func (l *leg) State() json.RawMessage {
	stored := l.storedLeg
	stored.Dialog = l.session.Dialog
	data, _ := json.Marshal(stored) // plain data cannot fail
	return data
}

func (l *leg) Release(cause gateway.Cause) {
	service := "pttRelease"
	if l.leg.Phase == gateway.LegWaiting || l.leg.Phase == gateway.LegAsking {
		service = "pttCall"
	}
	l.released = true
	l.session.Hangup(explain(service, cause))
}

func (l *leg) giveUp(cause gateway.Cause) {
	l.Release(cause)
	l.leg.Ended(cause)
}

func (l *leg) Probe() {
	if l.leg.Phase != gateway.LegUp {
		return
	}
	l.session.Send(sip.OPTIONS, sipstack.Content{}, func(res *sip.Response) {
		if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists && !l.released {
			l.session.Forget()
			l.leg.Forgotten()
		}
	})
}

func (l *leg) Answered(res *sip.Response) {
	if l.takeAnswer(res.Body()) {
		l.leg.Answered(termsOf(l.Theirs))
	}
}

func (l *leg) Confirmed(ack *sip.Request) {
	if l.offering {
		l.offering = false
		l.takeAnswer(ack.Body())
		return
	}
	l.leg.Stream().Start()
}

func (l *leg) Request(in *sipstack.Incoming) {
	switch {
	case in.Method == sip.BYE:
		l.bye(in)
	case in.IsInvite(), in.Method == sip.UPDATE:
		l.renegotiate(in)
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
