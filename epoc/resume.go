package epoc

import (
	"encoding/json"
	"net/netip"

	"trunkgate/gateway"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/sipstack"
)

// storedLeg is what another box needs to go on with a leg.
type storedLeg struct {
	Ours      pocsdp.Description `json:"ours"`
	Theirs    pocsdp.Description `json:"theirs"`
	BehindNAT bool               `json:"behind_nat,omitempty"`
	// Private is the terminal's own address behind NAT, which no voice can reach.
	Private netip.Addr `json:"private,omitzero"`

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
