package mcx

import (
	"errors"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/tap"
	"trunkgate/internal/transmit"
)

const (
	soundTitle    = "audio component of MCVideo"
	controlFormat = "MCVideo"
)

// A videoLeg is one guest's dialog in a video call.
type videoLeg struct {
	dialog
	ID       transmit.Leg  `json:"id"`
	GDN      string        `json:"gdn"`
	Guest    gateway.Guest `json:"guest"`
	Group    string        `json:"group"` // as the peer names it
	Up       bool          `json:"up"`
	Grade    grade         `json:"grade"`
	InNeed   bool          `json:"in_need,omitempty"` // it has declared an emergency or peril
	Terms    mcsdp.Control `json:"terms"`
	SSRC     uint32        `json:"ssrc"` // for its audio; its video has the next
	Sequence uint16        `json:"sequence"`
	// ReceivesOnly marks a leg with a packetization mode that the others lack.
	ReceivesOnly bool `json:"receives_only,omitempty"`
	// SoundOnly marks a leg that came with an emergency in a picture format that the call does not have.
	SoundOnly bool `json:"sound_only,omitempty"`
	// InPeril says that the need is only an imminent peril.
	InPeril bool `json:"in_peril,omitempty"`
	// Moved marks a dialog from another call, whose peer does not know our new ports yet.
	Moved  bool              `json:"moved,omitempty"`
	Theirs mcsdp.Description `json:"theirs,omitzero"`
	// Media is filled in by keep.
	Media [3]media.State `json:"media"`

	call                  *videoCall
	audio, video, control *media.Stream
	viewers               []transmit.Leg // as the streams have them; nil while it may not send
	regrading             *loop.Timer
	routedForeign         bool // what foreign said when the streams were routed
	arriving              bool
	answersLate           bool // our 200 had the offer
}

func (v *videoCall) newLeg(p *peer, guest gateway.Guest, group string) (*videoLeg, error) {
	v.LastLeg++
	l := &videoLeg{ID: v.LastLeg, GDN: v.Group.GDN, Guest: guest, Group: group, call: v}
	l.dialog = p.newDialog(l, mcbody.Video, v.Group.GDN, v.ID, true)
	l.SSRC = 1 + p.loop.Random().Uint32N(1<<32-2) // Neither it nor the next is 0.
	return l, l.open()
}

// open takes up the streams in Media, if it has any.
func (l *videoLeg) open() error {
	v := l.call
	var errs []error
	open := func(bridge *media.Bridge, relay media.Relay, events media.Events, state media.State) *media.Stream {
		config := l.peer.streamConfig(events)
		config.Relay, config.Changed, config.Leg = relay, l.keep, &tap.Leg{Call: v.ID, Group: l.GDN, Number: l.Guest.Number, URI: l.Guest.URI, Via: l.peer.Name()}
		opener := bridge.Open
		if state.Port != 0 {
			opener = func(config media.StreamConfig) (*media.Stream, error) { return bridge.Resume(config, state) }
		}
		stream, err := opener(config)
		errs = append(errs, err)
		return stream
	}
	l.audio, l.video, l.control = open(v.audio, media.Retyped, sound{l}, l.Media[0]), open(v.video, media.Retyped, nil, l.Media[1]), open(v.audio, 0, l, l.Media[2])
	err := errors.Join(errs...)
	if err != nil {
		v.adapter.config.Log.Warn("cannot open media", "group", v.Group.GDN, "error", err)
		l.closeStreams()
	} else {
		l.audio.SetCodec(v.Voice.Codec)
		l.audio.SendAs(l.SSRC)
		l.video.SendAs(l.SSRC + 1)
	}
	return err
}

func (l *videoLeg) streams() [3]*media.Stream { return [...]*media.Stream{l.audio, l.video, l.control} }

func (l *videoLeg) closeStreams() {
	for _, s := range l.streams() {
		s.Close()
	}
}

// aim follows the peer's description, and returns the lines that would answer it.
func (l *videoLeg) aim(d mcsdp.Description, ours mcsdp.Control) []mcsdp.Line {
	v, lines, latch := l.call, d.Refusal(), l.peer.settings.AlwaysLatch
	audio, i := d.Find(mcsdp.Audio)
	formats := audio.Voice()
	if n := slices.IndexFunc(formats, func(f mcsdp.Format) bool { return f.Codec == v.Voice.Codec }); n >= 0 {
		f := formats[n]
		f.Modes = v.Voice.Modes
		l.audio.Configure(media.Peer{
			Voice: audio.Address, Control: audio.Reports, Latch: latch, Deaf: !audio.Receives(), Held: audio.Held,
			PayloadType: f.PayloadType, ReceiveType: v.Voice.PayloadType, Aligned: f.Aligned,
		})
		lines[i] = mcsdp.VoiceLine(soundTitle, f).Answering(audio).At(l.audio.Port())
		lines[i].Protocol = audio.Protocol
	} else {
		l.audio.Configure(media.Peer{Deaf: true})
	}
	video, i := d.Find(mcsdp.Video)
	picture, theirs, fit := video.PictureLike(v.Picture)
	_, _, offered := v.Picture.Picture(v.Encoding)
	l.Theirs, l.ReceivesOnly, l.SoundOnly = d, fit == mcsdp.ReceivesOnly, fit == mcsdp.Unfit
	if l.SoundOnly {
		l.video.Configure(media.Peer{Deaf: true})
	} else {
		l.video.Configure(media.Peer{
			Voice: video.Address, Control: video.Reports, Latch: latch, Deaf: !video.Receives(), Held: video.Held,
			PayloadType: theirs, ReceiveType: offered,
		})
		lines[i] = picture.Answering(video).At(l.video.Port())
	}
	control, i := d.Find(mcsdp.Application)
	l.Terms, ours.Priority = control.Control(), min(control.Control().Priority, floor.Emergency)
	l.control.Configure(media.Peer{Voice: control.Address, Control: control.Address, Latch: latch})
	lines[i] = ours.Line(controlFormat).At(l.control.Port() + 1)
	return lines
}

