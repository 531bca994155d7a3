package main

import (
	"net/url"

	"github.com/urfave/cli/v2"

	"trunkgate/ha"
	"trunkgate/internal/admin"
)

func haCommand() *cli.Command {
	simple := func(name, usage, method, path string) *cli.Command {
		return &cli.Command{Name: name, Usage: usage, Flags: []cli.Flag{jsonFlag()}, Action: func(c *cli.Context) error {
			if name == "takeover" && !c.Bool("force") {
				return misuse(c, "make sure that the other box is off, then say so with --force")
			}
			return request(c, method, path, admin.None{}, clusterRows)
		}}
	}
	takeover := simple("takeover", "make this box active although the other cannot be asked", "POST", "/v1/ha/takeover")
	takeover.Flags = append(takeover.Flags, &cli.BoolFlag{Name: "force", Usage: "the other box is off; if it is not, both will send", DisableDefaultText: true})
	replace := commandOn("replace", "let a member that has lost its data join again, empty", &cli.StringFlag{Name: "member", Usage: "its `NAME`"}, nil,
		func(c *cli.Context, name string) error {
			return request(c, "POST", "/v1/ha/replace/"+url.PathEscape(name), admin.None{}, func(ha.Status) [][]string {
				return line(name + " will join when it is started with an empty data_dir; `ha status` shows its progress")
			})
		})
	replace.ArgsUsage = "[NAME]"
	return &cli.Command{Name: "ha", Usage: "work with the pair", Subcommands: []*cli.Command{
		simple("status", "show every member as this one sees it", "GET", "/v1/ha"),
		simple("switchover", "move the active role to the other box, with its calls", "POST", "/v1/ha/switchover"),
		simple("drain", "hand over if this box is active, and keep it from becoming so", "PUT", "/v1/ha/drained"),
		simple("undrain", "let this box become active again", "DELETE", "/v1/ha/drained"),
		takeover, replace,
	}}
}

func clusterRows(s ha.Status) [][]string {
	if len(s.Members) == 0 {
		return line("this box is on its own: its configuration has no ha section")
	}
	rows := [][]string{{"MEMBER", "ADDRESS", "ROLE", "READY", "LAG", "PROBLEM"}}
	for _, m := range s.Members {
		rows = append(rows, []string{m.Name, m.Address.String(), m.Role, yesNo(m.Ready), number(m.Lag), m.Problem})
	}
	if s.ReadOnly != "" {
		rows = append(rows, []string{"provisioning is read-only: " + s.ReadOnly})
	}
	return rows
}
