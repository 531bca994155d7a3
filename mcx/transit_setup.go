package mcx

import (
	"cmp"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

// privateCall is the low-altitude standard's 8.5.1 and 8.6.1 to 8.6.3.
func (a *Adapter) privateCall(r request) {
	_, cause := r.peer.guest(r.info.Caller)
	user, next := a.elsewhere(r.target())
	_, _, ours := a.gw.Directory.Recipient(a.numberOf(r.target()))
	switch {
	case cause != gateway.Done:
		r.refuse(cause)
	case r.namesNobody():
		r.answer(noCallee)
	case next == nil && ours:
		r.answer(noPrivateCalls)
	case next == nil:
		r.refuse(gateway.CauseUnknownCalled)
	default:
		if user != r.target() {
			if r.info.Target == r.target() {
				r.info.Target = user
			}
			r.body = r.body.With(r.info.Part()).With(mcbody.RecipientPart(user))
		}
		a.cross(r, next, user, "")
	}
}

// videoInTransit joins one peer's user to a video call whose home is another peer, from either end.
func (a *Adapter) videoInTransit(r request, group gateway.Group, home *peer) {
	user, guests, next := r.info.Caller, r.peer, home
	var invitee string
	if r.peer == home {
		user, next = a.elsewhere(r.info.Target)
		guests, invitee = next, user
		r.info.Group = cmp.Or(a.affiliations.groupURI(group.GDN, user), r.info.Group)
	} else {
		r.info.Target = group.MCID
	}
	if r.body = r.body.With(r.info.Part()); next == nil {
		r.refuse(gateway.CauseUnsupported)
	} else if _, cause := guests.member(user, group); cause != gateway.Done {
		r.refuse(cause)
	} else {
		a.cross(r, next, cmp.Or(invitee, r.info.Target), group.GDN)
	}
}

func (a *Adapter) cross(r request, next *peer, target, gdn string) {
	offer, offered := descriptionIn(r.Request)
	switch {
	case next == r.peer:
		r.answer(loopDetected)
		return
	case !next.Reachable() && !r.traits().Emergency: // It may have come back since its last heartbeat.
		r.refuse(gateway.CauseNetwork)
		return
	case !offered && !r.offerless():
		r.refuse(gateway.CauseBadMedia)
		return
	case !r.traits().Emergency && (len(a.transits) >= maxTransits || a.gw.Congested()):
		r.refuse(gateway.CauseCongestion)
		return
	}
	t := &transit{ID: a.gw.NewCallID(), Kind: "private", Group: gdn, Emergency: r.traits().Emergency, Started: a.loop.Now(), adapter: a, invitation: r.Request}
	if t.voice = a.config.Media.NewBridge(); r.info.Service == mcbody.Video {
		t.Kind = "video"
	}
	t.video, t.Lane = t.voice.ForVideo(), t.voice.Lane()
	// Each side is shown a focus if the other end is one.
	focus := r.Contact() != nil && r.Contact().Params.Has("isfocus")
	t.Sides = [2]*side{{User: r.info.Caller, transit: t}, {User: target, transit: t}}
	from, to := t.Sides[0], t.Sides[1]
	from.InNeed, t.Chat = t.Emergency, r.traits().Chat
	from.dialog, to.dialog = r.peer.newDialog(from, r.info.Service, "call", t.ID, !focus), next.newDialog(to, r.info.Service, "call", t.ID, focus)
	part, err := from.carry(offer)
	if err != nil {
		a.config.Log.Warn("cannot open media", "error", err)
		t.closeStreams()
		r.refuse(gateway.CauseNoResources)
		return
	}
	body, caller := r.body, &handover{from}
	if offered {
		body = body.With(part)
	}
	a.transits[t.ID], from.session, from.answersLate = t, r.Session(caller), !offered
	t.content = copyHeaders(feature(r.info.Service).content(body...), r.Request, passedHeaders...)
	t.inviteCallee()
	if group, _ := a.gw.Directory.Group(gdn); t.Emergency && group.Home == next.Name() {
		t.withoutHome = func() {
			r.handover, r.session = caller, from.session
			a.videoInvited(r, group)
		}
	}
	if t.withoutHome != nil || !next.Reachable() {
		t.stall = a.loop.After(stallInT1*a.config.T1, t.stalled)
	}
	t.keep()
	a.config.Log.Info("call started", "call", t.ID, "kind", t.Kind, "caller", from.User, "called", target)
}

func (t *transit) inviteCallee() {
	callee := t.Sides[1]
	callee.invite(t.content)
	if t.Sides[0].answersLate {
		callee.session.HoldAck()
	}
}

// A handover lets a session that has been taken on go to another handler.
type handover struct{ sipstack.Handler }
