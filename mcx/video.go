package mcx

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/record"
	"trunkgate/internal/transmit"
)

const (
	maxVideoCalls   = 5000
	maxVideoLegs    = 2000
	videosKeptAs    = "mcx video "
	videoLegsKeptAs = "mcx video-leg "
	// The priorities of the low-altitude standard's annex A.
	videoPriority          = 6
	emergencyVideoPriority = 9
)

// A videoCall is a group's MCVideo call that we control (the low-altitude standard's
// 8.6.5 to 8.6.10). Everybody uses the caller's codecs, since video is never transcoded.
type videoCall struct {
	ID     uint32        `json:"id"`
	Group  gateway.Group `json:"group"`
	Caller gateway.Party `json:"caller"` // or who last raised its grade
	gateway.Traits
	Started  time.Time      `json:"started"`
	Lane     int            `json:"lane"`
	Voice    mcsdp.Format   `json:"voice"` // zero if the call has no sound
	Picture  mcsdp.Line     `json:"picture"`
	Encoding string         `json:"encoding"`
	Control  transmit.State `json:"control"`
	LastLeg  transmit.Leg   `json:"last_leg"`
	Opener   gateway.Party  `json:"opener"`
	Tally    record.Tally   `json:"tally,omitzero"`
	// Pleas counts the calls for help, so that each has its own alarm.
	Pleas int `json:"pleas,omitempty"`
	// WasEmergency marks an emergency that has been cancelled, for the record.
	WasEmergency bool `json:"was_emergency,omitempty"`

	adapter      *Adapter
	audio, video *media.Bridge
	legs         map[transmit.Leg]*videoLeg
	left         []record.Leg
	declined     map[string]bool
	feed         feed
	ticker       *loop.Timer
	summoned     time.Time
	over         bool
}

func (a *Adapter) videoInvited(r request, group gateway.Group) {
	guest, cause := r.peer.member(r.info.Caller, group)
	if cause != gateway.Done {
		r.refuse(cause)
		return
	}
	offer, _ := descriptionIn(r.Request)
	if r.offerless() {
		offer = r.peer.presumedVideo(a.videos[group.GDN])
	}
	urgent := r.traits().Emergency
	v, running := a.videoCallFor(r.peer, group, guest.Party, r.traits(), offer)
	switch {
	case !r.mayStart(group):
	case !v.suits(offer) && (!urgent || !running || !controllable(offer)):
		r.refuse(gateway.CauseBadMedia)
	case len(v.legs) >= maxVideoLegs && !urgent:
		r.answer(tooManyLegs)
	case !running && !urgent && (len(a.videos) >= maxVideoCalls || a.gw.Congested()):
		r.refuse(gateway.CauseCongestion)
	default:
		v.receive(r, guest, offer, running)
	}
}

// videoCallFor returns the call that a caller must join, or a new one that has not begun.
func (a *Adapter) videoCallFor(
	p *peer, group gateway.Group, caller gateway.Party, traits gateway.Traits, offer mcsdp.Description,
) (v *videoCall, running bool) {
	v, running = a.videos[group.GDN]
	if running && (!traits.Emergency || !v.givesWayTo(caller.URI, offer)) {
		return v, true
	}
	if running {
		v.end(byPeer(gateway.CausePreEmpted))
	}
	return a.newVideoCall(p, group, caller, traits, offer), false
}

// givesWayTo reports whether the call must end for a user's emergency. Video is never transcoded,
// so an emergency has its own format, unless that would cut off somebody else's.
func (v *videoCall) givesWayTo(user string, offer mcsdp.Description) bool {
	return hasPicture(offer) && controllable(offer) && v.fit(offer) != mcsdp.Fits && v.inEmergencyBesides(user) == nil
}

// hasPicture reports whether a description has video in a format that we know.
func hasPicture(d mcsdp.Description) bool {
	line, _ := d.Find(mcsdp.Video)
	_, encoding, _ := line.Picture("")
	return encoding != ""
}

// controllable reports whether a description has a line for transmission control.
func controllable(d mcsdp.Description) bool {
	_, i := d.Find(mcsdp.Application)
	return i >= 0
}

