package epoc

import (
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/media"
	"trunkgate/internal/pocsdp"
)

// codecsOf puts plain NVOC first whatever the offer's order, because it is the
// one codec that every member of the group must have (clause 11).
func codecsOf(offer pocsdp.Description) []media.Codec {
	var codecs []media.Codec
	for _, codec := range media.Codecs() {
		if slices.ContainsFunc(offer.Formats, func(f pocsdp.Format) bool { return f.Codec == codec }) {
			codecs = append(codecs, codec)
		}
	}
	if len(codecs) > 0 && codecs[0] == media.NVOCFEC {
		codecs = slices.Insert(codecs, 1, media.NVOC)
	}
	return codecs
}

// formatFor finds a codec among some formats. Whoever offers NVOC with FEC can
// also do without.
func formatFor(formats []pocsdp.Format, codec media.Codec) (pocsdp.Format, bool) {
	i := slices.IndexFunc(formats, func(f pocsdp.Format) bool { return f.Codec == codec })
	if i < 0 && codec == media.NVOC {
		i = slices.IndexFunc(formats, func(f pocsdp.Format) bool { return f.Codec == media.NVOCFEC })
	}
	if i < 0 {
		return pocsdp.Format{}, false
	}
	format := formats[i]
	format.Codec = codec
	return format, true
}

// formatsToOffer returns all in which a terminal could take part in the leg's call, the call's own first.
func formatsToOffer(out *gateway.Leg) ([]pocsdp.Format, error) {
	// The vocoder has one payload type, so only one of its two forms is offered.
	unwanted := media.NVOCFEC
	if out.Call().Codec == media.NVOCFEC {
		unwanted = media.NVOC
	}
	codecs, err := out.Offer(slices.DeleteFunc(media.Codecs(), func(c media.Codec) bool { return c == unwanted }))
	return pocsdp.Offer(codecs), err
}

// chooseFormat picks from an offer. The leg keeps its codec if it can, and
// otherwise takes the call's, or the best that can be converted to that.
func (l *leg) chooseFormat(offer pocsdp.Description) (pocsdp.Format, bool) {
	if format, ok := formatFor(offer.Formats, l.leg.Codec); ok {
		return format, true
	}
	for _, codec := range slices.Insert(codecsOf(offer), 0, l.leg.Call().Codec) {
		if format, ok := formatFor(offer.Formats, codec); ok && l.leg.UseCodec(codec) {
			return format, true
		}
	}
	return pocsdp.Format{}, false
}

// counterpart finds the format among theirs that answers one of ours. An answer
// that changes AMR's packing breaks RFC 4867, but it says what the terminal does.
func counterpart(ours pocsdp.Format, theirs []pocsdp.Format) (pocsdp.Format, bool) {
	i := slices.IndexFunc(theirs, func(f pocsdp.Format) bool { return alike(f, ours) })
	if i >= 0 {
		return theirs[i], true
	}
	return formatFor(theirs, ours.Codec)
}

// agreedFormats returns those of our offer's formats that an answer accepts, in the answer's order.
func agreedFormats(offered, answered []pocsdp.Format) []pocsdp.Format {
	var agreed []pocsdp.Format
	for _, theirs := range answered {
		i := slices.IndexFunc(offered, func(ours pocsdp.Format) bool { return alike(ours, theirs) })
		if i < 0 {
			i = slices.IndexFunc(offered, func(ours pocsdp.Format) bool {
				_, ok := formatFor([]pocsdp.Format{theirs}, ours.Codec)
				return ok
			})
		}
		if i >= 0 && !slices.Contains(agreed, offered[i]) {
			agreed = append(agreed, offered[i])
		}
	}
	return agreed
}

func alike(a, b pocsdp.Format) bool { return a.Codec == b.Codec && a.Aligned == b.Aligned }

// OtherFormat follows a terminal that sends in another of the formats that its
// answer accepted. RFC 3264 lets it choose any, and change at any time.
func (l *leg) OtherFormat(payloadType uint8) {
	i := slices.IndexFunc(l.Ours.Formats, func(f pocsdp.Format) bool { return f.PayloadType == payloadType })
	if i <= 0 || l.leg.Phase != gateway.LegUp || !l.leg.UseCodec(l.Ours.Formats[i].Codec) {
		return
	}
	l.Ours.Formats[0], l.Ours.Formats[i] = l.Ours.Formats[i], l.Ours.Formats[0]
	l.aim(l.Theirs)
}
