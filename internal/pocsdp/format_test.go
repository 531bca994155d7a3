package pocsdp

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"trunkgate/internal/media"
)

const head = "c=IN IP4 192.0.2.9\n"

func TestAMRsParametersAreReadAndAnswered(t *testing.T) {
	for _, c := range []struct {
		rtpmap, fmtp string
		modes        media.Modes
		answer       string
	}{
		{"AMR/8000/1", "max-kbps=4.75; octet-align=0", 0b1, "a=fmtp:97 max-kbps=4.75\r\n"},
		{"amr/8000", "mode-set=0,2,7;max-kbps=5.9,7.95;octet-align=1", 0b101, "mode-set=0,2,7; max-kbps=7.95; octet-align=1"},
		{"AMR/8000", "mode-set=7;max-kbps=4.75", 0b1000_0000, "mode-set=7"},
		{"AMR-WB/16000", "max-kbps=12.65", 0b111, "a=rtpmap:97 AMR-WB/16000\r\n"},
		{"AMR-WB/16000", "max-kbps=NaN", 0, "AMR-WB/16000\r\na=sendrecv"},
	} {
		d, err := Decode([]byte(head + "m=audio 4 RTP/AVP 97\na=rtpmap:97 " + c.rtpmap + "\na=fmtp:97 " + c.fmtp))
		if err != nil || len(d.Formats) != 1 {
			t.Fatalf("%s: got %+v, %v", c.fmtp, d, err)
		}
		if modes, answer := d.Formats[0].AllowedModes(), string(d.Encode()); modes != c.modes || !strings.Contains(answer, c.answer) {
			t.Errorf("%s: modes %b, want %b; answered\n%s", c.fmtp, modes, c.modes, answer)
		}
	}
	for _, fmtp := range []string{"crc=1", "robust-sorting=1", "interleaving=4"} {
		if d, _ := Decode([]byte(head + "m=audio 4 RTP/AVP 97\na=rtpmap:97 AMR/8000\na=fmtp:97 " + fmtp)); len(d.Formats) > 0 {
			t.Errorf("%s was accepted", fmtp)
		}
	}
}

func TestAnOfferOfEveryCodec(t *testing.T) {
	codecs := []media.Codec{media.NVOC, media.PCMA, media.PCMU, media.AMRWB, media.AMR}
	d := Description{Voice: netip.MustParseAddrPort("127.0.0.1:20000"), Formats: Offer(codecs), Direction: SendRecv}
	want := strings.ReplaceAll(`m=audio 20000 RTP/AVP 100 8 0 124 123 126 125
a=rtpmap:100 NVOC/8000
a=rtpmap:8 PCMA/8000
a=rtpmap:0 PCMU/8000
a=rtpmap:124 AMR-WB/16000
a=rtpmap:123 AMR-WB/16000
a=fmtp:123 octet-align=1
a=rtpmap:126 AMR/8000
a=rtpmap:125 AMR/8000
a=fmtp:125 octet-align=1
a=sendrecv
`, "\n", "\r\n")
	if got := string(d.Encode()); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s\nwant it to end in\n%s", got, want)
	}
}

func TestWhereReportsGoAndWhatHolds(t *testing.T) {
	const audio = "m=audio 4000 RTP/AVP 8\n"
	for text, want := range map[string]struct {
		reports string
		held    bool
		ssrc    uint32
	}{
		head + audio: {"192.0.2.9:4001", false, 0},
		head + audio + "a=rtcp:53020\na=rtcp-rsize\na=ssrc:77 cname:x": {"192.0.2.9:53020", false, 77},
		head + audio + "a=rtcp:53020 IN IP4 192.0.2.10":                {"192.0.2.10:53020", false, 0},
		head + audio + "c=IN IP4 0.0.0.0":                              {"0.0.0.0:4001", true, 0},
		"c=IN IP6 ::\n" + audio:                                        {"[::]:4001", true, 0},
		"c=IN IP4 0.0.0.0\n" + audio + head:                            {"192.0.2.9:4001", false, 0},
		"c=IN IP4 handset.example\n" + audio:                           {"0.0.0.0:4001", false, 0},
		head + "m=image 9 udptl t38\n" + audio:                         {"192.0.2.9:4001", false, 0},
	} {
		d, err := Decode([]byte(text))
		if err != nil || d.Reports.String() != want.reports || d.Held != want.held || d.SSRC != want.ssrc {
			t.Errorf("%q gave %+v, %v", text, d, err)
		}
	}
	if d, err := Decode([]byte(head + "m=audio 0 RTP/AVP 8\nm=application 2000 udp TBCP")); !errors.Is(err, ErrVoiceClosed) || !d.Held || !d.Control.IsValid() {
		t.Errorf("port 0 gave %+v, %v", d, err)
	}
}

func TestTheFirstUsableAudioLineIsTheVoice(t *testing.T) {
	d, err := Decode([]byte(head + "m=audio 5000 RTP/AVP 18\nm=audio 6000 RTP/AVP 100\nm=audio 7000 RTP/AVP 8\n"))
	if err != nil || d.Voice.Port() != 6000 || d.Layout[0].Refused == nil || d.Layout[2].Refused == nil {
		t.Errorf("%+v, %v", d, err)
	}
}
