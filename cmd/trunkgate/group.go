package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/roster"
)

func groupCommand() *cli.Command {
	groups := provisioned[admin.Group, gateway.GroupEdit, admin.NewGroup]{
		noun: "group", key: "gdn", path: "/v1/groups", keyUsage: "the group's `NUMBER`; to add many, a range", layout: roster.Groups,
		write: func(g admin.Group) []string {
			if g.Dynamic {
				return nil
			}
			return []string{g.GDN, number(g.GSI), g.Name, g.Home, g.MCID}
		},
		flags: func() []cli.Flag {
			return []cli.Flag{
				decimalFlag("gsi", "the PDT `ADDRESS`", "from the numbering plan"),
				&cli.StringFlag{Name: "name", Usage: "the `NAME` that users see"},
				&cli.StringFlag{Name: "home", Usage: "who decides the floor, `pdt|local|PEER`", DefaultText: "pdt if a core serves the area"},
				&cli.StringFlag{Name: "mc-id", Usage: "the group's `URI` in MC systems", DefaultText: "sip:GDN@ the domain of its home"},
			}
		},
		edit: func(c *cli.Context) (gateway.GroupEdit, error) {
			return gateway.GroupEdit{GSI: given(c, "gsi", c.Int64), Name: given(c, "name", c.String), Home: given(c, "home", c.String), MCID: given(c, "mc-id", c.String)}, nil
		},
		create: func(gdn string, e gateway.GroupEdit) admin.NewGroup { return admin.NewGroup{GDN: gdn, GroupEdit: e} },
		header: []string{"GDN", "GSI", "NAME", "HOME", "MEMBERS"},
		row: func(g admin.Group) []string {
			return []string{g.GDN, number(g.GSI), g.Name, g.Home, number(len(g.Members))}
		},
		details: func(g admin.Group) [][]string {
			return [][]string{{"gdn", g.GDN}, {"gsi", number(g.GSI)}, {"name", g.Name}, {"home", g.Home}, {"mc id", g.MCID}, {"members", strings.Join(g.Members, ",")}}
		},
	}
	return &cli.Command{Name: "group", Usage: "provision talkgroups", Subcommands: groups.commands()}
}
