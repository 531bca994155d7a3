package epoc

import (
	"strings"
	"testing"

	"github.com/icholy/digest"
)

func TestCredentialsAreReadInEveryUsualForm(t *testing.T) {
	want := digest.Credentials{Username: "32820200", Nonce: "a,b", URI: `sip:"x"`, Response: "ff", QOP: "auth", Nc: 26}
	for _, header := range []string{
		`Digest username="32820200", realm="r", nonce="a,b", uri="sip:\"x\"", response="ff", qop=auth, nc=0000001a`,
		`digest  Username = "32820200",nonce="a,b",uri="sip:\"x\"",opaque="",response=ff ,qop="auth",nc=1A,`,
	} {
		if got, ok := parseCredentials(header); !ok || *got != want {
			t.Errorf("%s reads as %+v", header, got)
		}
	}
	for _, header := range []string{"", "Basic YTpi", `Digest nonce="a`, `Digest nonce="a\`, "Digest nonce", "Digest nc=-1"} {
		if _, ok := parseCredentials(header); ok {
			t.Errorf("%q is taken", header)
		}
	}
}

// What the library writes must be read back, and nothing may make the parser fail.
func FuzzCredentials(f *testing.F) {
	f.Add(`Digest username="a\"", nc=1`, uint16(3))
	f.Fuzz(func(t *testing.T, text string, count uint16) {
		parseCredentials(text)
		if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
			return // the library escapes those as Go does
		}
		want := digest.Credentials{Username: text, Nonce: text, URI: text, Response: text, Cnonce: text, QOP: "auth", Nc: int(count)}
		if got, ok := parseCredentials(want.String()); !ok || *got != want {
			t.Fatalf("%s reads as %+v", &want, got)
		}
	})
}