func (l *videoLeg) start() {
	for _, s := range l.streams() {
		s.Start()
	}
}

func (l *videoLeg) answer(r request, offer mcsdp.Description, joining bool) {
	v, asked := l.call, controlOf(offer)
	l.Up, l.Terms, l.ReceivesOnly = true, asked, v.fit(offer) == mcsdp.ReceivesOnly
	actions := v.Control.Join(l.ID)
	if asked.ImplicitRequest {
		actions = append(withoutIdle(actions), l.askToSend(floor.Emergency)...)
	}
	var content sipstack.Content
	if joining {
		_, content = l.peer.explain(joined)
	}
	accept := func(lines []mcsdp.Line) {
		l.session.Accept(l.accepting(r.Request, content).WithBody(mcbody.Body{l.describe(lines)}.Join()))
	}
	l.answersLate = r.offerless()
	if l.answersLate {
		accept(l.offerLines())
	} else {
		accept(l.answerAsking(offer))
		l.describe(l.aim(offer, mcsdp.Control{}))
	}
	v.act(actions)
}

func withoutIdle(actions []transmit.Action) []transmit.Action {
	return slices.DeleteFunc(actions, func(a transmit.Action) bool { return a.Kind == transmit.Idle })
}

// answerAsking follows an offer whose implicit request, if it has one, has been decided.
func (l *videoLeg) answerAsking(offer mcsdp.Description) []mcsdp.Line {
	asked := controlOf(offer)
	granted := asked.Granted && l.call.Control.Sender(l.ID) != nil
	lines := l.aim(offer, mcsdp.Control{ImplicitRequest: asked.ImplicitRequest, Granted: granted})
	if asked.ImplicitRequest { // It may begin before any Transmission Granted (TS 24.581 14.3).
		lines = withSSRC(withSSRC(lines, "mc_audio_ssrc", l.SSRC), "mc_video_ssrc", l.SSRC+1)
	}
	return lines
}

// answerAgain accepts a re-INVITE or an UPDATE, and adds to the actions that are due. Only a call
// for help may ask to transmit in this way, since a refresh may repeat the first offer.
func (l *videoLeg) answerAgain(r request, actions []transmit.Action) []transmit.Action {
	offer, offered := descriptionIn(r.Request)
	switch {
	case offered && controlOf(offer).ImplicitRequest && gradeOf(r.traits()) != normal:
		l.aim(offer, mcsdp.Control{})
		actions = append(withoutIdle(actions), l.askToSend(floor.Emergency)...)
		l.accept(r, sipstack.Content{}, l.describe(l.answerAsking(offer)))
		l.describe(l.aim(offer, mcsdp.Control{}))
	case offered:
		l.accept(r, sipstack.Content{}, l.describe(l.aim(offer, mcsdp.Control{})))
	case r.IsInvite():
		l.accept(r, sipstack.Content{}, l.describe(l.Ours.Lines))
	default:
		l.accept(r, sipstack.Content{})
	}
	return actions
}

func (l *videoLeg) info() mcbody.Info {
	v := l.call
	info := mcbody.Info{
		Service: mcbody.Video, Kind: mcbody.Prearranged, Target: l.Guest.URI, Caller: v.Caller.URI, Group: l.Group,
		Broadcast: v.Broadcast,
	}
	if v.Chat {
		info.Kind = mcbody.Chat
	}
	return info
}

func (l *videoLeg) offerLines() []mcsdp.Line {
	v := l.call
	lines := []mcsdp.Line{v.Picture.At(l.video.Port()), mcsdp.Control{Priority: floor.Emergency}.Line(controlFormat).At(l.control.Port() + 1)}
	if v.Voice.Codec != "" {
		formats := []mcsdp.Format{v.Voice}
		if other := v.Voice; other.Codec.Band() != nil { // the other packing, under a number of its own
			other.Aligned, other.PayloadType = !other.Aligned, other.PayloadType^1
			formats = append(formats, other)
		}
		lines = slices.Insert(lines, 0, mcsdp.VoiceLine(soundTitle, formats...).At(l.audio.Port()))
	}
	return lines
}

