package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/audit"
)

func auditCommand() *cli.Command {
	entries := history[audit.Entry]{
		noun: "entries", path: "/v1/audit",
		filters: func() []cli.Flag {
			return []cli.Flag{filter("action", "an `ACTION` such as user_set"), filter("by", "`WHO` acted"), filter("target", "the `NUMBER` or name of what was acted on")}
		},
		header: []string{"TIME", "ACTION", "BY", "TARGET", "OUTCOME", "CHANGE"},
		row: func(e audit.Entry) []string {
			return []string{clock(e.Time), e.Action, e.By, e.Target, e.Outcome, difference(e)}
		},
	}
	return &cli.Command{Name: "audit", Usage: "read the audit log", Subcommands: []*cli.Command{entries.listCommand("list"), entries.exportCommand()}}
}

// difference lists the fields that an act has changed.
func difference(e audit.Entry) string {
	before, after := map[string]json.RawMessage{}, map[string]json.RawMessage{}
	_, _ = json.Unmarshal(e.Before, &before), json.Unmarshal(e.After, &after) // either may be absent
	var changes []string
	for _, key := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))))) {
		switch was, is := cmp.Or(string(before[key]), "none"), cmp.Or(string(after[key]), "none"); {
		case bytes.Equal(before[key], after[key]):
		case e.Before == nil:
			changes = append(changes, key+" "+is)
		case e.After == nil:
			changes = append(changes, key+" "+was)
		default:
			changes = append(changes, fmt.Sprintf("%s %s -> %s", key, was, is))
		}
	}
	return strings.Join(changes, ", ")
}
