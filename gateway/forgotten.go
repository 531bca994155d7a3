package gateway

import (
	"maps"
	"slices"
	"time"
)

// restartPause is the least time between two rounds of registrations at a home
// that seems to have restarted. A lost BYE looks the same, so it may not have.
const restartPause = time.Minute

// Forgotten reports that the peer no longer knows its leg. It is invited afresh.
func (l *Leg) Forgotten() {
	if l.gone {
		return
	}
	c, g := l.call, l.call.g
	c.expecting = true
	l.depart(Ending{CauseAbnormal, l.side()})
	c.expecting = false
	before := len(c.legs)
	switch {
	case c.over:
		return
	case l.Follows:
		g.homeRestarted(g.followerOf(c.Group))
		c.inviteFollower()
	case l.Home != "": // losing the trunk has set the time to invite the home again
		g.homeRestarted(c.home)
	default:
		c.inviteMembers()
	}
	replaced := len(c.legs) > before
	if !replaced && (c.deserted() || c.Broadcast && l.Home == "" && l.IsCaller()) {
		c.end(Ending{CauseAbnormal, l.side()})
	}
}

// homeRestarted registers a core's users there again. A core that has lost a
// call between two heartbeats has most likely lost them too, and would not
// offer us its radios' calls.
func (g *Gateway) homeRestarted(system GroupHome) {
	home, isCore := system.(Home)
	if !isCore || g.loop.Now().Sub(g.restarts[home.Name()]).Abs() < restartPause {
		return
	}
	g.restarts[home.Name()] = g.loop.Now()
	g.log.Warn("a core has forgotten a call, so its users are registered there again", "core", home.Name())
	for _, mdn := range slices.Sorted(maps.Keys(g.registrations)) {
		if r := g.registrations[mdn]; g.homeOf(r.user) == home {
			g.enrolSoon(r)
		}
	}
}
