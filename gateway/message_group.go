package gateway

import "slices"

// sendToGroup asks the group's home first, so that a refusal means that nobody
// got the message and sending it again doubles nothing.
func (g *Gateway) sendToGroup(m Message, from GroupHome, taken func(Delivery), done func(Delivery, Side)) {
	group, _ := g.Directory.Group(m.To.Number)
	home, radios := g.homeOfGroup(group), g.followerOf(group)
	fromRadios := from != nil && from == radios
	if fromRadios {
		from, radios = nil, nil
	}
	radiosAway := radios != nil && !radios.Reachable()
	withoutHome := func() {
		readers := g.readersOf(m, group)
		d := Delivery{Copies: len(readers)}
		d.RadiosMissed = radiosAway || from == nil && home != nil && group.Home == homePDT
		taken(d)
		g.sendToMembers(m, group, readers, radios, func(cause Cause) {
			done(Delivery{Cause: cause, RadiosMissed: cause == Done && d.RadiosMissed, Copies: d.Copies}, SideTerminal)
		})
	}
	unfitForHome := m.Textless && group.Home == homePDT || m.Sealed != nil && group.Home != homePDT
	switch {
	case from != nil && from != home:
		done(Delivery{Cause: CauseUnknownGroup}, SideGateway)
	case from != nil, home == nil, !home.Reachable(), unfitForHome:
		withoutHome()
	case m.Urgent: // A call for help waits for no home.
		readers := g.readersOf(m, group)
		side := SideHome
		outcome := firstSuccess{waiting: 2, done: func(cause Cause) {
			done(Delivery{Cause: cause, Copies: len(readers)}, side)
		}}
		home.Deliver(m, func(cause Cause) {
			side = SideHome
			outcome.settle(cause)
		})
		g.sendToMembers(m, group, readers, radios, func(cause Cause) {
			side = SideTerminal
			outcome.settle(cause)
		})
	default:
		home.Deliver(m, func(cause Cause) {
			switch cause {
			case CauseNetwork, CauseNoAnswer:
				withoutHome()
			case Done:
				readers := g.readersOf(m, group)
				done(Delivery{RadiosMissed: radiosAway, Copies: len(readers)}, SideHome)
				g.sendToMembers(m, group, readers, radios, func(Cause) {})
			default:
				done(Delivery{Cause: cause}, SideHome)
			}
		})
	}
}

// A firstSuccess calls done once: at the first success, or with the last failure.
type firstSuccess struct {
	waiting int
	done    func(Cause)
}

func (f *firstSuccess) settle(cause Cause) {
	f.waiting--
	if done := f.done; done != nil && (cause == Done || f.waiting == 0) {
		f.done = nil
		done(cause)
	}
}

// readersOf returns the terminals that get a copy of a group's message.
func (g *Gateway) readersOf(m Message, group Group) []*registration {
	if m.Textless {
		return nil
	}
	var readers []*registration
	for _, mdn := range g.Directory.Members(group.GDN) {
		if r := g.registrations[mdn]; r != nil && r.user.State == Active && mdn != m.From.Number {
			readers = append(readers, r)
		}
	}
	return readers
}

// guestReadersOf returns the guests that get a copy of a group's message.
func (g *Gateway) guestReadersOf(m Message, group Group) []Guest {
	if g.partners == nil || m.Sealed != nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(g.partners.Guests(group, true)), func(guest Guest) bool {
		if guest.Bound {
			return guest.Peer == m.Peer
		}
		return guest.URI == m.From.URI || g.MayJoin(guest, group) != Done
	})
}

// sendToMembers calls done at the first success, or after the last failure.
func (g *Gateway) sendToMembers(m Message, group Group, readers []*registration, radios GroupHome, done func(Cause)) {
	guests := g.guestReadersOf(m, group)
	toRadios := radios != nil && radios.Reachable() && !m.Textless && m.From.Address != 0
	outcome := firstSuccess{waiting: len(readers) + len(guests), done: done}
	if toRadios {
		outcome.waiting++
	}
	if outcome.waiting == 0 {
		done(CauseOffline)
		return
	}
	copied := func(cause Cause) {
		if cause != Done {
			g.copiesFailed.Inc()
		}
		outcome.settle(cause)
	}
	for _, r := range readers {
		g.access.Deliver(r.Registration, m, func(cause Cause) {
			copied(cause)
			if m.Receipt != nil {
				m.Receipt(r.user.party(), cause)
			}
		})
	}
	if toRadios {
		radios.Deliver(m, copied)
	}
	for _, guest := range guests {
		g.partners.Deliver(guest, m, copied)
	}
}
