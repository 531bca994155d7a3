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
	// promoted says that the dialog has become the trunk's own.
	promoted bool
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
	case l.released != "":
		return false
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
			l.verify(0) // the home may have forgotten our leg as well
		}
		e.session, l.Echoes = r.Session(e), append(l.Echoes, e)
		e.session.Accept(e.accepting(r.Request, sipstack.Content{}).WithBody(mcbody.Body{e.answer(offer)}.Join()))
		l.leg.Changed()
	}
	l.leg.Wake(l.peer.shownAs(r.info.Caller, l.leg.Call().Group))
	l.declare(r) // The home's news of an emergency may come on any user's invitation.
	if r.traits().Emergency {
		l.leg.InvitedAgain()
	}
	return true
}

// awaitOtherByes follows the home's BYE on the leg that has the media. A home that ends its call
// ends every dialog at once. If one stays, only this leg's user has been let go.
func (l *voiceLeg) awaitOtherByes(cause gateway.Cause) {
	l.released = cause
	l.timer = l.peer.loop.After(l.peer.config.T1/10, l.promoteEcho)
}

// promoteEcho moves the media to the home's newest dialog, by re-INVITE.
func (l *voiceLeg) promoteEcho() {
	e := l.Echoes[len(l.Echoes)-1]
	l.Echoes = l.Echoes[:len(l.Echoes)-1]
	e.timer.Stop()
	ended, tracked := l.session, slices.Contains(l.peer.dialogs, &l.dialog)
	l.dialog, l.User = e.dialog, e.User
	l.owner, l.probing, l.suspect = l, false, true
	e.session, e.promoted = ended, true
	if !tracked {
		l.peer.track(&l.dialog)
	}
	lines := slices.Clone(l.Ours.Lines)
	for _, line := range l.offerLines(l.offerControl(), l.Format) {
		// Each line keeps its place in the description (RFC 3264 8).
		if i := slices.IndexFunc(lines, func(old mcsdp.Line) bool { return old.Kind == line.Kind }); i >= 0 {
			lines[i] = line
		} else {
			lines = append(lines, line)
		}
	}
	rejoin := func() {
		l.Release(gateway.CauseAbnormal)
		l.leg.Ended(gateway.CauseAbnormal)
	}
	sent := l.reinvite(sipstack.Content{}.WithBody(mcbody.Body{l.describe(lines)}.Join()), func(res *sip.Response) {
		answer, _ := descriptionIn(res)
		if !res.IsSuccess() || l.codecInAnswer(answer) == "" {
			rejoin()
			return
		}
		l.released = ""
		l.follow(answer)
		l.peer.GroupChanged(l.leg.Call().Group.GDN)
		l.Regraded()
	})
	if !sent {
		rejoin()
	}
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
	if e.promoted {
		e.trunk.Request(in)
		return
	}
	switch r, unhandled := e.routine(in); {
	case !unhandled:
	case in.Method == sip.BYE:
		e.lost()
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
		e.trunk.raiseAnyway(r)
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
	if trunk := e.trunk; trunk.session.Over() && trunk.released != "" && len(trunk.Echoes) == 0 {
		trunk.left(trunk.released, trunk.released)
	}
}

func (e *echo) keep() { e.trunk.keep() }

func (e *echo) Failed(f sipstack.Failure) {
	if e.promoted {
		e.trunk.Failed(f)
	} else {
		e.lost()
	}
}

func (e *echo) Confirmed(ack *sip.Request) {
	if e.promoted {
		e.trunk.Confirmed(ack)
	}
}

func (e *echo) Answered(*sip.Response)   {}
func (e *echo) follow(mcsdp.Description) {}
