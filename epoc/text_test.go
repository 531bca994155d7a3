package epoc

import (
	"fmt"
	"testing"

	"trunkgate/gateway"
	"trunkgate/internal/charset"
)

func TestTextsThatAreLabelledUnicode16(t *testing.T) {
	for body, want := range map[string]string{
		"Hello": "Hello", "1": "1", "SOS": "SOS", "Hello\r\n": "Hello\r\n", "Help\x00": "Help", "Hi": "Hi", "12": "12",
		"stay on the road": "stay on the road", "Test": "Test", "火": "火",
		"help me!": "help me!", "收到": "收到", "三楼需要支援": "三楼需要支援",
		"\x00H\x00i": "Hi", "\xff\xfeH\x00": "H",
		"O`Y}": "你好", "_5": "張", "'d": "❤", // These are printable as ASCII too.
	} {
		if got, err := readText(charset.UTF16BE, "unicode-16", []byte(body)); got != want || err != nil {
			t.Errorf("%q is read as %q, %v; want %q", body, got, err, want)
		}
	}
	for _, body := range []string{"\xd8\x3d\xff", "\x00H\x00", "\x00"} {
		if got, err := readText(charset.UTF16BE, unicode16, []byte(body)); err == nil {
			t.Errorf("%q is read as %q", body, got)
		}
	}
}

func TestResultsOfARegrouping(t *testing.T) {
	result := func(gdn, cause string) string {
		return "<Rslt><GDN>" + gdn + "</GDN><Cause>" + cause + "</Cause></Rslt>"
	}
	for body, want := range map[string]string{
		"\r\n": `["" ""]`,
		"<RsltList>" + result("0901", "0") + result("902", "1") + "</RsltList>":     `["" "group_refused"]`,
		"<RsltList>" + result("0901", "0x32") + result("902", "51") + "</RsltList>": `["" ""]`,
		"<RsltList>" + result("0901", "53") + result("902", "") + "</RsltList>":     `["too_many_groups" "group_refused"]`,
		"<RsltList>" + result("0901", "0"):                                          `["group_refused" "group_refused"]`,
	} {
		page := []*gateway.Regrouping{{Group: gateway.Group{GDN: "0901"}}, {Group: gateway.Group{GDN: "902"}, Remove: true}}
		readResults([]byte(body), page)
		if got := fmt.Sprintf("%q", []gateway.Cause{page[0].Result, page[1].Result}); got != want {
			t.Errorf("%s gives %s, want %s", body, got, want)
		}
	}
}
