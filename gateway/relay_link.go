package gateway

import (
	"maps"
	"slices"
)

const relayDown = "trunk_down"

// RelayLost reports that a relay does not answer. Its users stay registered,
// since it would not know to register them again. If it has been seen to answer
// before, its legs are ended, except in an emergency, whose voice may still flow.
func (g *Gateway) RelayLost(name string, answeredBefore bool) {
	g.log.Warn("a trunk does not answer", "trunk", name)
	g.Raise(Alarm{relayDown, name, "major", "PoC trunk " + name + " does not answer"})
	if !answeredBefore {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(g.calls)) {
		c := g.calls[key]
		if c == nil || c.Emergency {
			continue
		}
		if i := slices.IndexFunc(c.legs, func(l *Leg) bool { return l.Relay == name }); i >= 0 {
			c.legs[i].release(Ending{CauseNetwork, SideTerminal})
		}
	}
}

// RelayReturned reports that a relay answers again, or has forgotten a leg. It is
// asked about the legs that it has, and invited to its users' other running calls.
func (g *Gateway) RelayReturned(name string) {
	g.Clear(relayDown, name)
	for _, key := range slices.Sorted(maps.Keys(g.calls)) {
		c := g.calls[key]
		if c == nil {
			continue
		}
		for _, mdn := range g.Directory.Members(c.Group.GDN) {
			r := g.registrations[mdn]
			if r.mayTalk(c.Group.GDN) != Done || r.Relay != name {
				continue
			}
			if l := r.legIn(c); l != nil {
				l.session.Renewed(r.Registration)
			} else {
				c.invite(r)
			}
			break
		}
	}
}
