package gateway

import (
	"cmp"
	"slices"

	"trunkgate/internal/floor"
)

// A Regrader is a Session whose peer is told when a call's emergency or peril begins or ends.
type Regrader interface{ Regraded() }

// raiseEmergency turns a running call into its user's emergency, even if it is
// another's already. Those who had left are invited again.
func (c *call) raiseEmergency(by Party) {
	if !c.Emergency || c.Caller.key() != by.key() {
		c.plead(by)
		c.Opener = cmp.Or(c.Opener, c.Caller)
		c.Caller, c.Priority = by, floor.Emergency
		c.Emergency, c.Peril, c.Broadcast, c.Floor.Only = true, false, false, ""
		c.g.log.Warn("call raised to emergency", "call", c.ID, "group", c.Group.GDN, "by", by.Number)
		c.regrade()
	}
	c.recall()
}

// emergencyBeyond is raiseEmergency on a word that may be a repeat, or our own
// news coming back from the home. So a call that is one already keeps its caller.
func (c *call) emergencyBeyond(by Party) {
	repeat := by.key() == c.Caller.key() || by.key() == c.lastDeclarer
	c.lastDeclarer = by.key()
	switch {
	case !c.Emergency:
		c.declaredAtHome = c.trunk != nil && c.trunk.Declarer == by.key()
		c.raiseEmergency(by)
	case !repeat:
		c.pleadBeyond(by)
		c.recall()
	}
}

func (c *call) raisePeril(by Party) {
	if !c.Emergency && !c.Peril {
		c.Opener = cmp.Or(c.Opener, c.Caller)
		c.Caller, c.Priority, c.Peril, c.Broadcast, c.Floor.Only = by, max(c.Priority, floor.PreEmptive), true, false, ""
		c.g.log.Warn("call raised to imminent peril", "call", c.ID, "group", c.Group.GDN, "by", by.Number)
		c.regrade()
	}
}

func (c *call) regrade() {
	c.bridge.SetUrgent(c.Emergency)
	c.changed()
	for _, l := range slices.Clone(c.legs) {
		l.wantBearer()
		if r, ok := l.session.(Regrader); ok && l.Phase == LegUp {
			r.Regraded()
		}
	}
}

// Declare reports that a user on the leg is in an emergency, or else in imminent peril.
func (l *Leg) Declare(by Party, emergency bool) {
	switch {
	case l.gone:
		return
	case emergency && (l.Home != "" || l.Declarer == by.key()):
		l.Declarer = by.key()
		l.call.emergencyBeyond(by)
	case emergency:
		l.Declarer = by.key()
		l.call.raiseEmergency(by)
	default:
		l.Imperilled = by.key()
		l.call.raisePeril(by)
	}
	l.promote(by)
	l.changed()
}

// Calm reports that a user ends the call's emergency, or else its peril. The
// home may, the user who began it, and one of pre-emptive priority.
func (l *Leg) Calm(by Party, emergency bool) Cause {
	c := l.call
	user, _ := c.g.Directory.User(by.Number)
	switch {
	case l.gone, emergency && !c.Emergency, !emergency && !c.Peril:
		return Done
	case l != c.trunk && by.key() != c.Caller.key() && user.Priority < floor.PreEmptive:
		return CauseNotPermitted
	}
	c.WasEmergency, c.declaredAtHome = c.WasEmergency || c.Emergency, false
	c.Emergency, c.Peril, c.Priority = false, false, floor.Ordinary
	c.Floor.EndEmergency()
	c.Pleaders = nil
	for _, other := range c.legs {
		other.Declarer, other.Imperilled = "", ""
		other.changed()
	}
	c.g.log.Warn("call returned to normal", "call", c.ID, "group", c.Group.GDN, "by", by.Number)
	c.regrade()
	return Done
}
