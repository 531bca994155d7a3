package mcx

import (
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/record"
)

const (
	// homeWatch is how often a guest's video emergency looks whether its home is still there.
	homeWatch = 500 * time.Millisecond
	// stillSending is how lately a guest must have sent video, to keep its place when it leaves its home.
	stillSending = 2 * time.Second
)

// upgrading reports whether a call for help waits for the other end's answer.
func (t *transit) upgrading() bool { return t.waiting != nil && t.waiting.traits().Emergency }

// guest returns the side that is not the home's in a group's video call, and nil in any other call.
func (t *transit) guest() *side {
	if t.Group == "" {
		return nil
	}
	group, _ := t.adapter.gw.Directory.Group(t.Group)
	for _, s := range t.Sides {
		if s.other().Peer == group.Home {
			return s
		}
	}
	return nil
}

// guestInNeed reports whether the guest of a video call that is up has declared an emergency, or is declaring one.
func (t *transit) guestInNeed() bool {
	guest := t.guest()
	return t.Up && !t.over() && guest != nil && (guest.InNeed || t.upgrading() && t.waiting.peer == guest.peer)
}

// fail ends the call because of this side, unless that is the home of a guest's emergency.
func (s *side) fail(cause gateway.Cause) {
	t := s.transit
	if s == t.guest() || !t.goOnWithoutHome() {
		t.end(byPeer(cause))
	}
}

// stalled follows the wait for the callee of an emergency to accept it.
func (t *transit) stalled() {
	if !t.goOnWithoutHome() && !t.Sides[1].session.Proceeding() {
		t.end(byPeer(gateway.CauseNetwork))
	}
}

// watchHome keeps a guest's emergency from going on into a home that has fallen silent.
func (t *transit) watchHome() {
	if t.watching != nil || !t.guestInNeed() {
		return
	}
	t.watching = t.adapter.loop.After(homeWatch, func() {
		t.watching = nil
		if t.guestInNeed() && t.guest().other().peer.Reachable() {
			t.watchHome()
		} else if t.waiting == nil { // An upgrade has its own time, since the home may have come back.
			t.goOnWithoutHome()
		}
	})
}

// goOnWithoutHome gives an emergency whose home has failed it a video call that the gateway controls.
// It reports false for any other call.
func (t *transit) goOnWithoutHome() bool {
	if t.withoutHome == nil {
		return t.guestInNeed() && t.leaveHome()
	}
	t.handedOver = true
	t.end(byPeer(gateway.CauseNetwork))
	t.withoutHome()
	return true
}

// leaveHome moves the guest's dialog to the gateway's own call, with those of the
// group's other guests, who would otherwise be too busy to take the emergency.
func (t *transit) leaveHome() bool {
	a, guest := t.adapter, t.guest()
	group, _ := a.gw.Directory.Group(t.Group)
	theirs := guest.Theirs
	var upgrade *request
	if t.waiting != nil && t.waiting.peer == guest.peer {
		upgrade = t.waiting
		if offer, offered := descriptionIn(upgrade.Request); offered {
			theirs = offer
		}
	}
	if !controllable(theirs) || !hasPicture(theirs) && a.videos[t.Group] == nil {
		return false
	}
	if upgrade != nil {
		t.waiting = nil
	}
	v := a.moveToEmergency(guest.move(group, theirs), group, t.Chat, upgrade)
	if v == nil {
		return true
	}
	for _, other := range inOrder(a.transits) {
		if other.Group == t.Group && other.Up && !other.Emergency && other.waiting == nil {
			other.bringTo(v)
		}
	}
	v.inviteGuests()
	return true
}

// bringTo moves the guest of an ordinary call to the group's emergency, if it can see that.
func (t *transit) bringTo(v *videoCall) {
	guest := t.guest()
	if guest == nil || !v.suits(guest.Theirs) || v.legOf(guest.User) != nil {
		return
	}
	m := guest.move(v.Group, guest.Theirs)
	if l := v.takeIn(m); l != nil {
		l.join(m, nil)
	} else {
		m.dialog.hangUp(gateway.CauseNoResources, false)
	}
}

// move ends the transit, and keeps this side's dialog.
func (s *side) move(group gateway.Group, theirs mcsdp.Description) mover {
	a := s.transit.adapter
	guest, _ := s.peer.member(s.User, group) // One who loses its rights has no transit.
	m := mover{dialog: s.surrender(), guest: guest, group: a.affiliations.groupURI(group.GDN, s.User), theirs: theirs}
	if _, i := s.Theirs.Find(mcsdp.Video); i >= 0 && i < len(s.streams) && s.streams[i] != nil {
		m.sending = a.loop.Now().Sub(s.streams[i].Relayed()) < stillSending
	}
	s.transit.end(byPeer(gateway.CauseNetwork))
	return m
}

// upgradeRefused shows the operator a call for help that the other end has turned down.
func (s *side) upgradeRefused(cause gateway.Cause) {
	t, a := s.transit, s.transit.adapter
	refused := record.Record{Type: t.Kind, From: a.partyAt(s.User).Recorded(), Group: t.Group, Emergency: true}
	if t.Group == "" {
		refused.To = a.partyAt(s.other().User).Recorded()
	}
	a.gw.RecordRefusal(refused, cause)
}

func (t *transit) regrade(info mcbody.Info) {
	if info.Emergency == "" {
		return
	}
	t.WasEmergency = t.WasEmergency || t.Emergency
	t.Emergency = info.Emergency == mcbody.True
	for _, s := range t.Sides {
		s.InNeed = s.InNeed && t.Emergency
	}
}

// controlsVideoFor reports whether the gateway stands in for the home of a group's video call.
func (a *Adapter) controlsVideoFor(r request, group gateway.Group, home *peer) bool {
	return r.peer != home && (a.videos[group.GDN] != nil || r.traits().Emergency && !home.Reachable())
}
