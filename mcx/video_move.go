package mcx

import (
	"cmp"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

// A mover is a guest whose dialog outlives its call, and goes on in a video emergency that we control.
type mover struct {
	dialog  dialog
	guest   gateway.Guest
	group   string // as its peer names it
	theirs  mcsdp.Description
	sending bool
}

// surrender returns the dialog for another owner, and leaves this one with a session that is over.
func (d *dialog) surrender() dialog {
	d.timer.Stop()
	taken := *d
	taken.timer, taken.confirmed, taken.probing = nil, time.Time{}, false
	d.session = &sipstack.Session{}
	return taken
}

// moveToEmergency carries a guest's emergency on in the group's video call. upgrade is its
// request, if that still waits for an answer. It returns nil if the guest had to be released.
func (a *Adapter) moveToEmergency(m mover, group gateway.Group, chat bool, upgrade *request) *videoCall {
	traits := gateway.Traits{Emergency: true, Chat: chat}
	v, running := a.videoCallFor(m.dialog.peer, group, m.guest.Party, traits, m.theirs)
	l := v.takeIn(m)
	if l == nil {
		if upgrade != nil {
			upgrade.refuse(gateway.CauseNoResources)
		}
		m.dialog.hangUp(gateway.CauseNoResources, false)
		return nil
	}
	if !running {
		v.begin(l)
	}
	l.Grade = emergency
	v.raise(l, emergency)
	l.join(m, upgrade)
	return v
}

// takeIn returns nil if no media port is free.
func (v *videoCall) takeIn(m mover) *videoLeg {
	l, err := v.newLeg(m.dialog.peer, m.guest, cmp.Or(m.group, v.adapter.uriOfGroup(v.Group)))
	if err != nil {
		return nil
	}
	l.dialog = m.dialog
	l.owner = l
	l.session.HandOver(l)
	l.watch()
	l.describe(l.aim(m.theirs, mcsdp.Control{}))
	l.start()
	v.seat(l)
	return l
}

// join tells a guest that has moved of its new ports, and lets it go on sending.
func (l *videoLeg) join(m mover, upgrade *request) {
	v := l.call
	l.Up = true
	l.Moved = upgrade == nil || upgrade.offerless() && !upgrade.IsInvite()
	actions := v.Control.Join(l.ID)
	if m.sending {
		actions = append(withoutIdle(actions), l.askToSend(floor.Emergency)...)
	}
	if upgrade != nil {
		actions = l.answerAgain(*upgrade, actions)
	}
	l.tellGrade()
	l.keep()
	v.act(actions)
}

// replaceCall gives the leg's emergency a call in its own format.
func (l *videoLeg) replaceCall(upgrade request, theirs mcsdp.Description) {
	v, a := l.call, l.call.adapter
	m := mover{dialog: l.surrender(), guest: l.Guest, group: l.Group, theirs: theirs}
	m.sending = v.Control.Sender(l.ID) != nil
	if own := a.moveToEmergency(m, v.Group, v.Chat, &upgrade); own != nil {
		own.inviteGuests()
	}
}
