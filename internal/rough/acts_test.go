package rough

import (
	"context"
	"slices"
	"time"

	"trunkgate/gateway"
)

// populate makes the groups and their people, and provisions them.
func (w *world) populate() {
	w.groups = []*group{
		{number: radioGroup, uri: "sip:" + radioGroup + "@" + ourDomain},
		{number: localGroup, uri: "sip:" + localGroup + "@" + ourDomain},
		{number: partnerGroup, uri: "sip:" + partnerGroup + "@" + theirDomain},
	}
	w.core, w.partner = w.newCore(), w.newPartner()
	ctx, directory := context.Background(), w.site.directory
	for i, home := range []string{"pdt", "local", "partner"} {
		must(directory.AddGroup(ctx, w.groups[i].number, gateway.GroupEdit{Home: &home}))
	}
	enrol := func(p *person, edit gateway.UserEdit) {
		p.barred, p.served = map[string]time.Time{}, map[string]bool{}
		w.people = append(w.people, p)
		must(directory.AddUser(ctx, p.number, edit))
	}
	for index := range 5 {
		t := w.newTerminal(index)
		w.terminals = append(w.terminals, t)
		enrol(t.person, gateway.UserEdit{Password: new(password), Groups: new(w.someOf(groupNumbers))})
	}
	for _, g := range w.partner.guests {
		enrol(g.person, gateway.UserEdit{MCID: &g.person.uri, Groups: new(w.someOf([]string{radioGroup, localGroup}))})
	}
	w.people = append(w.people, w.core.local, w.partner.local)
}

// someOf returns at least one.
func (w *world) someOf(numbers []string) []string {
	sure := pick(w, numbers)
	return slices.DeleteFunc(slices.Clone(numbers), func(n string) bool { return n != sure && w.happens(0.5) })
}

// An event is something that the seed can choose, as often as its weight says.
type event struct {
	weight int
	happen func(*world)
}

func (w *world) choose(events []event) {
	total := 0
	for _, e := range events {
		total += e.weight
	}
	draw := w.chance.IntN(total)
	for _, e := range events {
		draw -= e.weight
		if draw < 0 {
			e.happen(w)
			return
		}
	}
}

// acts are what users do.
var acts = []event{
	{12, (*world).somebodyTalks},
	{2, (*world).somebodyLeaves},
	{1, (*world).aCallerReleases},
	{1, (*world).aSessionIsRefreshed},
	{1, (*world).somebodyWrites},
	{1, (*world).anAlertChanges},
}

// usualGroup is mostly one of the person's own.
func (w *world) usualGroup(p *person) *group {
	groups := w.groups
	switch p.device.(type) {
	case *core:
		return w.core.group
	case *partner:
		return w.partner.group
	case *guest: // its calls in the partner's own group never come to the gateway
		groups = []*group{w.group(radioGroup), w.group(localGroup)}
	}
	for range 3 {
		if g := pick(w, groups); w.entitled(p, g) {
			return g
		}
	}
	return pick(w, groups)
}

func (w *world) somebodyTalks() {
	p := pick(w, w.people)
	wish := &wish{
		group:     w.usualGroup(p),
		length:    w.between(200*time.Millisecond, 1500*time.Millisecond),
		emergency: w.happens(0.12),
		encrypted: w.happens(0.08),
		broadcast: w.happens(0.05),
	}
	w.press(p, wish)
}

func (w *world) press(p *person, wish *wish) {
	button := "the button"
	if wish.emergency {
		button = "the EMERGENCY button"
	}
	w.note(p.peer, "%s presses %s in group %s", p.name, button, wish.group.number)
	p.device.press(wish)
}

func (w *world) somebodyLeaves() {
	p := pick(w, w.people)
	p.device.leave(w.usualGroup(p))
}

func (w *world) someLeg() *leg {
	t := pick(w, w.terminals)
	return t.legs[w.usualGroup(t.person)]
}

// aCallerReleases asks to end the call for everybody, which is refused to anybody else.
func (w *world) aCallerReleases() {
	l := w.someLeg()
	if l == nil {
		return
	}
	l.request("BYE", with("Ptt-Extension: pttRelease;Cause=0"), func(answer *message) {
		if answer == nil || answer.status != 403 {
			l.drop()
		}
	})
}

func (w *world) aSessionIsRefreshed() {
	if l := w.someLeg(); l != nil {
		l.verify(pick(w, []string{"INVITE", "UPDATE"}), l.description())
	}
}

func (w *world) somebodyWrites() {
	t := pick(w, w.terminals)
	t.text(pick(w, []string{w.usualGroup(t.person).number, pick(w, w.terminals).person.number}))
}

// orderSpacing keeps the copies of one alert or order from overtaking the next.
const orderSpacing = patience + 2*longestDelay

func (w *world) anAlertChanges() {
	g := pick(w, w.partner.guests)
	if time.Since(g.alert.sent) > orderSpacing {
		w.note("partner", "%s raises an alert: %t", g.person.name, !g.alert.raised)
		g.toggleAlert(w.usualGroup(g.person))
	}
}
