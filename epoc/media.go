package epoc

import (
	"cmp"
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

// formatFor finds a codec in a description. Whoever offers NVOC with FEC can
// also do without.
func formatFor(d pocsdp.Description, codec media.Codec) (pocsdp.Format, bool) {
	i := slices.IndexFunc(d.Formats, func(f pocsdp.Format) bool { return f.Codec == codec })
	if i < 0 && codec == media.NVOC {
		i = slices.IndexFunc(d.Formats, func(f pocsdp.Format) bool { return f.Codec == media.NVOCFEC })
	}
	if i < 0 {
		return pocsdp.Format{}, false
	}
	return pocsdp.Format{PayloadType: d.Formats[i].PayloadType, Codec: codec}, true
}

// codecsOf puts plain NVOC first whatever the offer's order, because it is the
// one codec that every member of the group must have (clause 11).
func codecsOf(offer pocsdp.Description) []media.Codec {
	var codecs []media.Codec
	for _, codec := range []media.Codec{media.NVOC, media.NVOCFEC, media.PCMA} {
		if slices.ContainsFunc(offer.Formats, func(f pocsdp.Format) bool { return f.Codec == codec }) {
			codecs = append(codecs, codec)
		}
	}
	if len(codecs) > 0 && codecs[0] == media.NVOCFEC {
		codecs = slices.Insert(codecs, 1, media.NVOC)
	}
	return codecs
}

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

// answerOffer makes our description the answer to an offer, if that has the call's codec.
func (l *leg) answerOffer(offer pocsdp.Description) bool {
	format, ok := formatFor(offer, l.leg.Codec)
	if !ok {
		return false
	}
	l.Ours.Formats, l.Ours.Layout = []pocsdp.Format{format}, offer.Layout
	l.Ours.Direction, l.Ours.PacketTime = offer.Direction.Reverse(), packetTimeOf(offer)
	l.Ours.Floor = pocsdp.Floor{
		Queuing: offer.Floor.Queuing, Timestamp: offer.Floor.Queuing && offer.Floor.Timestamp,
		HasPriority: offer.Floor.HasPriority, Priority: min(offer.Floor.Priority, int(l.highestLevel())),
	}
	l.aim(offer, format)
	return true
}

// takeAnswer follows the answer to our offer, or ends the leg if it cannot.
func (l *leg) takeAnswer(body []byte) bool {
	answer, err := pocsdp.Decode(body)
	// The terminal sends in the first format of its answer (RFC 3264 6.1).
	for _, theirs := range answer.Formats {
		for _, ours := range l.Ours.Formats {
			if format, ok := formatFor(pocsdp.Description{Formats: []pocsdp.Format{theirs}}, ours.Codec); err == nil && ok && l.leg.UseCodec(ours.Codec) {
				l.Ours.Formats = []pocsdp.Format{ours}
				l.aim(answer, format)
				l.leg.Stream().Start()
				return true
			}
		}
	}
	l.giveUp(gateway.CauseBadMedia)
	return false
}

func packetTimeOf(d pocsdp.Description) time.Duration {
	return min(cmp.Or(d.PacketTime, defaultPacketTime), maxPacketTime)
}

func (l *leg) aim(d pocsdp.Description, format pocsdp.Format) {
	l.Theirs, l.leg.Terms = d, termsOf(d)
	l.leg.Stream().Configure(media.Peer{
		Voice: d.Voice, Control: d.Control, Latch: l.BehindNAT, PacketTime: packetTimeOf(d),
		PayloadType: format.PayloadType, ReceiveType: l.Ours.Formats[0].PayloadType,
		Deaf: d.Direction == pocsdp.SendOnly || d.Direction == pocsdp.Inactive,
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
		if offer, err := pocsdp.Decode(in.Body()); err != nil || !l.answerOffer(offer) {
			in.Respond(explain("pttCall", gateway.CauseBadMedia))
			return
		}
	}
	switch {
	case in.IsInvite():
		if l.offering = len(in.Body()) == 0; l.offering {
			l.Ours.Direction, l.Ours.Floor.Granted = pocsdp.SendRecv, false
		}
		l.session.AcceptAgain(in, l.describe(sipstack.Content{}))
	case len(in.Body()) > 0:
		in.Respond(sip.StatusOK, l.describe(sipstack.Content{}))
		l.leg.Stream().Start()
	default:
		in.Respond(sip.StatusOK, sipstack.Content{})
	}
}
