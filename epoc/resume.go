package epoc

import (
	"encoding/json"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/sipstack"
)

// storedLeg is what another box needs to go on with a leg.
type storedLeg struct {
	Ours      pocsdp.Description `json:"ours"`
	Theirs    pocsdp.Description `json:"theirs"`
	BehindNAT bool               `json:"behind_nat,omitempty"`

	// These are filled in by State only.
	Dialog  sipstack.Dialog `json:"dialog"`
	Refusal []byte          `json:"refusal,omitempty"`
}

func (l *leg) State() json.RawMessage {
	stored := l.storedLeg
	stored.Dialog, stored.Refusal = l.session.Dialog, l.session.Refusal(explain("pttCall", gateway.CauseNetwork))
	data, _ := json.Marshal(stored) // plain data cannot fail
	return data
}

// Resume is part of gateway.Access.
func (a *Adapter) Resume(in *gateway.Leg, state json.RawMessage) error {
	l := &leg{adapter: a, leg: in}
	if err := json.Unmarshal(state, &l.storedLeg); err != nil {
		return err
	}
	if l.flow = l.Dialog.Flow; in.Phase != gateway.LegUp {
		if l.Refusal != nil {
			a.stack.SendRaw(l.flow, l.Refusal)
		}
		return nil
	}
	l.session = a.stack.Resume(l.Dialog, l)
	err := in.Open(l, l.streamConfig())
	if err != nil {
		l.Release(gateway.CauseNoResources)
	}
	return err
}

// Renewed follows the terminal to its new connection, if it has one, and asks
// whether it still knows the dialog: it may have restarted.
func (l *leg) Renewed(reg gateway.Registration) {
	if l.leg.Phase != gateway.LegUp {
		return
	}
	l.flow = flowOf(reg)
	l.session.Move(l.flow)
	l.session.Send(sip.OPTIONS, sipstack.Content{}, func(res *sip.Response) {
		if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists && !l.released {
			l.session.Forget()
			l.leg.Forgotten()
		}
	})
}
