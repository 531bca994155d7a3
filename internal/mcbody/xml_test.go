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
