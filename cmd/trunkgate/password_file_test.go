package main

import (
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestAPasswordFileMayHaveBlankLinesAndItsSpacesAreToldOf(t *testing.T) {
	for content, want := range map[string]string{"secret\n  \n": "secret", "secret \n": "secret ", "a\nb\n": ""} {
		var got string
		said, err := runAction(func(c *cli.Context) (err error) {
			got, err = readSecret(c, fileWith(t, content))
			return err
		})
		warned := strings.Contains(said, "space")
		if got != want || (err != nil) != (want == "") || warned != strings.HasSuffix(want, " ") {
			t.Errorf("%q gave %q, %v and said %q", content, got, err, said)
		}
	}
}
