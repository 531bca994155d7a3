package gateway

import (
	"slices"
	"strconv"
	"strings"
)

// A callName is a call's ID or its group's number. Since a number can be both,
// "id:" or "group:" may stand before it.
type callName string

func (n callName) names(c *Call) bool {
	id := strconv.FormatUint(uint64(c.ID), 10)
	number, onlyID := strings.CutPrefix(string(n), "id:")
	if onlyID {
		return number == id
	}
	number, onlyGroup := strings.CutPrefix(number, "group:")
	return number == id && !onlyGroup || number != "" && number == c.Group.GDN
}

// lookUpCall finds one of the core's own calls, or else one that an adapter runs.
func (g *Gateway) lookUpCall(name string) (own *call, found Call, err error) {
	var matches []Call
	for _, c := range g.callsInOrder() {
		if callName(name).names(&c.Call) || name == c.key() {
			own, matches = c, append(matches, c.state())
		}
	}
	for _, foreign := range g.foreignCalls() {
		if callName(name).names(&foreign) {
			matches = append(matches, foreign)
		}
	}
	if len(matches) == 0 {
		return nil, found, noSuchCall(name)
	}
	// A group's voice call goes before its video call, as the first of several of one group.
	hasThatID := func(c Call) bool { return strconv.FormatUint(uint64(c.ID), 10) == name }
	if len(matches) > 1 && slices.ContainsFunc(matches, hasThatID) {
		problem := "is one call's ID and another's group; give id:" + name + " or group:" + name
		return nil, found, &Refusal{Field: "call", Value: name, Clash: true, Problem: problem}
	}
	return own, matches[0], nil
}

func noSuchCall(name string) error {
	problem := "no such call; give an ID or a group from `call list`"
	return &Refusal{Field: "call", Value: name, Missing: true, Problem: problem}
}

// findCall returns one of the core's own calls.
func (g *Gateway) findCall(name string) (*call, error) {
	own, _, err := g.lookUpCall(name)
	if err == nil && own == nil {
		err = noSuchCall(name)
	}
	return own, err
}

// FindCall returns a call by its ID or its group's number, as Calls does. A
// number that would name two calls is refused, and needs "id:" or "group:" before it.
func (g *Gateway) FindCall(name string) (Call, error) {
	_, found, err := g.lookUpCall(name)
	return found, err
}

// ReleaseCall is an operator's forced release (YJ/T 43.2 9.2.12).
func (g *Gateway) ReleaseCall(name string) error {
	own, found, err := g.lookUpCall(name)
	switch {
	case err != nil:
	case own != nil:
		own.end(Ending{CauseForced, SideOperator})
	default:
		g.partners.Release(found.ID, Ending{CauseForced, SideOperator})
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
