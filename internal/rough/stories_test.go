package rough

import (
	"context"
	"testing"
	"time"

	"trunkgate/gateway"
)

// inRadioGroup lets a story be told about the radio group and one of its terminals, with no mishaps but its own.
func inRadioGroup(t *testing.T, story func(w *world, g *group, member *terminal)) {
	w := enact(t, 1, func(w *world) {
		w.open()
		g := w.group(radioGroup)
		w.enrolIn(g, w.terminals[0].person)
		story(w, g, w.terminals[0])
	})
	if w.fault != nil {
		t.Error(w.report())
	}
}

func (w *world) mustHear(listener, caller *person, g *group) {
	wish := &wish{group: g, emergency: true, length: emergencyTime}
	w.press(caller, wish)
	if !w.until(3*time.Second, func() bool { return wish.burst != nil && wish.burst.heardBy[listener] }) {
		w.fail(emergencyReaches, peersOf(g, caller, listener), "%s did not hear %s", listener.name, caller.name)
	}
}

func TestAnEmergencyOutlivesTheInactivityTimeOfTheCallThatItFinds(t *testing.T) {
	inRadioGroup(t, func(w *world, g *group, first *terminal) {
		w.press(first.person, &wish{group: g, length: packetTime})
		w.pass(5 * time.Second)
		lastMoment := time.Until(w.site.box.callOf(g).Floor.InactiveAt) - w.core.path.latency - time.Millisecond
		w.pass(lastMoment)
		w.mustHear(first.person, g.home, g)
	})
}

func TestAnEmergencyInvitesAMemberWhoNeverAcknowledgedItsAnswer(t *testing.T) {
	inRadioGroup(t, func(w *world, g *group, first *terminal) {
		w.press(first.person, &wish{group: g, length: packetTime})
		w.pass(time.Second)
		guest := w.partner.guests[0]
		w.enrolIn(g, guest.person)
		guest.leave(g)
		w.press(guest.person, &wish{group: g})
		w.partner.restart()
		w.pass(10 * time.Second)
		w.mustHear(guest.person, first.person, g)
	})
}

func (w *world) enrolIn(g *group, p *person) {
	w.site.command(func(ctx context.Context, d *gateway.Directory) {
		must(d.SetUser(ctx, p.number, gateway.UserEdit{Groups: &[]string{g.number}}))
	})
	w.pass(time.Second)
}

func TestAGuestWhoLosesItsGroupDuringATakeoverHearsNoMore(t *testing.T) {
	inRadioGroup(t, func(w *world, g *group, first *terminal) {
		guest := w.partner.guests[0]
		w.enrolIn(g, guest.person)
		guest.affiliateAll()
		w.mustHear(guest.person, first.person, g)
		w.pass(time.Second)
		w.site.takeOver(true, 0)
		w.enrolIn(w.group(localGroup), guest.person)
		w.pass(time.Second) // The caller is still talking, and every packet is checked.
	})
}
