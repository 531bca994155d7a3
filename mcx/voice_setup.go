package mcx

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

// priorityIn reads Resource-Priority (RFC 8101), whose levels are the core's own.
func priorityIn(m sip.Message) int {
	for _, item := range sipstack.Tokens(m, "Resource-Priority") {
		namespace, level, _ := strings.Cut(item, ".")
		if n, err := strconv.ParseUint(level, 10, 4); err == nil && (namespace == "mcpttp" || namespace == "mcpttq") {
			return int(n)
		}
	}
	return floor.Ordinary
}

func withPriority(content sipstack.Content, priority int) sipstack.Content {
	return content.With("Resource-Priority", "mcpttp."+strconv.Itoa(priority))
}

func (r request) traits() gateway.Traits {
	emergency := r.info.Emergency == mcbody.True
	return gateway.Traits{Emergency: emergency, Peril: r.info.Peril == mcbody.True && !emergency, Broadcast: r.info.Broadcast, Chat: r.info.Kind == mcbody.Chat}
}

// mayStart checks affiliation where the peer is configured for that. A chat
// call and a call for help affiliate by themselves.
func (r request) mayStart(group gateway.Group) bool {
	traits := r.traits()
	if r.peer.settings.RequireAffiliation && !traits.Chat && !traits.Emergency && !traits.Peril && !r.peer.affiliations.has(group.GDN, r.info.Caller, r.info.Service) {
		r.answer(notAffiliated)
		return false
	}
	return true
}

// guestInvited takes a peer's user who starts or joins a call that we control.
func (a *Adapter) guestInvited(r request, group gateway.Group) {
	guest, cause := r.peer.member(r.info.Caller, group)
	if cause != gateway.Done {
		r.refuse(cause)
		return
	}
	user, _ := a.gw.Directory.User(guest.Number)
	arrival := gateway.Arrival{Group: group, Caller: guest.Party, Peer: guest.Peer, Traits: r.traits()}
	arrival.PreEmptive = !arrival.Emergency && !arrival.Peril && min(priorityIn(r.Request), user.Priority) >= floor.PreEmptive
	if r.mayStart(group) {
		r.peer.newVoiceLeg(guest.URI, cmp.Or(r.info.Target, a.uriOfGroup(group)), false).admit(r, arrival)
	}
}

// homeInvited takes a call that the group's home offers to one of our users.
func (a *Adapter) homeInvited(r request, group gateway.Group) {
	if r.info.Kind == mcbody.Chat {
		r.peer.learnKind(group, true)
	}
	if trunk := a.trunks[group.GDN]; trunk != nil && trunk.absorb(r) {
		return
	}
	arrival := gateway.Arrival{Group: group, Caller: a.shownAs(r.info.Caller, group), Home: r.peer, Traits: r.traits(), Priority: floor.Emergency}
	if arrival.Chat = false; !arrival.Emergency {
		arrival.Priority = min(priorityIn(r.Request), floor.Emergency-1)
		arrival.PreEmptive = arrival.Priority >= floor.PreEmptive && !arrival.Peril
	}
	r.peer.newVoiceLeg(r.info.Target, group.MCID, true).admit(r, arrival)
}

func (l *voiceLeg) admit(r request, arrival gateway.Arrival) {
	l.Theirs, _ = descriptionIn(r.Request)
	arrival.Codecs, arrival.Terms, arrival.Session, arrival.Stream = l.peer.codecsIn(l.Theirs), termsOf(l.Theirs), l, l.streamConfig()
	l.answersLate, l.declarer = r.offerless(), l.peer.uriOf(arrival.Caller)
	if l.answersLate {
		arrival.Codecs = l.peer.Codecs()
	}
	arrival.WantsFloor = controlOf(l.Theirs).ImplicitRequest && !l.AtHome
	leg, cause := l.peer.gw.Admit(arrival)
	if leg == nil {
		r.refuse(cause)
		return
	}
	l.attach(leg)
	l.invitation, l.session, l.joining = r.Request, r.Session(l), leg.Call().Established && !l.AtHome
	l.Grade = gradeOf(arrival.Traits)
	leg.Proceed()
}

func (l *voiceLeg) Answer(granted bool) {
	var content sipstack.Content
	if l.joining {
		_, content = l.peer.explain(joined)
	}
	accept := func(lines []mcsdp.Line) {
		l.session.Accept(l.accepting(l.invitation, content).WithBody(mcbody.Body{l.describe(lines)}.Join()))
		l.invitation = nil
	}
	if l.answersLate {
		codecs, _ := l.leg.Offer(l.peer.Codecs()) // The core has made sure of one.
		accept(l.offerLines(l.offerControl(), mcsdp.Offer(codecs)...))
		return
	}
	theirs, ours := controlOf(l.Theirs), l.answerControl()
	ours.ImplicitRequest, ours.Granted = l.leg.WantsFloor, granted && theirs.Granted
	l.choose(l.Theirs, l.leg.Codec)
	accept(l.answerLines(ours))
	l.describe(l.answerLines(l.answerControl())) // for refreshes, which must not ask for the floor again
}

