package sipstack

import (
	"testing"

	"github.com/emiago/sipgo/sip"
)

var uriForms = map[string]string{
	"sip:32820201@x":    "32820201",
	"sips:%332820201@x": "32820201",
	"sip:32820201;phone-context=pdt.cn@x;user=phone": "32820201",
	"tel:32820201;phone-context=+86":                 "32820201",
	"TEL:+86-328-(20).201":                           "32820201",
	"sip:%2B8632820201@x":                            "32820201",
	"sip:008632820201@x":                             "32820201",
	"sip:32820201":                                   "32820201",
	"tel:+32820201":                                  "+32820201",
	"sip:a.b-c@x":                                    "a.b-c",
}

func TestEachWayToWriteANumber(t *testing.T) {
	for text, want := range uriForms {
		var uri sip.Uri
		if err := sip.ParseUri(text, &uri); err != nil || Number(uri) != want {
			t.Errorf("%s names %q, want %q: %v", text, Number(uri), want, err)
		}
		if got := NumberIn(`"Wang, <sip:1@x> \" " <` + text + ">;tag=5"); got != want {
			t.Errorf("%s in a header names %q, want %q", text, got, want)
		}
	}
	if got := Number(sip.Uri{Host: "192.0.2.1"}); got != "" {
		t.Errorf("a host was taken for the number %s", got)
	}
	if got := NumberIn("<sip:wang@x>, <tel:+8632820201>"); got != "32820201" {
		t.Errorf("the number among two identities is %q", got)
	}
}

func FuzzNumberIn(f *testing.F) {
	for text := range uriForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got := NumberIn(text); len(got) > len(text) {
			t.Errorf("%q grew to %q", text, got)
		}
	})
}
