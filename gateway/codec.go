package gateway

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"trunkgate/internal/media"
)

// A call has a codec of its own, and each leg has that one or one that can be
// converted to it. So any talker can be heard by any listener.

// codecAlarmTime is how long the alarm stands after the last leg that was refused.
const codecAlarmTime = 10 * time.Minute

var errNoCodec = errors.New("no common codec, and none can be converted")

func (c *call) converts(a, b media.Codec) bool {
	return a == b || !c.Encrypted && c.g.config.Media.Converts(a, b)
}

// usable returns those of the codecs that a leg can have, the call's own first.
func (c *call) usable(codecs []media.Codec) []media.Codec {
	list := slices.DeleteFunc(slices.Clone(codecs), func(codec media.Codec) bool { return codec == c.Codec || !c.converts(codec, c.Codec) })
	if slices.Contains(codecs, c.Codec) {
		list = slices.Insert(list, 0, c.Codec)
	}
	return list
}

// best chooses a new call's codec: the first on offer that terminals can be served from.
func (c *call) best(offered []media.Codec) media.Codec {
	return offered[max(slices.IndexFunc(offered, func(codec media.Codec) bool { return codec.Band() == nil || c.converts(codec, media.PCMA) }), 0)]
}

// suit chooses one that suits a home too, if there is one.
func (c *call) suit(offered []media.Codec, home GroupHome) (media.Codec, bool) {
	theirs := home.Codecs()
	for _, fits := range []func(media.Codec) bool{
		func(codec media.Codec) bool { return codec == offered[0] && c.converts(codec, theirs[0]) },
		func(codec media.Codec) bool { return slices.Contains(theirs, codec) },
		func(codec media.Codec) bool {
			return slices.ContainsFunc(theirs, func(other media.Codec) bool { return c.converts(codec, other) })
		},
	} {
		if i := slices.IndexFunc(offered, fits); i >= 0 {
			return offered[i], true
		}
	}
	return c.best(offered), false
}

// wouldConvert foresees whether a new call will be transcoded. It takes each party to accept what it is offered first.
func (c *call) wouldConvert(first Arrival) bool {
	g, codec := c.g, c.best(first.Codecs)
	if c.home != nil && c.home != first.Home {
		codec, _ = c.suit(first.Codecs, c.home)
	}
	needs := func(theirs []media.Codec) bool {
		return !slices.Contains(theirs, codec) && slices.ContainsFunc(theirs, func(other media.Codec) bool { return c.converts(codec, other) })
	}
	systems := []GroupHome{c.home, g.followerOf(c.Group)}
	if g.partners != nil {
		for _, guest := range g.partners.Guests(c.Group, false) {
			systems = append(systems, g.partners.Peer(guest.Peer))
		}
	}
	return slices.ContainsFunc(systems, func(s GroupHome) bool { return s != nil && s.Reachable() && needs(s.Codecs()) }) ||
		needs([]media.Codec{media.NVOC, media.NVOCFEC, media.PCMA, media.PCMU}) && slices.ContainsFunc(g.Directory.Members(c.Group.GDN), func(mdn string) bool { return g.registrations[mdn] != nil })
}

// Offer returns those of the codecs that the leg can have, best first, and
// gives it the first for now. With none, it raises the alarm.
func (l *Leg) Offer(codecs []media.Codec) ([]media.Codec, error) {
	usable := l.call.usable(codecs)
	if len(usable) == 0 {
		l.call.lackCodec(codecs)
		return nil, errNoCodec
	}
	l.UseCodec(usable[0])
	return usable, nil
}

// UseCodec gives the leg a codec, if it can have that one.
func (l *Leg) UseCodec(codec media.Codec) bool {
	if !l.call.converts(codec, l.call.Codec) {
		return false
	}
	if l.Codec = codec; l.stream != nil {
		l.stream.SetCodec(codec)
	}
	return true
}

// invitationRefused takes a member's refusal of every codec that it was offered.
// If some could not be offered, the member may have wanted one of those.
func (c *call) invitationRefused() {
	withheld := slices.DeleteFunc(media.Codecs(), func(codec media.Codec) bool {
		return codec == media.NVOCFEC || c.converts(codec, c.Codec)
	})
	if len(withheld) > 0 {
		c.lackCodec(withheld)
	}
}

func (c *call) lackCodec(theirs []media.Codec) {
	const kind = "no_vocoder"
	g := c.g
	if c.Encrypted {
		return
	}
	g.Raise(Alarm{Kind: kind, Source: "transcoding", Severity: "major", Text: fmt.Sprintf(
		"a party with %v was left out of a %s call in group %s: one of the two cannot be transcoded; see transcoding.vocoder", theirs, c.Codec, c.Group.GDN)})
	g.codecAlarm.Stop()
	g.codecAlarm = g.loop.After(codecAlarmTime, func() { g.Clear(kind, "transcoding") })
}
