package gateway

import "slices"

// A relay is another PoC server that registers its users through the gateway.
// It has one leg in a call for all of them, and says which of them is talking.

// seat names the place in a call that a user takes: its own, or its relay's.
func (r *registration) seat() string {
	if r.Relay != "" {
		return "relay " + r.Relay
	}
	return r.MDN
}

const feedSeat = "feed"

func (l *Leg) seat() string {
	switch {
	case l.Feed:
		return feedSeat
	case l.Peer != "":
		return l.guest().seat()
	case l.Relay != "":
		return "relay " + l.Relay
	}
	return l.Number
}

func (r *registration) legIn(c *call) *Leg {
	legs := r.legs
	if r.Relay != "" && !c.Listening() {
		legs = c.legs
	}
	for _, l := range legs {
		if l.call == c && l.Home == "" && l.seat() == r.seat() {
			return l
		}
	}
	return nil
}

func (r *registration) mayTalk(gdn string) Cause {
	if r == nil {
		return CauseRegisterAgain
	}
	return r.user.mayTalk(gdn)
}

// SetSpeaker reports for which user a relay's leg now asks. The relay decides
// among its own users, so a new one ends the turn of the one before.
func (l *Leg) SetSpeaker(mdn string) Cause {
	r := l.call.g.registrations[mdn]
	if cause := r.mayTalk(l.call.Group.GDN); cause != Done {
		return cause
	}
	if r.Relay != l.Relay {
		return CauseNotPermitted
	}
	if l.Number != mdn && !l.gone {
		l.call.act(l.call.Floor.Leave(l.ID, l.call.g.loop.Now()))
	}
	l.Party = r.user.party()
	l.changed()
	return Done
}

// IsCaller reports whether the leg carries the call's caller.
func (l *Leg) IsCaller() bool {
	caller := l.call.Caller.Number
	if r := l.call.g.registrations[caller]; r != nil && l.Relay != "" {
		return r.Relay == l.Relay
	}
	return l.Number == caller && (l.Peer == "" || l.URI == l.call.Caller.URI)
}

// reviewRelay follows a relay's user who has gone or lost its rights in these groups.
func (g *Gateway) reviewRelay(r *registration, groups []string, ending Ending) {
	for _, gdn := range groups {
		c := g.calls[gdn]
		if c == nil || r.Relay == "" || g.registrations[r.MDN] == r && r.mayTalk(gdn) == Done {
			continue
		}
		l := r.legIn(c)
		switch {
		case l == nil:
		case !slices.ContainsFunc(g.Directory.Members(gdn), func(mdn string) bool {
			other := g.registrations[mdn]
			return other.mayTalk(gdn) == Done && other.Relay == r.Relay
		}), l.Number == r.MDN && l.Phase != LegUp && l.Phase != LegInviting:
			l.release(ending)
		case l.Number == r.MDN:
			if holder, _ := c.Floor.Holder(); holder.Leg == l.ID {
				c.act(c.Floor.Free(g.loop.Now()))
			}
			c.act(c.Floor.Leave(l.ID, g.loop.Now()))
			l.Party = Party{}
			l.changed()
		}
	}
}