// presumedVideo stands for the offer of a caller who makes none: the running call's
// format, or else H.264's constrained baseline profile at level 3.1.
func (p *peer) presumedVideo(running *videoCall) mcsdp.Description {
	const anyPort = 9
	picture := mcsdp.Line{Kind: mcsdp.Video, Protocol: mcsdp.AVP, Formats: []string{"110"}}.
		With("rtpmap", "110 H264/90000").With("fmtp", "110 profile-level-id=42e01f;packetization-mode=1")
	if running != nil {
		picture = running.Picture
	}
	return mcsdp.Description{Lines: []mcsdp.Line{
		mcsdp.VoiceLine(soundTitle, mcsdp.Offer(p.Codecs())...).At(anyPort),
		picture.At(anyPort),
		mcsdp.Control{}.Line(controlFormat).At(anyPort),
	}}
}

func (a *Adapter) newVideoCall(
	p *peer, group gateway.Group, caller gateway.Party, traits gateway.Traits, offer mcsdp.Description,
) *videoCall {
	now := a.loop.Now()
	v := &videoCall{ID: a.gw.NewCallID(), Group: group, Caller: caller, Opener: caller, Traits: traits, Started: now}
	v.Control = transmit.State{Limit: a.config.VideoSenders, Inactivity: a.gw.Inactivity(), IdleSince: now, Automatic: v.Emergency || v.Broadcast}
	line, _ := offer.Find(mcsdp.Video)
	v.Picture, v.Encoding, _ = line.Picture("")
	if formats, codecs := formatsOf(offer), p.codecsIn(offer); len(codecs) > 0 {
		v.Voice = formats[slices.IndexFunc(formats, func(f mcsdp.Format) bool { return f.Codec == codecs[0] })]
	}
	v.prepare(a, a.config.Media.NewBridge())
	return v
}

func (v *videoCall) prepare(a *Adapter, audio *media.Bridge) {
	v.adapter, v.audio, v.video, v.Lane = a, audio, audio.ForVideo(), audio.Lane()
	v.legs, v.declined, v.feed.call = map[transmit.Leg]*videoLeg{}, map[string]bool{}, v
}

// fit says how far a description has the call's picture. It must also have a way to control it.
func (v *videoCall) fit(d mcsdp.Description) mcsdp.Fit {
	if !controllable(d) {
		return mcsdp.Unfit
	}
	line, _ := d.Find(mcsdp.Video)
	_, _, fit := line.PictureLike(v.Picture)
	return fit
}

func (v *videoCall) suits(d mcsdp.Description) bool { return v.fit(d) != mcsdp.Unfit }

func (v *videoCall) receive(r request, guest gateway.Guest, offer mcsdp.Description, running bool) {
	a := v.adapter
	l, err := v.newLeg(r.peer, guest, cmp.Or(r.info.Target, a.uriOfGroup(v.Group)))
	if err != nil {
		r.refuse(gateway.CauseNoResources)
		return
	}
	if !running {
		v.begin(l)
	}
	l.session, l.Grade = r.takeOn(l), gradeOf(r.traits())
	v.seat(l)
	if l.Grade != normal {
		v.raise(l, l.Grade)
	}
	l.answer(r, offer, running)
	v.inviteGuests()
}

func (v *videoCall) begin(first *videoLeg) {
	a := v.adapter
	a.videos[v.Group.GDN] = v
	a.config.Log.Info("call started", "call", v.ID, "kind", "video", "group", v.Group.GDN, "caller", first.Guest.URI)
	v.tick()
	if v.Broadcast {
		v.Control.Only = first.ID
	}
}

// seat puts a leg that is arriving in the place of its user's earlier one.
func (v *videoCall) seat(l *videoLeg) {
	earlier := v.legOf(l.Guest.URI)
	v.legs[l.ID], l.arriving = l, true
	delete(v.declined, l.Guest.URI)
	if earlier != nil {
		earlier.release(byPeer(gateway.CauseNormal))
	}
	l.arriving = false
}

func (v *videoCall) legOf(user string) *videoLeg {
	for _, l := range inOrder(v.legs) {
		if l.Guest.URI == user {
			return l
		}
	}
	return nil
}

