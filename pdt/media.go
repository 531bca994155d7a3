package pdt

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/pion/rtp"

	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
)

const pcmaPayloadType = 8

func codecOf(d profile.Description) (media.Codec, bool) {
	codec := media.Codec(d.Codec)
	if codec == media.NVOC && d.FEC {
		return media.NVOCFEC, true
	}
	return codec, codec == media.NVOC || codec == media.PCMA || codec == media.PCMU
}

// codecsIn lists what an offer allows, in the order that the core is configured to prefer.
func (c *core) codecsIn(offer profile.Description) []media.Codec {
	offered, _ := codecOf(offer)
	return slices.DeleteFunc(slices.Clone(c.settings.Codecs), func(codec media.Codec) bool {
		return codec != offered && (codec != media.NVOC || offered != media.NVOCFEC)
	})
}

// describe returns the content of our offer or answer.
func (l *leg) describe(info profile.CallInfo) sipstack.Content {
	c, codec := l.core, l.leg.Codec
	d := profile.Description{
		Address:     netip.AddrPortFrom(c.config.MediaPublic, l.leg.Stream().Port()),
		PayloadType: l.payloadType, Codec: string(codec), PacketTime: c.profile.PacketTime,
	}
	if codec == media.NVOCFEC {
		d.Codec, d.FEC = string(media.NVOC), true
	}
	content := sipstack.With("Contact", c.contact())
	if text := c.profile.EncodeCallInfo(info); text != "" {
		content = content.With("Call-Info", text)
	}
	return content.WithBody("application/sdp", c.profile.SDP().Encode(d))
}

func (l *leg) aim(d profile.Description) {
	c := l.core
	held := d.Address.Addr().IsUnspecified() || d.Address.Port() == 0
	if !held && !slices.Contains(c.sources, d.Address.Addr()) {
		c.config.Log.Warn("a core's media address is not in its media_sources, so voice goes to its signalling address",
			"core", c.Name(), "address", d.Address.Addr())
	}
	// It names no port for reports, because cores are known to open none. One that sends some gets ours.
	l.leg.Stream().Configure(media.Peer{
		Voice: d.Address, Latch: c.settings.AlwaysLatch, PacketTime: cmp.Or(d.PacketTime, c.profile.PacketTime),
		PayloadType: d.PayloadType, ReceiveType: l.payloadType, Deaf: d.Deaf, Held: held,
	})
}

// retarget follows a new description in a running call, if it keeps the codec.
func (l *leg) retarget(body []byte) bool {
	d, err := l.core.profile.SDP().Decode(body)
	if errors.Is(err, profile.ErrClosed) {
		l.aim(d)
		return true
	}
	if err != nil || !slices.Contains(l.core.codecsIn(d), l.leg.Codec) {
		return false
	}
	l.aim(d)
	l.leg.Stream().Start()
	return true
}

// inspect runs on the packet path. A damaged LC costs its own packet and
// nothing more: the burst goes on.
func (l *leg) inspect(p *rtp.Packet) (media.Kind, uint32) {
	if len(p.Payload) == 0 {
		if _, presence := l.extension.DecodeFloor(&p.Header); presence != profile.Absent {
			return media.Signal, 0
		}
	}
	lc, presence := l.extension.DecodeLC(&p.Header)
	if presence == profile.Damaged || presence == profile.Present && (lc.Private != l.private || lc.Destination != l.destination || lc.Source == 0) {
		return media.Corrupt, 0
	}
	return media.Voice, lc.Source
}
