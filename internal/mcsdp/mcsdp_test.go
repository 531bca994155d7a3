package mcsdp

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"trunkgate/internal/media"
)

const offer = `v=0
o=- 1 1 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
t=0 0
a=recvonly
m=audio 40000 RTP/AVP 95 96 97 8 0
i=speech
b=AS:38
a=rtpmap:95 AMR-WB/16000
a=fmtp:95 octet-align=1; crc=1
a=rtpmap:96 AMR-WB/16000/1
a=rtpmap:97 amr/8000
a=fmtp:97 mode-set=0,2, 7,8;octet-align=1
a=ptime:80
a=maxptime:60
a=rtcp:40009 IN IP4 192.0.2.1
a=candidate:1 1 UDP 1 192.0.2.1 40000 typ host
m=video 40004 RTP/AVPF 100 101
a=rtpmap:100 VP8/90000
a=rtpmap:101 H264/90000
a=fmtp:101 sprop-parameter-sets=Z0IAHg==
a=rtcp-fb:* nack
m=application 40002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request
`

func TestAnOfferIsRead(t *testing.T) {
	d, err := Decode([]byte(offer))
	audio, _ := d.Find(Audio)
	video, _ := d.Find(Video)
	control, i := d.Find(Application)
	picture, encoding, payloadType := video.Picture("")
	got := fmt.Sprintln(err, audio.Voice(), audio.PacketTime(), audio.Reports, audio.Receives(), encoding, payloadType, picture.Attributes, i, control.Address, control.Control())
	want := "<nil> [{96 AMR-WB 0 false} {97 AMR 133 true} {8 PCMA 0 false}] 60ms 192.0.2.1:40009 true H264 101 " +
		"[rtpmap:101 H264/90000 fmtp:101 sprop-parameter-sets=Z0IAHg== rtcp-fb:* nack] 2 192.0.2.1:40002 {true 5 true true 0}\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	if passed := string(d.Encode(netip.MustParseAddr("192.0.2.9"))); strings.Contains(passed, "192.0.2.1") || !strings.Contains(passed, "i=speech\r\nb=AS:38\r\n") {
		t.Error(passed)
	}
}

func TestFloorParametersAsPeersWriteThem(t *testing.T) {
	for lines, want := range map[string]Control{
		"UDP MCPTT\na=fmtp:MCPTT mc_queueing:mc_priority=0:mc_floor_ssrc=7": {Queueing: true, SSRC: 7},
		"udp MCPTT\na=fmtp:MCPTT MCPTT mc_priority=999; mc_granted":         {Priority: 255, Granted: true},
		"udp MCPTT": {},
	} {
		d, _ := Decode([]byte("m=application 9 " + lines))
		if line, i := d.Find(Application); i != 0 || line.Control() != want {
			t.Errorf("%q gave %+v", lines, line.Control())
		}
	}
}

func TestAnOfferIsWritten(t *testing.T) {
	d := Description{1, 2, []Line{VoiceLine("speech", Offer([]media.Codec{media.AMRWB})[0]).At(40000), Control{true, 5, true, true, 0}.Line("MCPTT").At(40002)}}
	want := "v=0\r\no=- 1 2 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 40000 RTP/AVP 96\r\ni=speech\r\na=rtpmap:96 AMR-WB/16000\r\n" +
		"m=application 40002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request\r\n"
	if got := string(d.Encode(netip.MustParseAddr("192.0.2.1"))); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(offer))
	f.Fuzz(func(t *testing.T, text []byte) {
		d, _ := Decode(text)
		for _, l := range d.Lines {
			l.Picture("")
			l.Control()
			if formats := l.Voice(); len(formats) > 0 && VoiceLine("", formats[0]).Voice()[0] != formats[0] {
				t.Fatalf("%v does not come back", formats[0])
			}
		}
		if written := string(d.Encode(netip.IPv6Loopback())); strings.Count(written, "\nm=") != len(d.Lines) {
			t.Fatalf("a line was added or lost:\n%s", written)
		}
	})
}
