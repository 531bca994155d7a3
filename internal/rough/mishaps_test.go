package rough

import (
	"context"
	"time"

	"trunkgate/gateway"
)

// mishaps are what goes wrong. Each run has only some of the kinds, so that rare ones meet more often.
var mishaps = []event{
	{4, (*world).aPathTurnsBad},
	{2, (*world).aPathIsCut},
	{2, (*world).aTerminalRestarts},
	{1, (*world).theCoreRestarts},
	{1, (*world).thePartnerRestarts},
	{2, (*world).aHomeSulks},
	{3, (*world).theNATForgets},
	{2, (*world).aConnectionCloses},
	{1, (*world).aPeerRefusesChanges},
	{2, (*world).theCoreGivesAnOrder},
	{2, (*world).theOperatorEdits},
	{3, (*world).aBoxDies},
	{1, (*world).thePCFFails},
}

// storm lets users act and things go wrong for that long.
func (w *world) storm(length time.Duration) {
	kinds := []event{pick(w, mishaps)}
	for _, kind := range mishaps {
		if w.happens(0.4) {
			kinds = append(kinds, kind)
		}
	}
	for range 20 + w.chance.IntN(20) {
		at := w.between(0, length)
		w.after(at, func() { w.choose(acts) })
		// Trouble is worst in the middle of an exchange.
		if w.happens(0.25) {
			w.after(min(at+w.between(0, 300*time.Millisecond), length), func() { w.choose(kinds) })
		}
	}
	for range w.chance.IntN(6) {
		w.after(w.between(0, length), func() { w.choose(kinds) })
	}
	w.pass(length + time.Millisecond)
}

func (w *world) agents() []*agent {
	agents := []*agent{w.core.agent, w.partner.agent}
	for _, t := range w.terminals {
		agents = append(agents, t.agent)
	}
	return agents
}

// calm ends every mishap but, in some runs, the homes' moods: an emergency must get past those.
func (w *world) calm() {
	w.note("", "the mishaps are over")
	for _, a := range w.agents() {
		a.path.mend()
		a.fussy = false
	}
	if w.policy != nil {
		w.policy.setMood(policyWilling)
	}
	if w.happens(0.5) {
		w.cheerUp()
	}
}

func (w *world) cheerUp() {
	w.note("", "the homes are willing")
	w.core.mood, w.partner.mood = willing, willing
}

func (w *world) aPathTurnsBad() {
	a := pick(w, w.agents())
	a.path.loss = pick(w, []float64{0, 0.05, 0.3})
	a.path.repeats = pick(w, []float64{0, 0.1, 0.5})
	a.path.jitter = pick(w, []time.Duration{0, 100 * time.Millisecond, longestDelay})
	w.note(a.name, "its path loses %g, repeats %g and delays by up to %s", a.path.loss, a.path.repeats, a.path.jitter)
}

func (w *world) aPathIsCut() {
	a, length := pick(w, w.agents()), w.between(200*time.Millisecond, 20*time.Second)
	w.note(a.name, "its path is cut for %s", length.Round(time.Millisecond))
	a.path.cut = true
	w.after(length, func() { a.path.cut = false })
}

func (w *world) aTerminalRestarts() {
	t := pick(w, w.terminals)
	w.note(t.name, "it restarts")
	t.switchOff()
	t.after(w.between(0, 3*time.Second), t.switchOn)
}

func (w *world) theCoreRestarts()    { w.restart(w.core.agent, w.core.restart) }
func (w *world) thePartnerRestarts() { w.restart(w.partner.agent, w.partner.restart) }

// restart is mostly over between two of the gateway's heartbeats, which then show nothing.
func (w *world) restart(a *agent, forget func()) {
	w.note(a.name, "it restarts")
	a.deaf = true
	forget()
	a.after(w.between(0, 3*time.Second), func() { a.deaf = false })
}

func (w *world) aHomeSulks() {
	h := pick(w, []*home{&w.core.home, &w.partner.home})
	h.mood = pick(w, []mood{onlyTrying, refusing, tongueTied, willing})
	w.note(h.name, "it now %s", h.mood)
}

func (w *world) theNATForgets() {
	t := pick(w, w.terminals)
	if !t.behindNAT() {
		return
	}
	signalling, media := w.happens(0.6), w.happens(0.6)
	w.note(t.name, "the NAT gives it new ports: for signalling %t, for media %t", signalling, media)
	for _, p := range t.ports {
		if p == t.port && signalling || p != t.port && media {
			p.rebind()
		}
	}
}

func (w *world) aConnectionCloses() {
	if t := pick(w, w.terminals); t.stream != nil {
		w.note(t.name, "its connection closes")
		t.stream.reset(w.happens(0.7))
	}
}

func (w *world) aPeerRefusesChanges() {
	a := pick(w, w.agents())
	w.note(a.name, "it refuses every re-INVITE and UPDATE")
	a.fussy = true
}

func (w *world) theCoreGivesAnOrder() {
	p := pick(w, w.terminals).person
	if time.Since(p.ordered) < orderSpacing {
		return
	}
	p.ordered = time.Now()
	event, state := "st", gateway.Stunned
	if !w.site.entitled(p.number, "") {
		event, state = "rv", gateway.Active
	}
	w.note("", "the core orders %s to be %q", p.name, state)
	w.core.order(p, event, func(answer *message) {
		if answer.succeeded() {
			w.checkOrder(p, state)
		}
	})
}

// theOperatorEdits ignores refusals: a user may have been deleted, and a box may die under the command.
func (w *world) theOperatorEdits() {
	p := pick(w, w.people)
	if p.number == "" || w.site.box == nil || time.Since(p.ordered) < orderSpacing {
		return
	}
	p.ordered = time.Now()
	var edit gateway.UserEdit
	switch w.chance.IntN(4) {
	case 0:
		w.note("", "the operator deletes %s", p.name)
		w.site.command(func(ctx context.Context, d *gateway.Directory) { _ = d.DeleteUser(ctx, p.number) })
		return
	case 1:
		edit.State = new(pick(w, []string{"stunned", "stunned", "killed", "active"}))
		w.note("", "the operator makes %s %s", p.name, *edit.State)
	default:
		edit.Groups = new(w.someOf([]string{radioGroup, localGroup}))
		w.note("", "the operator puts %s in %v", p.name, *edit.Groups)
	}
	w.site.command(func(ctx context.Context, d *gateway.Directory) { _, _ = d.SetUser(ctx, p.number, edit) })
}

func (w *world) aBoxDies() {
	if w.site.box == nil {
		return
	}
	const year = 365 * 24 * time.Hour
	crash := w.happens(0.7)
	step := pick(w, []time.Duration{0, 0, 0, 0, 3 * time.Second, -3 * time.Second, 8 * time.Hour, -8 * time.Hour, -year})
	w.note("", "the other box takes over (after a crash: %t), and the clock steps by %s", crash, step)
	w.site.takeOver(crash, step)
}

func (w *world) thePCFFails() {
	if w.policy != nil {
		mood := pick(w, []policyMood{policyFailing, policyMute, policyWilling})
		w.note("", "the PCF %s", mood)
		w.policy.setMood(mood)
	}
}
