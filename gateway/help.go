package gateway

import (
	"slices"
	"time"

	"trunkgate/internal/floor"
)

// CallForHelp reports a new call for help within a leg, as opposed to the repeat of one.
// encrypted says how its caller speaks, which need not be how the call has been.
func (l *Leg) CallForHelp(by Party, encrypted bool) {
	c := l.call
	if l.gone {
		return
	}
	changes := encrypted != c.Encrypted
	if changes {
		c.changeEncryption(l, encrypted)
	}
	if l.Home == "" {
		l.Declarer = "" // so that it is not taken for a repeat
	}
	l.Declare(by, true)
	if changes {
		c.recall()
		c.inviteHome()
	}
}

// changeEncryption ends every leg but one, since no party can change its encryption within a dialog that it did not
// choose to. They are invited again afterwards.
func (c *call) changeEncryption(kept *Leg, encrypted bool) {
	c.HomeInvolved = c.HomeInvolved || kept == c.trunk
	c.expecting, c.superseded = true, true
	for _, l := range slices.Clone(c.legs) {
		if l != kept {
			l.release(Ending{CausePreEmpted, SideGateway})
		}
	}
	c.expecting, c.superseded = false, false
	c.Encrypted, c.Codec = encrypted, kept.Codec
	c.bridge.SetCodec(c.Codec, c.Encrypted)
	kept.UseCodec(c.Codec)
	c.changed()
}

// promote gives a user who has declared while talking or waiting the priority that it now has.
func (l *Leg) promote(by Party) {
	c := l.call
	if l.gone || l == c.trunk {
		return
	}
	actions := c.Floor.Promote(by.on(l), l.rank(by), c.g.loop.Now())
	if len(actions) == 0 {
		return
	}
	follower, burst := c.follower(), c.Floor.Burst
	if follower != nil && burst != nil && burst.Leg == l.ID && follower.Asked == burst.Address {
		follower.session.Floor(floor.Action{Kind: floor.Ask, Claim: burst.Claim})
	}
	c.act(actions)
}

// CarriesEmergencyOfAnother reports whether a user other than this one has declared an emergency on the leg.
func (l *Leg) CarriesEmergencyOfAnother(mdn string) bool {
	user, _ := l.call.g.Directory.User(mdn)
	return l.Declarer != "" && l.Declarer != user.party().key()
}

// SpokeInEmergency reports whether the leg has the floor of an emergency call, or has asked for it within that time.
// Its terminal is alive then, whatever has become of its signalling.
func (l *Leg) SpokeInEmergency(within time.Duration) bool {
	c := l.call
	talker, _ := c.Floor.Holder()
	return c.Emergency && (talker.Leg == l.ID || c.g.loop.Now().Sub(l.lastAsked) < within)
}

// Stranded reports whether the leg's terminal or relay has lost its connection, and has not registered again.
func (l *Leg) Stranded() bool {
	if l.Relay == "" {
		return l.reg != nil && l.reg.stranded
	}
	g, stranded := l.call.g, false
	for _, mdn := range g.Directory.Members(l.call.Group.GDN) {
		if r := g.registrations[mdn]; r != nil && r.Relay == l.Relay {
			if !r.stranded {
				return false
			}
			stranded = true
		}
	}
	return stranded
}

// isAnotherRadio reports whether a caller whom the home names is a radio other than the call's caller.
// An MC home's invitation does not count, since it may be our own news coming back under another name.
func (c *call) isAnotherRadio(by Party) bool {
	isRadio := c.Group.Home == homePDT && by.Address != 0 && c.g.registrations[by.Number] == nil
	return isRadio && by.key() != c.Caller.key()
}