func (l *videoLeg) send() {
	l.Grade = gradeOf(l.call.Traits)
	content := feature(mcbody.Video).content(l.describe(l.offerLines()), l.Grade.since(normal, l.info()).Part())
	l.invite(withPriority(content, l.call.priority()))
}

func (l *videoLeg) Answered(res *sip.Response) {
	answer, _ := descriptionIn(res)
	if !l.call.suits(answer) {
		l.call.declined[l.Guest.URI] = true
		l.release(byPeer(gateway.CauseBadMedia))
		return
	}
	l.Up = true
	l.answered(res)
	l.follow(answer)
	l.call.act(l.call.Control.Join(l.ID))
	l.tellGrade()
}

func (l *videoLeg) follow(answer mcsdp.Description) {
	if l.call.suits(answer) || l.SoundOnly && controllable(answer) {
		l.aim(answer, mcsdp.Control{})
	}
	l.start()
}

func (l *videoLeg) Confirmed(ack *sip.Request) {
	answer, _ := descriptionIn(ack)
	if l.answersLate && !l.call.suits(answer) {
		l.release(byPeer(gateway.CauseBadMedia))
		return
	}
	l.answersLate = false
	l.follow(answer)
	l.tellGrade()
}

func (l *videoLeg) Failed(f sipstack.Failure) {
	if l.wantsLonger(f.Refusal) {
		l.send()
		return
	}
	l.call.declined[l.Guest.URI] = f.Refusal != nil && !l.missesEmergency(failureOf(f))
	l.leave(byPeer(failureOf(f)))
}

func (l *videoLeg) Request(in *sipstack.Incoming) {
	v := l.call
	if asksForOffer(in) {
		l.offerBothWays()
	}
	r, unhandled := l.routine(in)
	if unhandled && in.Method != sip.BYE {
		r.of(l.Guest.URI).heed(v.Group)
	}
	switch {
	case !unhandled:
	case in.Method == sip.BYE:
		// The caller's leaving ends the call (8.6.8 a), but cuts off no other sender.
		others := slices.ContainsFunc(v.Control.Senders, func(s transmit.Sender) bool { return s.Leg != l.ID })
		v.declined[l.Guest.URI] = !l.missesEmergency(reasonIn(in.Request, gateway.CauseNormal))
		l.leave(byPeer(reasonIn(in.Request, gateway.CauseNormal)))
		if l.Guest.URI == v.Caller.URI && !v.Chat && !v.Emergency && !others {
			v.end(byPeer(reasonIn(in.Request, gateway.CauseReleased)))
		}
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
	default:
		l.renegotiate(r.of(l.Guest.URI))
	}
}

func (l *videoLeg) renegotiate(r request) {
	v, urgent := l.call, r.traits().Emergency
	theirs := l.Theirs
	if !r.offerless() {
		theirs, _ = descriptionIn(r.Request)
	}
	switch {
	case urgent && v.givesWayTo(l.Guest.URI, theirs):
		l.replaceCall(r, theirs)
	case !r.offerless() && !l.mayChangeTo(theirs, urgent):
		r.refuse(gateway.CauseBadMedia)
	case !l.regrade(r):
		r.keepGrade(l.Grade)
	default:
		actions := l.answerAgain(r, nil)
		if l.InNeed {
			actions = append(actions, v.Control.ShowToAll(l.ID)...)
		}
		v.act(actions)
		l.tellGrade()
		v.inviteGuests()
	}
}

// mayChangeTo keeps a sender to the picture that its viewers can read. An emergency is at least heard.
func (l *videoLeg) mayChangeTo(offer mcsdp.Description, urgent bool) bool {
	v := l.call
	if urgent || l.SoundOnly || l.need() == emergency && l.ReceivesOnly {
		return controllable(offer)
	}
	return v.fit(offer) == mcsdp.Fits || v.suits(offer) && v.Control.Sender(l.ID) == nil
}

func (l *videoLeg) release(ending gateway.Ending) {
	l.hangUp(ending.Cause, false)
	l.leave(ending)
}

func (l *videoLeg) lost() {
	l.leave(byPeer(gateway.CauseNoAnswer))
	if l.forgotten {
		l.call.inviteGuests()
	}
}

func (l *videoLeg) leave(ending gateway.Ending) {
	v := l.call
	if v.legs[l.ID] != l {
		return
	}
	l.timer.Stop()
	l.regrading.Stop()
	actions := v.Control.Leave(l.ID, v.adapter.loop.Now())
	v.act(actions) // while its name is still known
	delete(v.legs, l.ID)
	v.left = v.Tally.Leave(v.left, l.recorded(l.Guest.Party, l.Up, v.Started, ending, l.audio, l.video))
	l.closeStreams()
	v.adapter.gw.Keep(l.key(), nil)
	v.adapter.gw.WantBearer(l.bearerKey(), gateway.Bearer{})
	v.adapter.CallChanged(l.GDN)
	if len(v.Control.Legs) == 0 && !v.receiving() {
		v.end(byPeer(gateway.CauseNormal))
	}
}

// receiving reports whether a leg is taking the place of its user's earlier one.
func (v *videoCall) receiving() bool {
	for _, l := range v.legs {
		if l.arriving {
			return true
		}
	}
	return false
}
