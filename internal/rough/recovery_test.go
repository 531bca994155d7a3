package rough

import (
	"slices"
	"time"

	"trunkgate/gateway"
)

// The rules that hold again once the mishaps are over.
const (
	terminalsReturn  = "a terminal can register"
	emergencyReaches = "an emergency reaches every reachable member"
	pressGranted     = "a press is granted on an idle floor"
	callHears        = "a talker is heard by all who are in the call"
	nothingLeft      = "no call, leg, port, timer or bearer is left over"
)

const (
	// recoveryTime is how long after the last mishap they must hold. A terminal
	// needs most of it to notice that it has lost its registration.
	recoveryTime = 25 * time.Second
	// emergencyTime is how long one press of the emergency button may take to be heard by all.
	emergencyTime = 8 * time.Second
	// pressTime is how long a user, who presses again every pressPause, may wait for the floor.
	pressTime, pressPause = 10 * time.Second, 2500 * time.Millisecond
	// hearingTime is how long a talker may go unheard while a terminal behind NAT is found again.
	hearingTime = 5 * time.Second
	// tidyTime is how long calls, legs, dialogs, ports and bearers may outlast their users.
	tidyTime = 2 * time.Minute
	// timerTime is the same for timers. The longest waits an hour for news of a bearer whose creation was never answered.
	timerTime = 65 * time.Minute
)

func (w *world) checkRegistrations() {
	for _, t := range w.terminals {
		if !t.registered && w.site.entitled(t.person.number, "") {
			w.fail(terminalsReturn, []string{t.name, "core"}, "%s has not", t.name)
		}
	}
}

// reachable lists the members of a group who can be got into its call.
func (w *world) reachable(g *group) []*person {
	return slices.DeleteFunc(slices.Clone(w.people), func(p *person) bool {
		switch device := p.device.(type) {
		case *guest:
			return !w.entitled(p, g) || !device.affiliated[g]
		case *core:
			return g.home != p || device.mood != willing
		case *partner:
			return g.home != p || device.mood != willing
		}
		return !w.entitled(p, g)
	})
}

func peersOf(g *group, people ...*person) []string {
	var peers []string
	for _, p := range append(people, g.home) {
		if p != nil {
			peers = append(peers, p.peer)
		}
	}
	return peers
}

// unheard returns one of the listeners whom a talker has not reached, or nil.
func unheard(wish *wish, talker *person, listeners []*person) *person {
	for _, p := range listeners {
		if p != talker && (wish.burst == nil || !wish.burst.heardBy[p]) {
			return p
		}
	}
	return nil
}

func (w *world) tryEmergency(g *group) {
	members := w.reachable(g)
	if len(members) < 2 {
		return
	}
	caller := pick(w, members)
	wish := &wish{group: g, emergency: true, length: emergencyTime}
	w.press(caller, wish)
	if !w.until(emergencyTime, func() bool { return unheard(wish, caller, members) == nil }) && w.fault == nil {
		missed := unheard(wish, caller, members)
		w.fail(emergencyReaches, peersOf(g, caller, missed), "%s did not hear %s in group %s", missed.name, caller.name, g.number)
	}
	w.finish(wish)
}

func (w *world) finish(wish *wish) {
	wish.length = 0
	w.pass(time.Second)
}

func (w *world) tryPress(g *group) {
	members := w.reachable(g)
	if len(members) == 0 || g.home != nil && !slices.Contains(members, g.home) {
		return
	}
	talker := pick(w, members)
	call := w.site.box.callOf(g)
	switch {
	case call.Broadcast: // only its caller may talk
		return
	case call.Encrypted && talker.peer == "partner": // MC users are left out of those
		return
	case talker == g.home && !w.inCall(talker, g): // its presses are its home's to grant
		return
	}
	wish := &wish{group: g, length: pressTime, encrypted: call.Encrypted}
	for began := time.Now(); wish.burst == nil && w.fault == nil; {
		if time.Since(began) >= pressTime {
			w.fail(pressGranted, peersOf(g, talker), "%s did not get it in group %s", talker.name, g.number)
		}
		w.press(talker, wish)
		w.until(pressPause, func() bool { return wish.burst != nil })
	}
	w.checkHeard(wish, talker, members)
	w.finish(wish)
}

