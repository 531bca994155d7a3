package pocsdp

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"trunkgate/internal/media"
)

// The oddities are those of YJ/T 43.2 annex B.
const loose = "v=0\no=2 1 2 IN IP4 192.0.2.9\ns=x\nc=IN IP4 192.0.2.9 t=0 0\na=NetworkType:string;\"4G\"\n" +
	"m=audio 21000 RTP/AVP 18 100 126\na=rtpmap:126 AMR/8000/1\na=ptime:20\na=fmtp:126 max-kbps=4.75; octet-align=0  \nm= application 2000 udp TBCP"

func TestReadsTheFormsOfAnnexB(t *testing.T) {
	d, err := Decode([]byte(loose))
	if err != nil || d.Voice.String() != "192.0.2.9:21000" || d.Control.String() != "192.0.2.9:2000" ||
		!slices.Equal(d.Formats, []Format{{PayloadType: 100, Codec: media.NVOC}, {PayloadType: 126, Codec: media.AMR, MaxRate: 4750}}) || d.PacketTime != 20*time.Millisecond || d.Floor != (Floor{}) {
		t.Fatalf("got %+v, %v", d, err)
	}
}

func TestFormats(t *testing.T) {
	d, err := Decode([]byte("c=IN IP4 192.0.2.9\r\nm=audio 4 RTP/AVP 100 8 111 112 0\r\na=rtpmap:100 opus/48000/2\r\n" +
		"a=rtpmap:111 nvoc/8000/1\r\na=rtpmap:112 NVOC/8000\r\na=fmtp:112 x=2; fec=1\r\na=sendonly\r\n"))
	want := []Format{
		{PayloadType: 8, Codec: media.PCMA}, {PayloadType: 111, Codec: media.NVOC},
		{PayloadType: 112, Codec: media.NVOCFEC}, {PayloadType: 0, Codec: media.PCMU},
	}
	if err != nil || !slices.Equal(d.Formats, want) || d.Direction != SendOnly {
		t.Fatalf("got %+v, %v; want %v", d, err, want)
	}
}

func TestFloorParameters(t *testing.T) {
	for text, want := range map[string]Floor{
		"queuing=1; tb_priority=2; timestamp=1; tb_granted=1": {Queuing: true, Timestamp: true, Granted: true, HasPriority: true, Priority: 2},
		"queuing=0;priority=3;poc_lock=1":                     {HasPriority: true, Priority: 3},
		"tb_priority=0":                                       {HasPriority: true},
		"tb_priority=9":                                       {},
	} {
		if d, err := Decode([]byte(loose + "\na=fmtp:TBCP " + text)); err != nil || d.Floor != want {
			t.Errorf("%s: got %+v, %v", text, d.Floor, err)
		}
	}
}

func TestAnAnswerRepeatsTheOffersLines(t *testing.T) {
	offer, err := Decode([]byte("c=IN IP4 192.0.2.9\nm=video 9 RTP/AVP 96\nm=application 8 udp TBCP\nm=audio 6 RTP/AVP 8\nc=IN IP4 192.0.2.10\n"))
	if err != nil || offer.Voice.String() != "192.0.2.10:6" {
		t.Fatal(offer, err)
	}
	got := Description{
		ID: 7, Version: 1, Layout: offer.Layout, Direction: SendRecv, PacketTime: 60 * time.Millisecond,
		Voice: netip.MustParseAddrPort("127.0.0.1:20000"), Control: netip.MustParseAddrPort("127.0.0.1:20001"),
		Formats: []Format{{PayloadType: 100, Codec: media.NVOCFEC}}, Floor: Floor{Queuing: true, HasPriority: true, Priority: 1, Granted: true},
	}.Encode()
	want := strings.Join([]string{"v=0", "o=- 7 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0", "m=video 0 RTP/AVP 96",
		"m=application 20001 udp TBCP", "a=fmtp:TBCP queuing=1; tb_priority=1; tb_granted=1",
		"m=audio 20000 RTP/AVP 100", "a=rtpmap:100 NVOC/8000", "a=fmtp:100 fec=1", "a=ptime:60", "a=sendrecv", ""}, "\r\n")
	if string(got) != want {
		t.Fatalf("got\n%s\nwant\n%s", got, want)
	}
}

func TestRefusals(t *testing.T) {
	for _, text := range []string{"", "m=audio 0 RTP/AVP 8", "m=audio 4 RTP/SAVP 8", "m=audio 99999 RTP/AVP 8", strings.Repeat("m=audio 4 RTP/AVP 8\n", 17)} {
		if d, err := Decode([]byte(text)); err == nil {
			t.Errorf("%q read as %+v", text, d)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(loose + "\na=fmtp:TBCP queuing=1"))
	f.Fuzz(func(t *testing.T, text []byte) {
		d, err := Decode(text)
		if err != nil || len(d.Formats) == 0 {
			return
		}
		d.Formats = d.Formats[:1]
		if again, err := Decode(d.Encode()); err != nil || !slices.Equal(again.Formats, d.Formats) || again.Floor != d.Floor || len(again.Layout) != len(d.Layout) {
			t.Fatalf("%+v came back as %+v, %v", d, again, err)
		}
	})
}
