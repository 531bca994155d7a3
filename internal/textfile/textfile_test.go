package textfile

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestEncodings(t *testing.T) {
	for name, data := range map[string]string{
		"UTF-8": "a市\n", "with a mark and CRLF": "\xef\xbb\xbfa市\r\n", "CR": "a市\r", "GBK": "a\xca\xd0\r\n",
		"UTF-16LE": "\xff\xfea\x00\x02\x5e\n\x00", "UTF-16BE": "\xfe\xff\x00a\x5e\x02\x00\n", "UTF-16LE, no mark": "a\x00\x02\x5e\n\x00",
	} {
		if got, err := Decode([]byte(data)); err != nil || got != "a市\n" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	if got, err := Decode([]byte("a\xff\n")); err == nil {
		t.Errorf("an unknown encoding was read as %q", got)
	}
	if _, err := ReadFrom(strings.NewReader("12345"), 4); err == nil || !strings.Contains(err.Error(), "limit of 4") {
		t.Errorf("a file past the limit: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (!utf8.ValidString(text) || strings.Contains(text, "\r")) {
			t.Fatalf("%q became %q", data, text)
		}
	})
}
