package trace

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"
	"time"

	"trunkgate/internal/profile"
	"trunkgate/internal/tap"
)

func TestSecretsAreMaskedAndLengthsKept(t *testing.T) {
	for in, want := range map[string]string{
		`Authorization: Digest username="32820200", nonce="abc",response="0f0f", qop=auth`:                             `Authorization: Digest username="32820200", nonce="***",response="****", qop=auth`,
		"authorization : Digest realm=\"r\",\r\n response = 0f0f":                                                      "authorization : Digest realm=\"r\",\r\n response = ****",
		"Authorization: Bearer abc.def":                                                                                "Authorization: Bearer *******",
		"Authorization: token=A1B2":                                                                                    "Authorization: token=****",
		"Ptt-Extension: pttRegister;AuthType=2;Rand=1234;SEQL=01;TSAuthCode=AB;msauthcode = CD;TSConfCode=EF;TSArc=99": "Ptt-Extension: pttRegister;AuthType=2;Rand=****;SEQL=**;TSAuthCode=**;msauthcode =***;TSConfCode=**;TSArc=**",
		"W:i=11,22,33,44,55": "W:i=**,**,**,**,**",
		"A:d=C0DE":           "A:d=****",
		"C:k=AB12;u=CD34;r=36;zz=77;f=0123456789":                       "C:k=****;u=****;r=36;zz=**;f=**********",
		"c:a/s\r\n\r\na=crypto:1 AES inline:KEY\r\na=ptime:20":          "c:a/s\r\n\r\na=crypto:****************\r\na=ptime:20",
		"l:9\r\n\r\nhttp://h/files/ABCDEFGHIJKLMNOPQRSTUVWXYZ":          "l:9\r\n\r\nhttp://h/files/**************************",
		"X: 1\r\n\r\nProxy-Authorization: Digest response=\"behind\"\n": "X: 1\r\n\r\nProxy-Authorization: Digest response=\"******\"\n",
	} {
		if got := string(mask([]byte("R p:1\r\n"+in), []string{"r", "f"})); got != "R p:1\r\n"+want {
			t.Errorf("got  %q\nwant %q", got, "R p:1\r\n"+want)
		}
	}
}

func TestHEPOctets(t *testing.T) {
	p := &tap.Packet{
		Time: time.Unix(0x4e4982cb, 120_000_000), Transport: "UDP", Out: true, Data: []byte("BYE"),
		Local: netip.MustParseAddrPort("192.0.2.1:12010"), Remote: netip.MustParseAddrPort("192.0.2.2:5060"),
	}
	want := "48455033006e" + "00000001000702" + "00000002000711" + "00000003000ac0000201" + "00000004000ac0000202" + "0000000700082eea" + "00000008000813c4" +
		"00000009000a4e4982cb" + "0000000a000a0001d4c0" + "0000000b000701" + "0000000c000a000000e4" + "0000000e00087077" + "0000000f0009425945"
	if got := hex.EncodeToString(encodeHEP(p, HEPSettings{ID: 228, Password: "pw"})); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestTheBufferIsBoundedAndSaysWhatWasMissed(t *testing.T) {
	r := &Reader{Ring: &tap.Ring{}}
	r.Ring.SetLimit(3000)
	add := func(text string) { r.Ring.Add(tap.Packet{Link: linkEPoC, Data: []byte(text)}) }
	add("OPTIONS sip:x SIP/2.0\r\nCSeq: 1 OPTIONS\r\n\r\n")
	add("MESSAGE sip:1@h SIP/2.0\r\nAllow: BYE, OPTIONS\r\n\r\n")
	first := r.Read(Filter{}, 0)
	for range 100 {
		add("BYE sip:2@h SIP/2.0\r\n\r\n")
	}
	page := r.Read(Filter{Names: []string{"2"}}, first.Next)
	if len(first.Events) != 1 || first.Events[0].Summary != "MESSAGE 1" || len(page.Events) != 12 || page.Missed != 88 || page.Next != 101 {
		t.Errorf("got %+v, and then %d events, %d missed, up to %d", first, len(page.Events), page.Missed, page.Next)
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("401\r\ni:a\r\nf:p:1;g=2\r\nQ:1 R\r\nW:i=1,2\r\n\r\n"))
	f.Add([]byte("INVITE sip:a@b SIP/2.0\r\nFrom: \"x\" <sip:1@b>\r\n\r\n<a>sip:c@d</a>\x1b"))
	f.Add([]byte("\x80\xcc\x00\x02\x00\x00\x00\x01PoC1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := &Reader{Ring: &tap.Ring{}, Peers: []Peer{{Name: "city", Profile: new(profile.Default())}}}
		r.Ring.SetLimit(1 << 20)
		for _, p := range []tap.Packet{{Link: linkEPoC}, {Link: linkPDT}, {Link: linkMCX}, {Leg: &tap.Leg{}}, {Leg: &tap.Leg{Via: "city"}}} {
			p.Data = data
			r.Ring.Add(p)
		}
		for _, e := range r.Read(Filter{}, 0).Events {
			if len(e.Data) != len(data) || bytes.ContainsAny([]byte(e.Summary+e.Party), "\x1b\n") {
				t.Fatalf("%+v", e)
			}
		}
	})
}
