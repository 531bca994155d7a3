package epoc

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/media"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/sipstack"
)

const (
	defaultPacketTime = 20 * time.Millisecond
	maxPacketTime     = 120 * time.Millisecond
)

func termsOf(d pocsdp.Description) gateway.Terms {
	terms := gateway.Terms{MayQueue: d.Floor.Queuing, MaxPriority: floor.Emergency}
	if d.Floor.HasPriority {
		terms.ListenOnly, terms.MaxPriority = d.Floor.Priority == 0, levelCeilings[d.Floor.Priority]
	}
	return terms
}

// describe adds our Contact and our current description to a message.
func (l *leg) describe(content sipstack.Content) sipstack.Content {
	host, port := l.adapter.config.MediaPublic, l.leg.Stream().Port()
	l.Ours.Voice, l.Ours.Control = netip.AddrPortFrom(host, port), netip.AddrPortFrom(host, port+1)
	l.Ours.Version++
	contact := l.adapter.contact(cmp.Or(l.leg.Call().Group.GDN, l.leg.Call().Caller.Number), l.flow.Transport)
	return content.With("Contact", contact).WithBody(pocsdp.ContentType, l.Ours.Encode())
}

// answerOffer makes our description the answer to an offer, if that has a codec for the call.
func (l *leg) answerOffer(offer pocsdp.Description) bool {
	format, ok := l.chooseFormat(offer)
	if !ok {
		return false
	}
	l.Ours.Formats, l.Ours.Layout = []pocsdp.Format{format}, offer.Layout
	l.Ours.Direction, l.Ours.PacketTime = offer.Direction.Reverse(), packetTimeOf(offer)
	l.Ours.Floor = pocsdp.Floor{
		Queuing: offer.Floor.Queuing, Timestamp: offer.Floor.Queuing && offer.Floor.Timestamp,
		HasPriority: offer.Floor.HasPriority, Priority: min(offer.Floor.Priority, int(l.highestLevel())),
	}
	l.aim(offer)
	return true
}

// takeOffer answers an offer in a running call. One that closes the audio line
// stops the voice, and leaves the leg in the call until it opens one again.
func (l *leg) takeOffer(body []byte) bool {
	offer, err := pocsdp.Decode(body)
	if errors.Is(err, pocsdp.ErrVoiceClosed) {
		l.Ours.Layout = offer.Layout
		l.aim(offer)
		return true
	}
	return err == nil && l.answerOffer(offer)
}

// takeAnswer follows the answer to our offer, or ends the leg if it cannot.
func (l *leg) takeAnswer(body []byte) bool {
	answer, err := pocsdp.Decode(body)
	agreed := agreedFormats(l.Ours.Formats, answer.Formats)
	if err != nil || len(agreed) == 0 || !l.leg.UseCodec(agreed[0].Codec) {
		l.giveUp(gateway.CauseBadMedia)
		return false
	}
	l.Ours.Formats = agreed
	l.aim(answer)
	l.leg.Stream().Start()
	return true
}

// reopen turns our latest description into an offer, which holds back nothing that we could do.
func (l *leg) reopen() {
	l.Ours.Direction, l.Ours.Floor.Granted = pocsdp.SendRecv, false
	if l.leg.Call().Listening() {
		l.Ours.Direction = pocsdp.RecvOnly
	}
	hasVoice := slices.ContainsFunc(l.Ours.Layout, func(line pocsdp.Line) bool { return line.Voice })
	closed := slices.IndexFunc(l.Ours.Layout, func(line pocsdp.Line) bool {
		return line.Refused != nil && line.Refused.Media == "audio"
	})
	if !hasVoice && closed >= 0 {
		l.Ours.Layout = slices.Clone(l.Ours.Layout)
		l.Ours.Layout[closed] = pocsdp.Line{Voice: true}
	}
}

func packetTimeOf(d pocsdp.Description) time.Duration {
	return min(cmp.Or(d.PacketTime, defaultPacketTime), maxPacketTime)
}

// aim points the stream at the terminal's description, in the first of our formats.
func (l *leg) aim(d pocsdp.Description) {
	l.followSources(d)
	ours := l.Ours.Formats[0]
	theirs, ok := counterpart(ours, d.Formats)
	if !ok { // its audio line is closed
		theirs = ours
	}
	l.Theirs, l.leg.Terms = d, termsOf(d)
	l.leg.Stream().Configure(media.Peer{
		Voice: d.Voice, Control: d.Control, Reports: d.Reports, Latch: l.BehindNAT, SSRC: d.SSRC,
		PayloadType: theirs.PayloadType, ReceiveType: ours.PayloadType, PacketTime: packetTimeOf(d),
		Modes: theirs.AllowedModes(), Aligned: theirs.Aligned,
		Deaf: d.Direction == pocsdp.SendOnly || d.Direction == pocsdp.Inactive, Held: d.Held,
	})
}

// renegotiate takes a re-INVITE or an UPDATE, which may move the media or only
// refresh the session. One that fails leaves the leg as it was.
func (l *leg) renegotiate(in *sipstack.Incoming) {
	if l.leg.Phase != gateway.LegUp {
		in.Respond(sip.StatusRequestPending, sipstack.Content{})
		return
	}
	if len(in.Body()) > 0 {
		if !l.takeOffer(in.Body()) {
			in.Respond(explain("pttCall", gateway.CauseBadMedia))
			return
		}
	}
	switch {
	case in.IsInvite():
		if l.offering = len(in.Body()) == 0; l.offering {
			l.reopen()
		}
		l.session.AcceptAgain(in, l.describe(sipstack.Content{}))
	case len(in.Body()) > 0:
		in.Respond(sip.StatusOK, l.describe(sipstack.Content{}))
		l.leg.Stream().Start()
	default:
		in.Respond(sip.StatusOK, sipstack.Content{})
	}
}
