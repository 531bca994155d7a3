package charset

import (
	"strings"
	"testing"
)

func TestChineseText(t *testing.T) {
	for name, data := range map[string]string{
		UTF16BE: "\x70\x6b\x8b\x66\x00A", UTF16LE: "\x6b\x70\x66\x8bA\x00", "gb2312": "\xbb\xf0\xbe\xafA", UTF8: "火警A",
	} {
		if got, err := Encode(name, "火警A"); err != nil || string(got) != data {
			t.Errorf("%s: encoded %x, %v", name, got, err)
		}
		if got, err := Decode(name, []byte(data)); err != nil || got != "火警A" {
			t.Errorf("%s: decoded %q, %v", name, got, err)
		}
	}
	for _, data := range []string{"\xfe\xff\x70\x6b", "\xff\xfe\x6b\x70", "\xef\xbb\xbf火"} {
		if got, err := Decode(UTF16BE, []byte(data)); err != nil || got != "火" {
			t.Errorf("%x: decoded %q, %v", data, got, err)
		}
	}
}

func TestNothingIsGarbled(t *testing.T) {
	for text, fits := range map[string]string{"镕": "GBK GB18030", "€": "GBK GB18030", "🚒": "GB18030", "℃①": "GB2312 GBK GB18030"} {
		for _, name := range []string{GB2312, GBK, GB18030} {
			if _, err := Encode(name, text); (err == nil) != strings.Contains(fits, name) {
				t.Errorf("%s in %s: %v", text, name, err)
			}
		}
	}
	for _, c := range [][2]string{{UTF16BE, "\x70"}, {UTF16BE, "\xd8\x3d\x00A"}, {GB2312, "\xbb"}, {UTF8, "\xff"}, {"latin1", "a"}} {
		if got, err := Decode(c[0], []byte(c[1])); err == nil {
			t.Errorf("%x in %s was read as %q", c[1], c[0], got)
		}
	}
}

// GB 2312-1980 has 6,763 characters and 682 symbols.
func TestGB2312HasExactlyItsRepertoire(t *testing.T) {
	n := 0
	for r := rune(0x80); r < 0xD800; r++ {
		for _, r := range []rune{r, r + 0xE000 - 0x80} {
			if _, err := Encode(GB2312, string(r)); err == nil {
				n++
			}
		}
	}
	if n != 6763+682 {
		t.Fatalf("%d characters", n)
	}
}

func FuzzConvert(f *testing.F) {
	f.Add([]byte("\x70\x6b\xd8\x3d\xde\x92"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, _ := Decode(UTF16BE, data)
		if encoded, err := Encode(GB18030, text); err == nil {
			if again, err := Decode(GB2312, encoded); err != nil || again != text {
				t.Fatalf("%q came back as %q, %v", text, again, err)
			}
		}
	})
}