func (w *world) checkHeard(wish *wish, talker *person, members []*person) {
	g := wish.group
	absent := func(p *person) bool { return !w.inCall(p, g) }
	listeners := slices.DeleteFunc(members, absent)
	w.until(hearingTime, func() bool { return unheard(wish, talker, listeners) == nil })
	if missed := unheard(wish, talker, slices.DeleteFunc(listeners, absent)); missed != nil {
		w.fail(callHears, peersOf(g, talker, missed), "%s did not hear %s in group %s", missed.name, talker.name, g.number)
	}
}

// inCall reports whether both a person's device and the gateway take that person to be in a group's call.
func (w *world) inCall(p *person, g *group) bool {
	return p.device.inCall(g) && slices.ContainsFunc(w.site.box.callOf(g).Legs, func(l gateway.LegState) bool {
		own := l.Home == "" && l.Number == p.number || l.Home != "" && p == g.home
		return own && l.Phase == gateway.LegUp
	})
}

func (w *world) tryService() {
	w.pass(recoveryTime)
	w.checkRegistrations()
	for _, i := range w.chance.Perm(len(w.groups)) {
		if w.happens(0.5) && w.fault == nil {
			w.tryPress(w.groups[i])
		}
		if w.fault == nil {
			w.tryEmergency(w.groups[i])
		}
	}
}

// goHome has everybody leave, some with a word and some without.
func (w *world) goHome() {
	w.cheerUp()
	w.note("", "everybody goes home")
	for _, p := range w.people {
		for _, g := range w.groups {
			if w.happens(0.5) {
				p.device.leave(g)
			}
		}
	}
	for _, g := range w.partner.guests {
		if g.alert.raised {
			g.toggleAlert(g.alert.group)
		}
	}
	w.pass(time.Second)
	// A terminal that vanishes before its first heartbeat stays registered until that expires.
	unwatched := func(t *terminal) bool { return t.registered && !t.beating }
	w.until(2*terminalHeartbeat, func() bool { return !slices.ContainsFunc(w.terminals, unwatched) })
	for _, t := range w.terminals {
		t.switchOff()
	}
}

// leftovers is what the gateway holds for its users.
type leftovers struct {
	Registrations, Calls, Legs, Dialogs, Streams, Sockets, Bearers int
	StoredCalls, StoredLegs                                        int
}

func (w *world) leftovers() (l leftovers, timers int) {
	b := w.site.box
	b.loop.Do(func() {
		l.Registrations, l.Calls, l.Legs = b.gateway.Load()
		l.Streams, _ = b.media.Usage()
		for _, stack := range b.stacks {
			l.Dialogs += stack.Sessions()
		}
		timers = b.loop.Timers()
	})
	l.Sockets = w.net.openSockets() - len(b.stacks)
	l.StoredCalls, l.StoredLegs = len(w.site.store.Records("calls")), len(w.site.store.Records("legs"))
	if w.policy != nil {
		l.Bearers = w.policy.bearers()
	}
	return l, timers
}

// within looks every few seconds until the gateway's holdings satisfy a condition.
func (w *world) within(limit time.Duration, tidy func(leftovers, int) bool) {
	const pause = 5*time.Second + 300*time.Millisecond // out of step with the heartbeats
	for began := time.Now(); w.fault == nil; w.pass(pause) {
		left, timers := w.leftovers()
		if tidy(left, timers) {
			return
		}
		if time.Since(began) > limit {
			w.fail(nothingLeft, nil, "after %s there are %+v and %d timers", limit, left, timers)
		}
	}
}

// checkLeftovers is given how many timers the gateway had before anybody used it.
func (w *world) checkLeftovers(idleTimers int) {
	w.within(tidyTime, func(left leftovers, _ int) bool { return left == leftovers{} })
	// The wait costs as much as the rest of a run.
	if w.seed%8 == 0 {
		w.within(timerTime, func(_ leftovers, timers int) bool { return timers <= idleTimers })
	}
}
