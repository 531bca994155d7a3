package mcx

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

const maxEchoes = 2000

// An echo is a home's invitation for one more of our users, to a call that we
// are in already. It is accepted, so that the home counts that user in, but
// without media: one leg carries the voice and the floor for all.
type echo struct {
	dialog
	User  string `json:"user"`
	trunk *voiceLeg
}

// absorb takes an invitation as an echo, unless it shows that the home has lost the leg.
// While our own INVITE is out, ours is kept: it joins whatever call the home has.
func (l *voiceLeg) absorb(r request) bool {
	up, contact := l.leg.Phase == gateway.LegUp, r.Contact()
	offer, _ := descriptionIn(r.Request)
	if r.offerless() {
		offer = l.Ours
	}
	switch {
	case l.released != "", up && (r.info.Target == l.User || contact != nil && contact.Address.String() != l.session.Target):
		return false
	case r.info.Target == l.User:
		r.refuse(gateway.CauseConflict)
	case len(formatsOf(offer)) == 0:
		r.refuse(gateway.CauseBadMedia)
	case len(l.Echoes) >= maxEchoes:
		r.answer(tooManyLegs)
	default:
		call, e := l.leg.Call(), &echo{User: r.info.Target, trunk: l}
		e.dialog = l.peer.newDialog(e, mcbody.Voice, call.Group.GDN, call.ID, false)
		if i := slices.IndexFunc(l.Echoes, func(other *echo) bool { return other.User == e.User }); i >= 0 {
			l.Echoes[i].hangUp(gateway.CauseNormal, false)
			l.Echoes[i].lost()
			l.verify(0) // the home may have forgotten our leg as well
		}
		e.session, l.Echoes = r.Session(e), append(l.Echoes, e)
		e.session.Accept(e.accepting(r.Request, sipstack.Content{}).WithBody(mcbody.Body{e.answer(offer)}.Join()))
		l.leg.Changed()
	}
	l.leg.Wake(l.peer.shownAs(r.info.Caller, l.leg.Call().Group))
	l.declare(r) // The home's news of an emergency may come on any user's invitation.
	return true
}

// awaitOtherByes follows the home's BYE on the leg that has the media. A home that ends its call
// ends every dialog. If one stays, only this leg's user has been let go, and the leg is set up again.
func (l *voiceLeg) awaitOtherByes(cause gateway.Cause) {
	l.released = cause
	l.timer = l.peer.loop.After(2*l.peer.config.T1, func() { // It covers one BYE that is lost.
		l.close()
		l.leg.Ended(gateway.CauseAbnormal)
	})
}

func (e *echo) answer(offer mcsdp.Description) mcbody.Part {
	lines := offer.Refusal()
	if audio, i := offer.Find(mcsdp.Audio); len(audio.Voice()) > 0 {
		const discard = 9
		lines[i] = mcsdp.VoiceLine(speechTitle, audio.Voice()[0]).With("inactive", "").At(discard)
	}
	return e.describe(lines)
}

func (e *echo) Request(in *sipstack.Incoming) {
	switch r, unhandled := e.routine(in); {
	case !unhandled:
	case in.Method == sip.BYE:
		e.lost()
		if trunk := e.trunk; trunk.released != "" && len(trunk.Echoes) == 0 {
			trunk.left(trunk.released, trunk.released)
		}
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
	default:
		var body mcbody.Body
		if offer, ok := descriptionIn(in.Request); ok {
			body = mcbody.Body{e.answer(offer)}
		} else if in.IsInvite() {
			body = mcbody.Body{e.describe(e.Ours.Lines)}
		}
		e.accept(r, sipstack.Content{}, body...)
		r.heed(e.trunk.leg.Call().Group)
		e.trunk.declare(r)
	}
}

func (e *echo) lost() {
	e.timer.Stop()
	e.trunk.Echoes = slices.DeleteFunc(e.trunk.Echoes, func(other *echo) bool { return other == e })
	e.keep()
}

func (e *echo) keep() { e.trunk.keep() }

func (e *echo) Failed(sipstack.Failure)  { e.lost() }
func (e *echo) Answered(*sip.Response)   {}
func (e *echo) Confirmed(*sip.Request)   {}
func (e *echo) follow(mcsdp.Description) {}
