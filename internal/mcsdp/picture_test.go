package mcsdp

import (
	"net/netip"
	"strconv"
	"strings"
	"testing"
)

// h264 offers a format for each set of parameters, numbered from 100.
func h264(parameters ...string) Line {
	l := Line{Kind: Video, Protocol: AVP}
	for i, text := range parameters {
		format := strconv.Itoa(100 + i)
		l.Formats = append(l.Formats, format)
		l = l.With("rtpmap", format+" H264/90000").With("fmtp", format+" "+text)
	}
	return l
}

func TestAPartyGetsTheCallsPacketizationMode(t *testing.T) {
	const single, fragments = "profile-level-id=42e01f", "profile-level-id=42e01f;packetization-mode=1"
	const high = "profile-level-id=640028; packetization-mode=1"
	for name, c := range map[string]struct {
		call, offer Line
		payloadType uint8
		fit         Fit
	}{
		"both modes":                {h264(fragments), h264(single, fragments), 101, Fits},
		"both, for single units":    {h264(single), h264(fragments, single), 101, Fits},
		"cannot read fragments":     {h264(fragments), h264(single), 0, Unfit},
		"would send fragments":      {h264(single), h264(fragments), 100, ReceivesOnly},
		"the call's profile":        {h264(high), h264(fragments, high, high), 101, Fits},
		"the mode before a profile": {h264(fragments), h264(high, single), 100, Fits},
	} {
		if _, payloadType, fit := c.offer.PictureLike(c.call); payloadType != c.payloadType || fit != c.fit {
			t.Errorf("%s: got type %d and fit %d, want %d and %d", name, payloadType, fit, c.payloadType, c.fit)
		}
	}
}

func TestAnSSRCIsAnnouncedOnTheControlLine(t *testing.T) {
	line := Control{Granted: true}.Line("MCVideo").WithSSRC("mc_video_ssrc", 4000000000).At(40002)
	text := string(Description{Lines: []Line{line}}.Encode(netip.IPv6Loopback()))
	if want := "a=fmtp:MCVideo mc_granted;mc_video_ssrc=4000000000\r\n"; !strings.Contains(text, want) {
		t.Errorf("no %q in:\n%s", want, text)
	}
}