func (v *videoCall) inviteGuests() {
	a := v.adapter
	if v.over || v.Chat && !v.Emergency {
		return
	}
	present := maps.Clone(v.declined)
	for _, l := range v.legs {
		present[l.Guest.URI] = true
	}
	for _, guest := range a.guests(v.Group, mcbody.Video) {
		if !present[guest.URI] && len(v.legs) < maxVideoLegs {
			if l, err := v.newLeg(a.peerNamed(guest.Peer), guest, a.affiliations.groupURI(v.Group.GDN, guest.URI)); err == nil {
				v.legs[l.ID] = l
				l.send()
			}
		}
	}
}

func (v *videoCall) affiliated(user string, affiliated bool) {
	if delete(v.declined, user); affiliated {
		v.inviteGuests()
	} else if l := v.legOf(user); l != nil {
		l.release(byPeer(gateway.CauseNormal))
	}
}

// review follows the directory and the links.
func (v *videoCall) review() {
	group, exists := v.adapter.gw.Directory.Group(v.Group.GDN)
	if !exists || group.Home != v.Group.Home {
		v.end(gateway.Ending{Cause: gateway.CauseForced, Side: gateway.SideOperator})
		return
	}
	v.Group = group
	for _, l := range inOrder(v.legs) {
		if _, cause := l.peer.member(l.Guest.URI, group); cause != gateway.Done {
			l.release(byGateway(cause))
		} else if !l.peer.Reachable() {
			l.release(byPeer(gateway.CauseNetwork))
		}
	}
	v.inviteGuests()
}

func (v *videoCall) priority() int {
	if v.Emergency || v.Peril {
		return emergencyVideoPriority
	}
	return videoPriority
}

func (v *videoCall) tick() {
	a := v.adapter
	v.ticker = a.loop.After(transmit.TickEvery, func() {
		v.tick()
		v.feed.tick()
		v.summon()
		seen := func(id transmit.Leg) time.Time { return v.legs[id].lastSent() }
		if actions := v.Control.Tick(seen, a.loop.Now()); len(actions) > 0 {
			v.act(actions)
		}
	})
}

// act routes the media as the state now is, and then sends the notices.
func (v *videoCall) act(actions []transmit.Action) {
	if v.over {
		return
	}
	for _, l := range inOrder(v.legs) {
		l.route()
	}
	var senders []record.Party
	for _, s := range v.Control.Senders {
		senders = append(senders, v.legs[s.Leg].Guest.Recorded())
	}
	v.Tally.Talk(v.adapter.loop.Now(), senders...)
	for _, action := range actions {
		if action.Kind == transmit.Abandon {
			v.end(byGateway(gateway.CauseInactive))
			return
		}
		v.legs[action.To].tell(action)
	}
	v.keep()
}

func (v *videoCall) end(ending gateway.Ending) {
	a := v.adapter
	if v.over {
		return
	}
	v.over = true
	v.ticker.Stop()
	v.feed.stop()
	for _, l := range inOrder(v.legs) {
		l.release(ending)
	}
	call := v.shown()
	a.gw.RecordCall(&call, v.left, ending)
	delete(a.videos, v.Group.GDN)
	a.gw.Keep(videosKeptAs+v.Group.GDN, nil)
	a.config.Log.Info("call ended", "call", v.ID, "group", v.Group.GDN, "cause", ending.Cause, "duration", a.loop.Now().Sub(v.Started).Round(time.Millisecond))
}

func (v *videoCall) shown() gateway.Call {
	call := gateway.Call{
		ID: v.ID, Kind: "video", Group: v.Group, Caller: v.Caller, Traits: v.Traits, Priority: v.priority(),
		Codec: media.Codec(v.Encoding), Started: v.Started, Established: true, Opener: v.Opener, Tally: v.Tally,
		WasEmergency: v.WasEmergency, Pleas: v.Pleas,
	}
	for _, id := range slices.Sorted(maps.Keys(v.legs)) {
		l := v.legs[id]
		leg := gateway.LegState{ID: floor.Leg(id), Party: l.Guest.Party, Peer: l.Peer, Phase: gateway.LegInviting, Media: l.video.State()}
		if l.Up {
			leg.Phase = gateway.LegUp
		}
		if call.Legs = append(call.Legs, leg); len(v.Control.Senders) > 0 && v.Control.Senders[0].Leg == id {
			call.Floor.Burst = &floor.Burst{Claim: floor.Claim{Talker: floor.Talker{Leg: leg.ID, Number: leg.Number, URI: leg.URI}}}
		}
	}
	return call
}
