package mcx

import (
	"net/url"
	"testing"
)

func TestEqualURIsHaveOneSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"sip:%70ilot@mc.example":   "sip:pilot@mc.example",
		"sip:%2B86139@mc.example":  "sip:+86139@mc.example",
		"sip:a%40b%e5@mc.example":  "sip:a%40b%E5@mc.example",
		"sip:100%%4@mc.example%":   "sip:100%%4@mc.example%",
		"sip:a%2541%20@mc.example": "sip:a%2541%20@mc.example",
	} {
		if got := withoutNeedlessEscapes(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	const want = "7042;ext=1;phone-context=mc.example"
	if got := telephoneUser("70-4(2);Phone-Context=MC.example;npdi;ext=1"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzEscapesKeepTheirMeaning(f *testing.F) {
	f.Add("sip:%70ilot%e5@mc.example")
	f.Fuzz(func(t *testing.T, text string) {
		want, err := url.PathUnescape(text)
		if got, _ := url.PathUnescape(withoutNeedlessEscapes(text)); err == nil && got != want {
			t.Errorf("%q now means %q", text, got)
		}
	})
}
