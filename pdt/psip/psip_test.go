package psip

import (
	"bytes"
	"strings"
	"testing"
)

func lines(text ...string) string { return strings.Join(text, "\r\n") }

var pairs = map[string][2]string{
	"register": {
		lines("R p:1048577", "i:a1B2c3D4", "f:<p:1048577>;g=x7Q2", "t:<p:1048577>;e=1", "Q:1 R", "v:gw.pdt.cn;b=k3f9",
			"m:<s:gw.pdt.cn;m=127.0.0.1:5070>", "H:70", "X:3600", "c:a/m", "l:43", "", "<attachgroup><AG>1048577</AG></attachgroup>"),
		lines("REGISTER p:1048577 SIP/2.0", "Call-ID: a1B2c3D4", "From: <p:1048577>;tag=x7Q2", "To: <p:1048577>;e=1", "CSeq: 1 REGISTER",
			"Via: SIP/2.0/UDP gw.pdt.cn;branch=k3f9", "Contact: <s:gw.pdt.cn;maddr=127.0.0.1:5070>", "Max-Forwards: 70", "Expires: 3600",
			"Content-Type: application/xml", "Content-Length: 43", "", "<attachgroup><AG>1048577</AG></attachgroup>"),
	},
	"challenge": {
		lines("401", "i:/]?~!%+_", "t:<p:1>;e=1;g=-a]", "W:i=0a,01,aa,bb,cc", "C:k=1;u=2", "", ""),
		lines("SIP/2.0 401", "Call-ID: /]?~!%+_", "To: <p:1>;e=1;tag=-a]", "WWW-Authenticate: i=0a,01,aa,bb,cc", "Call-Info: k=1;u=2", "", ""),
	},
	"deregister": {
		lines("R p:1", "m:<s:gw;m=127.0.0.1>;e=0", "", ""),
		lines("REGISTER p:1 SIP/2.0", "Contact: <s:gw;maddr=127.0.0.1>;expires=0", "", ""),
	},
	"text with line ends in its body": {
		lines("M g:7", "c:t/p;s=GB2312", "Future:x", "", "i:\xbb\xf0\n\r\n"),
		lines("MESSAGE g:7 SIP/2.0", "Content-Type: text/plain;charset=GB2312", "Future: x", "", "i:\xbb\xf0\n\r\n"),
	},
}

func TestBothWays(t *testing.T) {
	for name, pair := range pairs {
		if got := string(Expand([]byte(pair[0]))); got != pair[1] {
			t.Errorf("%s expanded to\n%s\nwant\n%s", name, got, pair[1])
		}
		if got := string(Compact([]byte(pair[1]))); got != pair[0] {
			t.Errorf("%s compacted to\n%s\nwant\n%s", name, got, pair[0])
		}
		if got := string(Expand([]byte(pair[1]))); got != pair[1] {
			t.Errorf("%s in long form was changed to\n%s", name, got)
		}
	}
}

func TestToShorthands(t *testing.T) {
	for to, want := range map[string]string{"-": "To: <g:7>\r\n", "+": "To: <p:1>\r\n", "-;g=ab": "To: <g:7>;tag=ab\r\n"} {
		if got := Expand([]byte(lines("I g:7", "t:"+to, "f:<p:1>;g=x", "", ""))); !bytes.Contains(got, []byte(want)) {
			t.Errorf("t:%s gave\n%s", to, got)
		}
	}
}

func TestAnAnswerHasNoReasonPhrase(t *testing.T) {
	if got := string(Compact([]byte("SIP/2.0 404 Not Found\r\n\r\n"))); got != "404\r\n\r\n" {
		t.Fatalf("got %q", got)
	}
}

func FuzzExpand(f *testing.F) {
	for _, pair := range pairs {
		f.Add([]byte(pair[0]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, body := split(data)
		if got := Compact(Expand(data)); !bytes.HasSuffix(got, []byte("\r\n\r\n"+body)) {
			t.Fatalf("the body of %q was changed: %q", data, got)
		}
	})
}
