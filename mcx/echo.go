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
	switch {
	case up && (r.info.Target == l.User || contact != nil && contact.Address.String() != l.session.Target):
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
			l.timer.Stop()
			l.refresh() // the home may have forgotten our leg as well
		}
		e.session, l.Echoes = r.Session(e), append(l.Echoes, e)
		e.session.Accept(e.accepting(r.Request, sipstack.Content{}).WithBody(mcbody.Body{e.answer(offer)}.Join()))
		l.leg.Changed()
	}
	return true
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
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
	default:
		part := e.describe(e.Ours.Lines)
		if offer, ok := descriptionIn(in.Request); ok {
			part = e.answer(offer)
		}
		e.accept(r, sipstack.Content{}, part)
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
