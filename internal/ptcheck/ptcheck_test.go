package ptcheck

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"trunkgate/internal/capture"
	"trunkgate/internal/profile"
)

var core, ours = netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.1")

func message(start, method, rest string) string {
	return start + "\r\ni:a\r\nf:p:1;g=1\r\nt:g:2\r\nQ:1 " + method + "\r\nv:n;b=1\r\n" + rest
}

func checked(p profile.Profile, messages []string, packets ...string) *Checker {
	c := New(&p, netip.AddrPort{})
	for _, text := range messages {
		c.Add(capture.Datagram{From: netip.AddrPortFrom(core, 5060), To: netip.AddrPortFrom(ours, 5070), Data: []byte(text)})
	}
	for _, data := range packets {
		c.Add(capture.Datagram{From: netip.AddrPortFrom(core, 4000), To: netip.AddrPortFrom(ours, 20000), Data: []byte(data)})
	}
	return c
}

func withBody(head, body string) string {
	return head + "l:" + string(rune('0'+len(body)/10)) + string(rune('0'+len(body)%10)) + "\r\n\r\n" + body
}

var call = []string{
	withBody(message("I g:2", "I", "c:a/s\r\n"), "o=192.0.2.2\r\nm=4000 100 NVOC\r\n"),
	withBody(message("200", "I", "c:a/s\r\n"), "o=192.0.2.1\r\nm=20000 100 NVOC\r\n"),
}

const header = "\x64\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01"

func TestEachDifferenceIsFoundOnce(t *testing.T) {
	for want, c := range map[string]*Checker{
		"":                             checked(profile.Default(), call, "\x80"+header+"123456", "\x90"+header+"\xbe\xde\x00\x02\x15\x05\x08\x00\x00\x00\x01\x00"),
		`the method "PREPARE"`:         checked(profile.Default(), []string{message("H g:2", "H", "\r\n")}),
		`the header "Handover-Number"`: checked(profile.Default(), []string{message("O s:a", "O", "Y:1\r\n\r\n"), message("200", "O", "Y:2\r\n\r\n")}),
		`the event "ka"`:               checked(profile.Default(), []string{message("O s:a", "O", "o:ka\r\n\r\n")}),
		`the item "x" in Call-Info`:    checked(profile.Default(), []string{message("200", "R", "C:x=5EC2E7\r\n\r\n")}),
		"an item without a name in Authorization":                      checked(profile.Default(), []string{message("200", "P", "A:5EC2E7\r\n\r\n")}),
		"the challenge has too few fields":                             checked(profile.Default(), []string{message("401", "R", "W:i=5EC2E7,01\r\n\r\n")}),
		"the cause 0xee":                                               checked(profile.Default(), []string{message("403", "I", "C:r=238\r\n\r\n")}),
		`the pSDP line "a=mode"`:                                       checked(profile.Default(), []string{withBody(message("I g:2", "I", ""), "o=192.0.2.2\r\nm=4000 100 NVOC\r\na=mode:2\r\n")}),
		"the floor operation 9":                                        checked(profile.Default(), call, "\x90"+header+"\xbe\xde\x00\x02\x15\x09\x08\x00\x00\x00\x01\x00"),
		"RTP extension element 3, with 6 octets":                       checked(profile.Default(), call, "\x90"+header+"\xbe\xde\x00\x02\x35\x05\x08\x00\x00\x00\x01\x00"),
		"an RTP header extension of profile 0x0015, with 4 octets":     checked(profile.Default(), call, "\x90"+header+"\x00\x15\x00\x01abcd"),
		"NVOC in packets of 7 octets, which are not whole frames of 6": checked(profile.Default(), call, "\x80"+header+"1234567"),
	} {
		var got []string
		for _, f := range c.Findings {
			got = append(got, f.What)
		}
		if strings.Join(got, "; ") != want || c.Other != 0 {
			t.Errorf("got %q with %d packets passed over, want %q", got, c.Other, want)
		}
	}
	fitted := profile.Default()
	fitted.HeartbeatEvent = "ka"
	if c := checked(fitted, []string{message("O s:a", "O", "o:ka\r\n\r\n")}); len(c.Findings) != 0 || c.Messages != 1 {
		t.Errorf("the fitted profile gives %+v", c.Report)
	}
}

func FuzzCapture(f *testing.F) {
	var file bytes.Buffer
	w, _ := capture.NewWriter(&file)
	for _, text := range append(call, "\x80"+header+"123456") {
		_ = w.Write(capture.Datagram{From: netip.AddrPortFrom(core, 4000), To: netip.AddrPortFrom(ours, 20000), Data: []byte(text)})
	}
	f.Add(file.Bytes())
	f.Add([]byte(call[0]))
	f.Add([]byte("\xd4\xc3\xb2\xa1\x02\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\x00\x00\x01\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		c := checked(profile.Default(), append(call[:2:2], string(data)), string(data))
		totals, _ := capture.Read(bytes.NewReader(data), c.Add)
		if seen := c.Messages + c.Voice + c.Floor + c.Other; seen > totals.Frames+4 {
			t.Fatalf("%d datagrams in %d frames", seen, totals.Frames)
		}
	})
}
