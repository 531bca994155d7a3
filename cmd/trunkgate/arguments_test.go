package main

import (
	"strings"
	"testing"
)

func TestNoFlagIsDroppedSilently(t *testing.T) {
	for line, want := range map[string]string{
		"aircraft add x --network a --network=b":   "aircraft add --network=a --network=a,b x",
		"user set 1 --groups 2 -groups 3,4":        "user set --groups=2 --groups=2,3,4 1",
		"user show --json 1 --json":                "user show --json=true --json=true 1",
		"user set 1 --name=--json":                 "user set --name=--json 1",
		"user set 1 --name a --name b":             "--name is given twice",
		"user import x --dry-run --dry-run=false":  "--dry-run is given twice",
		"--config a user list --config b":          "--config is given twice",
		"user set 1 --password \xd5\xc5":           "--password is not UTF-8",
		"link release --id 1 --mc-id 2":            "--id is given twice",
		"user import x --sheet --dry-run":          "--sheet has no value before --dry-run",
		"user set 1 --password a --password other": "--password is given twice with different values; give it once;",
	} {
		args, err := arrange(commands(), strings.Fields("trunkgate "+line))
		if err != nil && !strings.HasPrefix(err.Error(), want) || err == nil && strings.Join(args[1:], " ") != want {
			t.Errorf("%s gave %q, %v; want %s", line, args, err, want)
		}
	}
}
