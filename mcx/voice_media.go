package mcx

import (
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/loosesdp"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
)

const (
	speechTitle = "speech"
	floorFormat = "MCPTT"
)

func (l *voiceLeg) streamConfig() media.StreamConfig {
	config := l.peer.streamConfig(l)
	config.Announces = true
	return config
}

func formatsOf(d mcsdp.Description) []mcsdp.Format {
	audio, _ := d.Find(mcsdp.Audio)
	return audio.Voice()
}

func controlOf(d mcsdp.Description) mcsdp.Control {
	line, _ := d.Find(mcsdp.Application)
	return line.Control()
}

// codecsIn lists those of the peer's codecs that an offer has. Keeping the
// offer's order keeps voice from being transcoded at both ends of the link.
func (p *peer) codecsIn(offer mcsdp.Description) []media.Codec {
	var codecs []media.Codec
	for _, f := range formatsOf(offer) {
		if slices.Contains(p.Codecs(), f.Codec) && !slices.Contains(codecs, f.Codec) {
			codecs = append(codecs, f.Codec)
		}
	}
	return codecs
}

// termsOf takes floor priorities as the core's own (the low-altitude standard's 6.4), and any above 15 as 15.
func termsOf(d mcsdp.Description) gateway.Terms {
	control := controlOf(d)
	terms := gateway.Terms{MayQueue: control.Queueing, MaxPriority: floor.Emergency}
	if control.Priority > 0 {
		terms.MaxPriority = min(control.Priority, floor.Emergency)
	}
	return terms
}

// offered returns the format of ours that corresponds to one of theirs, or a zero one.
func (l *voiceLeg) offered(theirs mcsdp.Format) mcsdp.Format {
	for _, ours := range formatsOf(l.Ours) {
		if ours.Codec == theirs.Codec && ours.Aligned == theirs.Aligned {
			ours.Modes = theirs.Modes
			return ours
		}
	}
	return mcsdp.Format{}
}

func (l *voiceLeg) codecInAnswer(answer mcsdp.Description) media.Codec {
	for _, f := range formatsOf(answer) {
		if l.offered(f).Codec != "" {
			return f.Codec
		}
	}
	return ""
}

// choose follows the peer's description, if that has the codec.
func (l *voiceLeg) choose(theirs mcsdp.Description, codec media.Codec) bool {
	formats := formatsOf(theirs)
	i := slices.IndexFunc(formats, func(f mcsdp.Format) bool { return f.Codec == codec })
	if i >= 0 {
		l.Theirs, l.Format = theirs, formats[i]
		l.aim()
	}
	return i >= 0
}

func (l *voiceLeg) aim() {
	audio, _ := l.Theirs.Find(mcsdp.Audio)
	control, _ := l.Theirs.Find(mcsdp.Application)
	peer := media.Peer{
		Voice: audio.Address, Control: control.Address, Reports: audio.Reports, Latch: l.peer.settings.AlwaysLatch,
		SSRC: loosesdp.SSRC(audio.Attributes), PacketTime: audio.PacketTime(), Deaf: !audio.Receives() || l.muted,
		Held:        audio.Held,
		PayloadType: l.Format.PayloadType, ReceiveType: l.Format.PayloadType, Modes: l.Format.Modes, Aligned: l.Format.Aligned,
	}
	if ours := l.offered(l.Format); ours.Codec != "" {
		peer.ReceiveType = ours.PayloadType
	}
	l.leg.Stream().Configure(peer)
}

func (l *voiceLeg) follow(answer mcsdp.Description) {
	if l.choose(answer, l.leg.Codec) {
		l.leg.Stream().Start()
	}
}

func (l *voiceLeg) offerControl() mcsdp.Control {
	return mcsdp.Control{Queueing: true, Priority: floor.Emergency}
}

// answerControl leaves it to each request to hold its user to that user's own priority.
func (l *voiceLeg) answerControl() mcsdp.Control {
	theirs := controlOf(l.Theirs)
	return mcsdp.Control{Queueing: theirs.Queueing, Priority: min(theirs.Priority, floor.Emergency)}
}

func (l *voiceLeg) offerLines(control mcsdp.Control, formats ...mcsdp.Format) []mcsdp.Line {
	port := l.leg.Stream().Port()
	return []mcsdp.Line{mcsdp.VoiceLine(speechTitle, formats...).At(port), control.Line(floorFormat).At(port + 1)}
}

func (l *voiceLeg) answerLines(control mcsdp.Control) []mcsdp.Line {
	lines, ours := l.Theirs.Refusal(), l.offerLines(control, l.Format)
	audio, i := l.Theirs.Find(mcsdp.Audio)
	lines[i] = ours[0].Answering(audio)
	lines[i].Protocol = audio.Protocol
	if _, i = l.Theirs.Find(mcsdp.Application); i >= 0 {
		lines[i] = ours[1]
	}
	return lines
}

// renegotiate takes a re-INVITE or an UPDATE, which may move the media or change
// the call's grade. One that fails leaves the leg as it was.
func (l *voiceLeg) renegotiate(r request) (accepted bool) {
	offer, offered := descriptionIn(r.Request)
	switch {
	case l.leg.Phase != gateway.LegUp:
		r.refuse(gateway.CauseConflict)
		return false
	case r.body.Find(mcsdp.ContentType) != nil && !slices.Contains(l.peer.codecsIn(offer), l.leg.Codec):
		r.refuse(gateway.CauseBadMedia)
		l.raiseAnyway(r)
		return false
	case !l.regrade(r):
		return false
	}
	var body mcbody.Body
	if offered {
		l.choose(offer, l.leg.Codec)
		l.leg.Terms, body = termsOf(offer), mcbody.Body{l.describe(l.answerLines(l.answerControl()))}
		l.aim()
	} else if r.IsInvite() {
		body = mcbody.Body{l.describe(l.Ours.Lines)}
	}
	l.accept(r, sipstack.Content{}, body...)
	if l.leg.Stream().Start(); controlOf(offer).ImplicitRequest && !l.AtHome && (r.info.Emergency == mcbody.True || r.info.Peril == mcbody.True) {
		l.leg.RequestFloorFor(l.speakerAt(l.User), floor.Emergency)
	}
	return true
}
