package config

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

func TestNoShapeOfFileIsDearToRefuse(t *testing.T) {
	var keys, deep strings.Builder
	for i := range maxMarks/2 - 1000 {
		fmt.Fprintf(&keys, "k%d: 1\n", i)
	}
	for i := range maxDepth - 2 {
		deep.WriteString(strings.Repeat(" ", i) + strings.Repeat("k", maxKey) + ":\n")
	}
	longKey, wideList := strings.Repeat("k", 500_000), "["+strings.Repeat("a,", maxMarks-1000)+"a]"
	for name, c := range map[string]struct{ text, want string }{
		"a megabyte of brackets": {"log: " + strings.Repeat("[", 1<<20), "line 1: the file has more than the limit"},
		"brackets":               {"log: " + strings.Repeat("[", 20_000), "line 1: values are nested deeper"},
		"dashes":                 {"log:\n" + strings.Repeat("- ", 20_000) + "a", "line 2: values are nested deeper"},
		"colons":                 {"log: " + strings.Repeat("a: ", 20_000), "nested deeper"},
		"colons in brackets":     {"log: [" + strings.Repeat("a: ", 20_000) + "]", "nested deeper"},
		"tags":                   {"log: " + strings.Repeat("!a ", 20_000), "nested deeper"},
		"aliases":                {"log: &a [x, x]\ntrace: &b [*a, *a]\n", "aliases"},
		"keys":                   {keys.String(), "limit of 200 keys"},
		"a long key":             {longKey + ": " + wideList, "a key is longer"},
		"a long key after a ?":   {"? |\n  " + longKey + "\n: " + wideList, "after a ?"},
		"documents":              {strings.Repeat("---\n", 10_000), "a second YAML document"},
		"deep and wide":          {deep.String() + strings.Repeat(" ", maxDepth) + "x: " + wideList, ""},
		"faults":                 {"pdt:\n  cores: [" + strings.Repeat("a,", 1000) + "a]", "too many faults"},
		"empty sections":         {"pdt:\n  cores: [" + strings.Repeat("{},", maxMarks/4) + "{}]", "limit of 2000 entries"},
		"empty entries":          {"log:\n" + strings.Repeat("- a:\n", maxMarks/4), ""},
		"keys without values":    {"log: {" + strings.ReplaceAll(keys.String(), ": 1\n", ",") + "}", ""},
	} {
		t.Run(name, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := Parse("c.yaml", c.text)
			runtime.ReadMemStats(&after)
			if err == nil || !strings.Contains(err.Error(), c.want) || len(err.Error()) > 64<<10 {
				t.Errorf("got %.300v, want a short refusal with %q", err, c.want)
			}
			if used := (after.TotalAlloc - before.TotalAlloc) >> 20; used > 150 {
				t.Errorf("refusing it allocated %d MiB", used)
			}
		})
	}
}
