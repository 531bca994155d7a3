package profile

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
)

var standard = Default()

const rtpHeader = "906400010000000000000001"

func header(t testing.TB, extension string) *rtp.Header {
	data, _ := hex.DecodeString(rtpHeader + extension)
	var h rtp.Header
	if _, err := h.Unmarshal(data); err != nil {
		t.Fatal(err)
	}
	return &h
}

func TestFloorElement(t *testing.T) {
	const octets = "bede0002" + "15" + "070f30" + "100018" + "00"
	revoke := Floor{Operation: 7, Priority: 15, Cause: 0x30, Talker: 1048600}
	if got := hex.EncodeToString(standard.Extension().EncodeFloor(revoke)); got != octets {
		t.Errorf("encoded %s, want %s", got, octets)
	}
	if got, presence := standard.Extension().DecodeFloor(header(t, octets)); got != revoke || presence != Present {
		t.Errorf("decoded %+v, %v", got, presence)
	}
}

func TestLCElement(t *testing.T) {
	for octets, lc := range map[string]LC{
		"bede0003" + "28" + "000088" + "100001" + "100018" + "0000": {Emergency: true, Broadcast: true, Destination: 1048577, Source: 1048600},
		"bede0003" + "28" + "030040" + "fc0001" + "107ee1" + "0000": {Private: true, Encrypted: true, Destination: 16515073, Source: 1081057},
	} {
		if got := hex.EncodeToString(standard.Extension().EncodeLC(lc)); got != octets {
			t.Errorf("encoded %s, want %s", got, octets)
		}
		if got, presence := standard.Extension().DecodeLC(header(t, octets)); got != lc || presence != Present {
			t.Errorf("decoded %+v, %v; want %+v", got, presence, lc)
		}
	}
}

func TestOtherElementsArePassedOverAndShortOnesAreDamaged(t *testing.T) {
	h := header(t, "bede0005"+"31aaaa"+"40bb"+"28000000100001100018"+"110102"+"0000")
	if lc, presence := standard.Extension().DecodeLC(h); presence != Present || lc.Source != 1048600 {
		t.Errorf("LC behind PI and embedded signalling: %+v, %v", lc, presence)
	}
	if _, presence := standard.Extension().DecodeFloor(h); presence != Damaged {
		t.Errorf("a floor element of two octets is %v", presence)
	}
}

func TestSDP(t *testing.T) {
	const text = "o=127.0.0.1\r\nm=20000 100 NVOC\r\na=ptime:60\r\na=fec\r\n"
	d := Description{
		Address: netip.MustParseAddrPort("127.0.0.1:20000"), PayloadType: 100, Codec: "NVOC", FEC: true,
		PacketTime: 60 * time.Millisecond,
	}
	if got := string(standard.SDP().Encode(d)); got != text {
		t.Errorf("encoded %q", got)
	}
	for _, form := range []string{text, strings.ReplaceAll(text, "\r", ""), "x=1\n" + strings.TrimSpace(text)} {
		if got, err := standard.SDP().Decode([]byte(form)); err != nil || got != d {
			t.Errorf("%q decoded as %+v, %v", form, got, err)
		}
	}
	for _, bad := range []string{"", "o=127.0.0.1\n", "o=host\nm=2 100 NVOC", "o=127.0.0.1\nm=70000 100 NVOC", "o=127.0.0.1\nm=2 128 NVOC"} {
		if got, err := standard.SDP().Decode([]byte(bad)); err == nil {
			t.Errorf("%q decoded as %+v", bad, got)
		}
	}
}

func TestAChallengeYieldsOnlyWhatATerminalMaySee(t *testing.T) {
	rand, seql, code, err := standard.DecodeChallenge("i=0A1b,7fff,c0ffee,5ec2e7,aa,bb,cc")
	if err != nil || rand != "0A1b" || seql != "7fff" || code != "c0ffee" {
		t.Errorf("got %s %s %s %v", rand, seql, code, err)
	}
	for _, bad := range []string{"", "i=0a1b,c0ffee,5ec2e7", "i=0a1b,,c0ffee,5ec2e7", "i=0a1b,7fff,c0ffee 5ec2e7,aa"} {
		if _, _, _, err := standard.DecodeChallenge(bad); err == nil || strings.Contains(err.Error(), "5ec2e7") {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestCheck(t *testing.T) {
	p := Default()
	if err := p.Check(); err != nil {
		t.Fatal(err)
	}
	p.FloorItem, p.LCElement, p.Operations.Idle = "f\r\nX", 1, 1
	for _, key := range []string{"floor_item:", "lc_element:", "operations:"} {
		if err := p.Check(); err == nil || !strings.Contains(err.Error(), key) {
			t.Errorf("no complaint about %s in %v", key, err)
		}
	}
}

func FuzzText(f *testing.F) {
	f.Add("o=127.0.0.1\r\nm=20000 100 NVOC\r\na=ptime:60\r\n")
	f.Add("i=0a,01,aa,bb,cc;r=36;f=1")
	f.Fuzz(func(t *testing.T, text string) {
		standard.DecodeCallInfo(text)
		standard.DecodeCause(text)
		if rand, seql, code, err := standard.DecodeChallenge(text); err == nil && (!IsHex(rand) || !IsHex(seql) || !IsHex(code)) {
			t.Fatalf("%q gave %q %q %q", text, rand, seql, code)
		}
		if d, err := standard.SDP().Decode([]byte(text)); err == nil {
			if again, err := standard.SDP().Decode(standard.SDP().Encode(d)); err != nil || again.Address != d.Address {
				t.Fatalf("%+v came back as %+v, %v", d, again, err)
			}
		}
	})
}

func FuzzExtension(f *testing.F) {
	seed, _ := hex.DecodeString(rtpHeader + "bede000328000088100001100018" + "0000")
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var h rtp.Header
		if _, err := h.Unmarshal(data); err != nil {
			return
		}
		x := standard.Extension()
		x.DecodeFloor(&h)
		if lc, presence := x.DecodeLC(&h); presence == Present {
			if again, _ := x.DecodeLC(header(t, hex.EncodeToString(x.EncodeLC(lc)))); again != lc {
				t.Fatalf("%+v came back as %+v", lc, again)
			}
		}
	})
}

func TestRegroupings(t *testing.T) {
	list, err := standard.DecodeRegroupings([]byte(`<? xml version="1.0"? ><dgna><G> 7 </G><N>` + "\xbb\xf0" + `&amp;</N><G>8</G></dgna>`))
	if err != nil || len(list) != 2 || list[0] != (Regrouping{7, "火&", 0}) || list[1] != (Regrouping{8, "", 0}) {
		t.Fatalf("got %+v, %v", list, err)
	}
	for _, bad := range []string{"", "<dgna/>", "<dgna><G>x</G></dgna>", "<dgna><G>16777216</G></dgna>", "<dgna><G>7</G>", strings.Repeat("<G>1</G>", 257)} {
		if list, err := standard.DecodeRegroupings([]byte(bad)); err == nil {
			t.Errorf("%.40s read as %+v", bad, list)
		}
	}
}

func FuzzRegroupings(f *testing.F) {
	f.Add([]byte("<dgna><G>7</G><N>x</N></dgna>"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if list, err := standard.DecodeRegroupings(body); err == nil {
			if again, err := standard.DecodeRegroupings(standard.EncodeRegroupResults(list)); err != nil || len(again) != len(list) {
				t.Fatalf("%+v came back as %+v, %v", list, again, err)
			}
		}
	})
}
