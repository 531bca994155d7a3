package mcbody

import (
	"strings"
	"testing"
)

func TestDeepXMLIsRefused(t *testing.T) {
	nested := func(depth int) []byte {
		return []byte(strings.Repeat("<a>", depth-1) + `<x:b xmlns:x="urn:x">text</x:b>` + strings.Repeat("</a>", depth-1))
	}
	if root, err := parse(nested(32)); err != nil || root.value("b") != "text" {
		t.Errorf("32 deep: %q, %v", root.value("b"), err)
	}
	if _, err := parse(nested(9000)); err == nil || !strings.Contains(err.Error(), "more than 32 deep") {
		t.Errorf("9,000 deep: %v", err)
	}
}

func TestADeclaredEncodingIsFollowed(t *testing.T) {
	declared := func(name, text string) string {
		return `<?xml version="1.0" encoding="` + name + `"?><a><b>` + text + `</b></a>`
	}
	wide := "\xfe\xff\x00" + strings.Join(strings.Split(declared("UTF-16", "help"), ""), "\x00")
	for document, want := range map[string]string{
		declared("US-ASCII", "help"):           "help",
		declared("ISO-8859-1", "Ren\xe9"):      "René",
		declared("gb2312", "\xd5\xc5\xc8\xfd"): "张三",
		declared("x-unknown", "help"):          "help",
		declared("UTF-16", "help"):             "help",
		wide:                                   "help",
	} {
		if root, err := parse([]byte(document)); err != nil || root.value("b") != want {
			t.Errorf("%q: got %q, %v", document, root.value("b"), err)
		}
	}
}
