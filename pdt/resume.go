package pdt

import (
	"encoding/json"

	"trunkgate/gateway"
	"trunkgate/internal/sipstack"
)

// storedLeg is what another box needs to go on with a leg.
type storedLeg struct {
	Dialog      sipstack.Dialog `json:"dialog"`
	Destination uint32          `json:"destination"`
	Private     bool            `json:"private,omitempty"`
	PayloadType uint8           `json:"payload_type"`
	Emergency   bool            `json:"emergency,omitempty"`
	Refusal     []byte          `json:"refusal,omitempty"`
}

func (l *leg) State() json.RawMessage {
	stored := storedLeg{l.session.Dialog, l.destination, l.private, l.payloadType, l.emergency, l.session.Refusal(l.core.explain(gateway.CauseNetwork))}
	data, _ := json.Marshal(stored) // plain data cannot fail
	return data
}

func (c *core) Resume(in *gateway.Leg, state json.RawMessage) error {
	var stored storedLeg
	if err := json.Unmarshal(state, &stored); err != nil {
		return err
	}
	if in.Phase != gateway.LegUp {
		if stored.Refusal != nil {
			c.stack.SendRaw(c.flow, stored.Refusal)
		}
		return nil
	}
	l := c.newLeg(stored.Destination)
	l.leg, l.private, l.payloadType, stored.Dialog.Flow = in, stored.Private, stored.PayloadType, c.flow
	l.emergency = stored.Emergency
	l.session = c.stack.Resume(stored.Dialog, l)
	err := in.Open(l, l.streamConfig())
	if err != nil {
		l.Release(gateway.CauseNoResources)
	}
	return err
}

// Renewed has nothing to do: a core does not register.
func (l *leg) Renewed(gateway.Registration) {}
