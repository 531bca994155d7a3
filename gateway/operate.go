package gateway

import "strconv"

// findCall takes a call's ID, or its group's number.
func (g *Gateway) findCall(name string) (*call, error) {
	if c := g.calls[name]; c != nil {
		return c, nil
	}
	for _, c := range g.calls {
		if strconv.FormatUint(uint64(c.ID), 10) == name {
			return c, nil
		}
	}
	return nil, &Refusal{Field: "call", Value: name, Missing: true, Problem: "no such call; give an ID or a group from `call list`"}
}

// FindCall returns a call by its ID or its group's number, as Calls does.
func (g *Gateway) FindCall(name string) (Call, error) {
	c, err := g.findCall(name)
	if err == nil {
		return c.state(), nil
	}
	for _, foreign := range g.foreignCalls() {
		if strconv.FormatUint(uint64(foreign.ID), 10) == name || foreign.Group.GDN == name {
			return foreign, nil
		}
	}
	return Call{}, err
}

// ReleaseCall is an operator's forced release (YJ/T 43.2 9.2.12).
func (g *Gateway) ReleaseCall(name string) error {
	if c, err := g.findCall(name); err == nil {
		c.end(Ending{CauseForced, SideOperator})
		return nil
	}
	foreign, err := g.FindCall(name)
	if err == nil {
		g.partners.Release(foreign.ID, Ending{CauseForced, SideOperator})
	}
	return err
}

// FreeFloor is an operator taking the floor from a terminal.
func (g *Gateway) FreeFloor(name string) error {
	c, err := g.findCall(name)
	if err != nil {
		return err
	}
	switch holder, taken := c.Floor.Holder(); {
	case !taken:
		return &Refusal{Field: "call", Value: name, Clash: true, Problem: "nobody holds its floor"}
	case holder.Leg == c.Floor.Home:
		return &Refusal{Field: "call", Value: name, Clash: true,
			Problem: holder.Number + " has the floor from the group's home, and only that can take it back; `call release` ends the call here"}
	}
	c.act(c.Floor.Free(g.loop.Now()))
	return nil
}
