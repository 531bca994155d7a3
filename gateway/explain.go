package gateway

// An Explanation is all that the gateway makes of a number.
type Explanation struct {
	Number string `json:"number"`
	// Kind is user, group, radio, unprovisioned_group or unknown.
	Kind    string `json:"kind"`
	Name    string `json:"name"`
	Address uint32 `json:"address"`
	// Core serves the address, and Peer the MC ID. Home decides a group's floor.
	Core string `json:"core"`
	Home string `json:"home"`
	MCID string `json:"mc_id"`
	Peer string `json:"peer"`
	// RadioNumber is what radios dial for the address. SameAs is the user or group that has it under another number.
	RadioNumber string `json:"radio_number"`
	SameAs      string `json:"same_as"`
}

// Explain takes a number or an MC ID. Any goroutine may call it.
func (g *Gateway) Explain(text string) Explanation {
	d := g.Directory
	e := Explanation{Number: text, Kind: "unknown"}
	if number := d.NumberOf(CanonicalURI(text)); number != "" {
		e.Number = number
	}
	user, isUser := d.User(e.Number)
	group, isGroup := d.Group(e.Number)
	individual, isRadio := d.plan.Address(e.Number, false)
	collective, isPlanned := d.plan.Address(e.Number, true)
	switch {
	case isUser:
		e.Kind, e.Name, e.Address, e.MCID = "user", user.Name, user.ISI, user.MCID
	case isGroup:
		e.Kind, e.Name, e.Address, e.MCID, e.Home = "group", group.Name, group.GSI, group.MCID, group.Home
	case isRadio:
		if e.Kind, e.Address = "radio", individual; d.PartyAt(individual).Number != e.Number {
			e.SameAs = d.PartyAt(individual).Number
		}
	case isPlanned:
		other, _ := d.GroupAt(collective)
		e.Kind, e.Address, e.SameAs = "unprovisioned_group", collective, other.GDN
	}
	if e.Peer = g.owner(e.MCID); e.Address != 0 {
		e.RadioNumber, _ = d.plan.Number(e.Address, isGroup || e.Kind == "unprovisioned_group")
		if core := g.router.Home(e.Number, e.Address); core != nil {
			e.Core = core.Name()
		}
	}
	return e
}
