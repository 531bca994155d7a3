package gateway

import (
	"time"

	"trunkgate/internal/rate"
)

// MaxMessage bounds a message's body, in octets as it arrives.
const MaxMessage = 4096

// messageLimit bounds one terminal's messages. One to a group costs one more
// for each 25 members.
var messageLimit = rate.Limit{Every: 10 * time.Millisecond, Burst: 200}

// A Message is a short text or a status code.
type Message struct {
	From Party
	// To is a user or a radio. If ToGroup is set, it holds the group's number and address.
	To      Party
	ToGroup bool

	IsStatus bool
	Text     string
	Status   uint16
	// Sealed is the body of an end-to-end encrypted message, in place of Text or Status.
	Sealed []byte
}

// A Delivery is what became of a message.
type Delivery struct {
	Cause Cause // Done if it arrived: for a group, at its home or at one member at least
	// RadiosMissed says that a group's terminals got it, but its home could not be reached.
	RadiosMissed bool
}

// Recipient finds whom a dialled number stands for.
func (d *Directory) Recipient(number string) (to Party, group, ok bool) {
	if g, ok := d.Group(number); ok {
		return Party{g.GDN, g.Name, g.GSI}, true, true
	}
	if u, ok := d.User(number); ok {
		return u.party(), false, true
	}
	if address, ok := d.plan.Address(number, false); ok {
		return d.PartyAt(address), false, true
	}
	return Party{}, false, false
}

// SendFromTerminal checks the sender's rights and sends its message.
func (g *Gateway) SendFromTerminal(m Message, done func(Delivery)) {
	r, cost := g.registrations[m.From.Number], 1
	if m.ToGroup {
		cost += g.Directory.memberCount(m.To.Number) / 25
	}
	switch {
	case r == nil:
		g.concluding(done)(Delivery{Cause: CauseRegisterAgain})
	case r.user.State != Active:
		g.concluding(done)(Delivery{Cause: CauseBarred})
	case m.ToGroup && !r.user.InGroup(m.To.Number):
		g.concluding(done)(Delivery{Cause: CauseNotMember})
	case !r.messages.Take(messageLimit, cost, g.loop.Now()):
		g.concluding(done)(Delivery{Cause: CauseCongestion})
	default:
		m.From = r.user.party()
		g.Send(m, nil, done)
	}
}

// Send routes a message that came from a home, or from this side if that is
// nil. It calls done once, perhaps at once.
func (g *Gateway) Send(m Message, from Home, done func(Delivery)) {
	if done = g.concluding(done); m.ToGroup {
		g.sendToGroup(m, from, done)
		return
	}
	relay := func(cause Cause) { done(Delivery{Cause: cause}) }
	user, known := g.Directory.User(m.To.Number)
	r, home := g.registrations[m.To.Number], g.router.Home(m.To.Number, m.To.Address)
	switch {
	case user.State != Active:
		relay(CauseBarred)
	case r != nil:
		g.access.Deliver(r.Registration, m, relay)
	case home != nil && from == nil && home.Reachable(): // a radio, or a dual-mode terminal on that side
		home.Deliver(m, relay)
	case home != nil && from == nil:
		relay(CauseNetwork)
	case known:
		relay(CauseOffline)
	default:
		relay(CauseUnknownCalled)
	}
}

func (g *Gateway) concluding(done func(Delivery)) func(Delivery) {
	return func(d Delivery) {
		if d.Cause == Done {
			g.messagesDelivered.Inc()
		} else {
			g.messagesFailed.Inc()
		}
		done(d)
	}
}

// sendToGroup asks the group's home first, so that a refusal means that nobody
// got the message and sending it again doubles nothing.
func (g *Gateway) sendToGroup(m Message, from Home, done func(Delivery)) {
	group, _ := g.Directory.Group(m.To.Number)
	home := g.homeOfGroup(group)
	withoutHome := func() {
		g.sendToMembers(m, func(cause Cause) { done(Delivery{cause, cause == Done && from == nil && home != nil}) })
	}
	switch {
	case from != nil && from != home:
		done(Delivery{Cause: CauseUnknownGroup})
	case from != nil, home == nil, !home.Reachable():
		withoutHome()
	default:
		home.Deliver(m, func(cause Cause) {
			if cause == CauseNetwork || cause == CauseNoAnswer {
				withoutHome()
				return
			}
			if done(Delivery{Cause: cause}); cause == Done {
				g.sendToMembers(m, func(Cause) {})
			}
		})
	}
}

// sendToMembers calls done at the first success, or after the last failure.
func (g *Gateway) sendToMembers(m Message, done func(Cause)) {
	waiting, told := 0, false
	for _, mdn := range g.Directory.Members(m.To.Number) {
		r := g.registrations[mdn]
		if r == nil || r.user.State != Active || mdn == m.From.Number {
			continue
		}
		waiting++
		g.access.Deliver(r.Registration, m, func(cause Cause) {
			if waiting--; cause != Done {
				g.copiesFailed.Inc()
			}
			if !told && (cause == Done || waiting == 0) {
				told = true
				done(cause)
			}
		})
	}
	if waiting == 0 {
		done(CauseOffline)
	}
}
