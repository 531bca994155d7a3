package gateway

import "slices"

// Eject has one terminal or guest leave a call, which goes on for the others
// (YJ/T 43.2 9.2.4.3.2). name is the call's ID or its group's number, and who is
// a number or an MC ID. The party is not invited to that call again unless it
// becomes an emergency, but may join by itself. A failure is a *Refusal.
func (g *Gateway) Eject(name, who string) error {
	c, err := g.findCall(name)
	if err != nil {
		return err
	}
	if c.eject(who, Ending{CauseForced, SideOperator}) {
		return nil
	}
	refusal := &Refusal{Field: "number", Value: who}
	if r := g.registrations[who]; r != nil && r.Relay != "" && r.legIn(c) != nil {
		refusal.Clash = true
		refusal.Problem = "shares the leg of PoC server " + r.Relay + ", and only that server can take it out"
	} else {
		refusal.Missing = true
		refusal.Problem = "has no leg of its own in that call; `call show` lists those who have"
	}
	return refusal
}

// EjectByHome is Eject on the order of a group's home, or of the core that follows the group.
func (g *Gateway) EjectByHome(home GroupHome, gdn, mdn string, cause Cause) Cause {
	c := g.calls[gdn]
	switch {
	case c == nil:
		return CauseConflict
	case home != c.home && home != g.followerOf(c.Group):
		return CauseNotPermitted
	case !c.eject(mdn, Ending{cause, SideHome}):
		return CauseConflict
	}
	return Done
}

// eject reports whether the party had a leg.
func (c *call) eject(who string, ending Ending) bool {
	uri := CanonicalURI(who)
	found := false
	for _, l := range slices.Clone(c.legs) {
		carriesMany := l.Home != "" || l.Relay != "" || l.Bound || l.Feed
		named := l.Number == who || uri != "" && l.URI == uri
		if carriesMany || !named {
			continue
		}
		found = true
		c.g.log.Info("party ejected", "call", c.ID, "party", who, "side", ending.Side)
		c.decline(l.seat())
		l.release(ending)
	}
	return found
}