// Invite is part of gateway.Partners.
func (a *Adapter) Invite(out *gateway.Leg) error {
	group := out.Call().Group
	name := cmp.Or(a.affiliations.groupURI(group.GDN, out.URI), a.ours(group.GDN))
	return a.peerNamed(out.Peer).newVoiceLeg(out.URI, name, false).open(out)
}

// Invite offers a call to its home. A radio is not affiliated by itself, so it
// calls under the name that stands for all of the group's radios.
func (p *peer) Invite(out *gateway.Leg) error {
	group, user := out.Call().Group, p.uriOf(out.Party)
	_, provisioned := p.gw.Directory.User(out.Number)
	if !provisioned && p.gw.HasRadios(group) || p.ownerOf(user) == p || !p.inService(user, group) {
		user = p.ours(group.GDN)
		if !p.gw.HasRadios(group) { // The home would refuse a name that is not affiliated.
			user = cmp.Or(firstTalker(p.present(group)), user)
		}
	}
	l := p.newVoiceLeg(user, group.MCID, true)
	err := l.open(out)
	if err == nil {
		l.stall = p.loop.After(stallInT1*p.config.T1, func() {
			if !l.session.Proceeding() {
				p.probeNow()
			}
			out.Stalled()
		})
	}
	return err
}

func (l *voiceLeg) open(out *gateway.Leg) error {
	codecs, err := out.Offer(l.peer.Codecs())
	if err == nil {
		err = out.Open(l, l.streamConfig())
	}
	if err != nil {
		return err
	}
	l.attach(out)
	ours := l.offerControl()
	ours.ImplicitRequest, ours.Granted = out.WantsFloor, out.WantsFloor
	l.describe(l.offerLines(ours, mcsdp.Offer(codecs)...))
	l.send()
	return nil
}

func (l *voiceLeg) info() mcbody.Info {
	call := l.leg.Call()
	info := mcbody.Info{Service: mcbody.Voice, Kind: mcbody.Prearranged, Target: l.User, Caller: l.peer.uriOf(call.Caller), Group: l.Group, Broadcast: call.Broadcast}
	if l.AtHome {
		info.Target, info.Caller, info.Group = l.Group, l.User, ""
	}
	if l.AtHome && l.peer.chatGroups[l.Group] || !l.AtHome && call.Chat {
		info.Kind = mcbody.Chat
	}
	return info
}

func (l *voiceLeg) send() {
	call := l.leg.Call()
	l.Grade, l.declarer = gradeOf(call.Traits), l.peer.uriOf(call.Caller)
	info := l.Grade.since(normal, l.info())
	content := withPriority(feature(mcbody.Voice).content(l.describe(l.Ours.Lines), info.Part()), call.Priority)
	if !l.AtHome {
		content = content.With("Referred-By", "<"+info.Caller+">")
	}
	l.invite(content)
}

func (l *voiceLeg) Ringing(*sip.Response) { l.leg.Ringing() }

// takeAnswer follows the answer to our first offer. If that has none of our codecs, it ends the leg and reports false.
func (l *voiceLeg) takeAnswer(answer mcsdp.Description) bool {
	codec := l.codecInAnswer(answer)
	if codec == "" {
		l.peer.config.Log.Warn("unusable answer", "peer", l.Peer, "user", l.User)
		l.Release(gateway.CauseBadMedia)
		l.leg.Ended(gateway.CauseBadMedia)
		return false
	}
	l.leg.UseCodec(codec)
	l.choose(answer, codec)
	l.describe(l.offerLines(l.offerControl(), l.offered(l.Format)))
	return true
}

func (l *voiceLeg) Answered(res *sip.Response) {
	l.stall.Stop()
	answer, _ := descriptionIn(res)
	if !l.takeAnswer(answer) {
		return
	}
	l.answered(res)
	l.leg.Stream().Start()
	if l.AtHome {
		l.peer.chatJoined(l.leg.Call().Group.GDN)
		l.leg.HomeAnswered(l.codecInAnswer(answer), l.leg.WantsFloor && controlOf(answer).Granted)
	} else {
		l.leg.Answered(termsOf(answer))
	}
	l.Regraded()
}
