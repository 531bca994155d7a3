package sipstack

import (
	"bufio"
	"bytes"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

const tidy = "BYE sip:32820900@192.0.2.1 SIP/2.0\r\n" +
	"Via: SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK1\r\n" +
	"From: <sip:32820200@192.0.2.1>;tag=a\r\n" +
	"To: <sip:32820900@192.0.2.1>\r\n" +
	"Call-ID: c\r\n" +
	"CSeq: 2 BYE\r\n" +
	"Contact: <sip:32820200@192.0.2.2>\r\n" +
	"Ptt-Extension: pttRelease; Cause=0\r\n" +
	"Content-Length: 0\r\n\r\n"

// Each oddity occurs in an example of YJ/T 43.2, and must read as the tidy form.
func TestOdditiesOfTheStandardsExamples(t *testing.T) {
	for name, change := range map[string][2]string{
		"request URI without a scheme":  {"BYE sip:", "BYE "},
		"space after the scheme":        {"BYE sip:", "BYE sip: "},
		"From without a scheme":         {"From: <sip:", "From: <"},
		"Contact without a scheme":      {"Contact: <sip:", "Contact: <"},
		"no space in Via":               {"UDP 192", "UDP192"},
		"semicolon after To":            {"1>\r\nCall", "1>;\r\nCall"},
		"LF line ends":                  {"\r\n", "\n"},
		"no space after a colon":        {"Content-Length: 0", "Content-Length:0"},
		"no Content-Length":             {"Content-Length: 0\r\n", ""},
		"no empty line at the end":      {"0\r\n\r\n", "0\r\n"},
		"spaces on the empty line":      {"0\r\n\r\n", "0\r\n  \r\n"},
		"folded line":                   {"Ptt-Extension: ", "Ptt-Extension:\r\n    "},
		"folded line without an indent": {"; Cause", ";\r\nCause"},
	} {
		odd := strings.ReplaceAll(tidy, change[0], change[1])
		d := &Dialect{}
		if m, err := d.Decode([]byte(odd)); odd == tidy || err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := string(d.Encode(m)); got != tidy {
			t.Errorf("%s: read as\n%s", name, got)
		}
	}
}

func TestAStatusLineNeedsNoReason(t *testing.T) {
	m, err := (&Dialect{}).Decode([]byte(strings.Replace(tidy, "BYE sip:32820900@192.0.2.1 SIP/2.0", "SIP/2.0 183", 1)))
	if res, ok := m.(*sip.Response); err != nil || !ok || res.StatusCode != 183 {
		t.Fatalf("got %v, %v", m, err)
	}
}

func TestAnUnindentedLineWithAColonInQuotesIsFolded(t *testing.T) {
	m, err := (&Dialect{}).Decode([]byte(strings.Replace(tidy, "Contact:", "Authorization: Digest nc=1,\r\nuri=\"sip:192.0.2.1\",\r\nqop=auth\r\nContact:", 1)))
	if err != nil || Header(m, "Authorization") != `Digest nc=1, uri="sip:192.0.2.1", qop=auth` {
		t.Fatalf("got %v, %v", m, err)
	}
}

func TestTheBodyIsLeftAlone(t *testing.T) {
	const body = "\x00a\n\nTo: <1@x>;\r\n"
	m, err := (&Dialect{}).Decode([]byte(strings.Replace(tidy, "Content-Length: 0\r\n", "", 1) + body))
	if err != nil || string(m.Body()) != body {
		t.Fatalf("got %v, %v", m, err)
	}
}

func TestStreamFraming(t *testing.T) {
	first := strings.Replace(tidy, "Content-Length: 0", "l: 3", 1) + "a\n\n"
	reader := bufio.NewReaderSize(strings.NewReader(first+tidy), 16)
	for _, want := range []string{first, tidy} {
		if got, err := readMessage(reader, maxMessage); err != nil || string(got) != want {
			t.Fatalf("got %q, %v", got, err)
		}
	}
	for _, length := range []string{"70000", "-1", "xxx", "9223372036854775807"} {
		if _, err := readMessage(bufio.NewReader(strings.NewReader(strings.Replace(tidy, "Length: 0", "Length: "+length, 1))), maxMessage); err == nil {
			t.Errorf("Content-Length %s was taken", length)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(tidy))
	f.Fuzz(func(t *testing.T, data []byte) {
		normalise(nil, data) // outside Decode's recovery
		if framed, err := readMessage(bufio.NewReader(bytes.NewReader(data)), maxMessage); err == nil && !bytes.HasPrefix(data, framed) {
			t.Fatalf("framed %q out of %q", framed, data)
		}
		r := newRig(t)
		r.Stack.Request = func(in *Incoming) {
			if in.IsInvite() {
				in.Session(r).Hangup(486, Content{})
			}
		}
		r.deliver(string(data))
	})
}
