package gateway

import (
	"crypto/rand"
	"strconv"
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
	// ID is random, and the same in each copy. Send sets it.
	ID   [16]byte
	From Party
	// To is a user or a radio. If ToGroup is set, it holds the group's number and address.
	To      Party
	ToGroup bool

	IsStatus bool
	Text     string
	Status   uint16
	// Sealed is the body of an end-to-end encrypted message, in place of Text or Status.
	Sealed []byte

	// The rest is for a message that came from a peer.
	Peer string
	// Original is the message as it came, for other peers. Only they get one that is Textless.
	Original Original
	Textless bool
	// Urgent sends it to a group's members at once, whatever the home does.
	Urgent bool
	// Receipt, if set, is told of each terminal in a group that has answered its copy.
	Receipt func(Party, Cause)
}

// An Original is an adapter's own form of a message.
type Original interface{ Original() }

// A Delivery is what became of a message.
type Delivery struct {
	Cause Cause // Done if it arrived: for a group, at its home or at one member at least
	// RadiosMissed says that a group's terminals got it, but its home could not be reached.
	RadiosMissed bool
	// Copies is how many of a group's terminals it is sent to. Receipt is told of each.
	Copies int
}

// Recipient finds whom a dialled number stands for.
func (d *Directory) Recipient(number string) (to Party, group, ok bool) {
	if g, ok := d.Group(number); ok {
		return Party{g.GDN, g.Name, g.GSI, g.MCID}, true, true
	}
	if u, ok := d.User(number); ok {
		return u.party(), false, true
	}
	if address, ok := d.plan.Address(number, false); ok {
		return d.PartyAt(address), false, true
	}
	return Party{}, false, false
}

// SendFromTerminal checks the sender's rights and sends its message. For a
// group, done says that the system has the message, before and whatever the
// members answer (YJ/T 43.2 9.2.6.2.1 c). Its record says what became of it.
func (g *Gateway) SendFromTerminal(m Message, done func(Delivery)) {
	r, cost := g.registrations[m.From.Number], 1
	if m.ToGroup {
		cost += g.Directory.memberCount(m.To.Number) / 25
	}
	if r != nil {
		defer g.catchUp(r)
	}
	var cause Cause
	switch {
	case r == nil:
		cause = CauseRegisterAgain
	case r.user.State != Active:
		cause = CauseBarred
	case m.ToGroup && !r.user.InGroup(m.To.Number):
		cause = CauseNotMember
	case !r.messages.Take(messageLimit, cost, g.loop.Now()):
		cause = CauseCongestion
	default:
		m.From = r.user.party()
		answered := false
		answer := func(d Delivery) {
			if !answered {
				answered = true
				done(d)
			}
		}
		g.send(m, nil, answer, answer)
		return
	}
	g.RefuseMessage(m, cause)
	done(Delivery{Cause: cause})
}

// RefuseMessage counts and records one that is not given to Send.
func (g *Gateway) RefuseMessage(m Message, cause Cause) {
	g.messagesFailed.Inc()
	g.RecordRefusal(m.recorded(), cause)
}

// Send routes a message that came from a home, or from this side if that is
// nil. It calls done once, perhaps at once.
func (g *Gateway) Send(m Message, from GroupHome, done func(Delivery)) {
	g.send(m, from, func(Delivery) {}, done)
}

// send calls taken just before a group's members are sent their copies.
func (g *Gateway) send(m Message, from GroupHome, taken, done func(Delivery)) {
	_, _ = rand.Read(m.ID[:]) // never fails
	sent := g.loop.Now()
	conclude := func(d Delivery, side Side) {
		g.ConcludeMessage(m, sent, Ending{d.Cause, side})
		done(d)
	}
	if m.ToGroup {
		g.sendToGroup(m, from, taken, conclude)
		return
	}
	by := func(side Side) func(Cause) { return func(cause Cause) { conclude(Delivery{Cause: cause}, side) } }
	user, known := g.Directory.User(m.To.Number)
	r, home := g.registrations[m.To.Number], g.router.Home(m.To.Number, m.To.Address)
	switch guest, isGuest := g.guestAt(user); {
	case user.State != Active:
		by(SideGateway)(CauseBarred)
	case r == nil && isGuest && guest.Peer != m.Peer:
		g.partners.Deliver(guest, m, by(SidePeer))
	case m.Textless:
		by(SideGateway)(CauseUnsupported)
	case r != nil:
		g.access.Deliver(r.Registration, m, by(SideTerminal))
	case home != nil && from == nil && home.Reachable(): // a radio, or a dual-mode terminal on that side
		home.Deliver(m, by(SideHome))
	case home != nil && from == nil:
		by(SideHome)(CauseNetwork)
	case known:
		by(SideTerminal)(CauseOffline)
	default:
		by(SideGateway)(CauseUnknownCalled)
	}
}

// ConcludeMessage counts and records what became of one. Send does that for its own.
func (g *Gateway) ConcludeMessage(m Message, sent time.Time, ending Ending) {
	r := m.recorded()
	switch ending.Cause {
	case Done:
		g.messagesDelivered.Inc()
		r.Connected = true
	case CauseUnconfirmed:
		g.messagesUnconfirmed.Inc()
	default:
		g.messagesFailed.Inc()
	}
	r.Started, r.Text = sent, m.Text
	if m.IsStatus {
		r.Text = strconv.Itoa(int(m.Status))
	}
	if !g.config.MessageText || m.Sealed != nil {
		r.Text = ""
	}
	g.record(r, ending)
}
