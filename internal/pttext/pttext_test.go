package pttext

import (
	"strings"
	"testing"
)

func TestWritesTheStandardsSpelling(t *testing.T) {
	got := New("pttCall").WithInt("CallType", 15).With("NAME", "").With("CallerMDN", "328100").Flag("pttRequest").String()
	if want := "pttCall;CallType=15;CallerMDN=328100;pttRequest"; got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestReadsLooseForms(t *testing.T) {
	h := Parse(" PTTCALL ; CallType = 3;Name=一中队 ;Future=1;;OnlineCallID= 123456; pttRequest;")
	if id, _ := h.Int("OnlineCallID"); !h.Has("pttCall") || !h.Has("pttRequest") || h.Get("NAME") != "一中队" || h.Get("calltype") != "3" || id != 123456 {
		t.Fatalf("read as %s", h)
	}
}

func TestNumbers(t *testing.T) {
	for text, want := range map[string]int{"28": 28, "028": 28, "0x1C": 28, "0X1c": 28, "1CH": 28, "0FH": 15, "xx": -1, "": -1, "-1": -1, "1C": -1, "99999999999": -1} {
		if got, ok := Parse("Cause=" + text).Int("Cause"); ok != (want >= 0) || ok && got != want {
			t.Errorf("%q read as %d, %v; want %d", text, got, ok, want)
		}
	}
}

func TestHexKeepsItsTextUpTo128Digits(t *testing.T) {
	for text, want := range map[string]bool{"00aB": true, strings.Repeat("f", 128): true, strings.Repeat("f", 129): false, "": false, "1g1": false, "a%0D%0Ab": false} {
		if got, ok := Parse("Rand=" + text).Hex("Rand"); ok != want || ok && got != text {
			t.Errorf("%q read as %q, %v", text, got, ok)
		}
	}
}

func TestANameStaysText(t *testing.T) {
	got := New("pttCall").With("NAME", "队;e2ee=1\r\nX: \"100%\"").String()
	if want := "pttCall;NAME=队%3Be2ee%3D1%0D%0AX: %22100%25%22"; got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("pttCall; CallType = 3;NAME=%3B")
	f.Fuzz(func(t *testing.T, text string) {
		Parse(text).Int("CallType")
		text = strings.TrimSpace(text)
		written := New("x").With("NAME", text).String()
		if h := Parse(written); h.Get("NAME") != text || len(h.items) > 2 || strings.ContainsAny(written, "\r\n") {
			t.Fatalf("%q written as %q", text, written)
		}
	})
}
