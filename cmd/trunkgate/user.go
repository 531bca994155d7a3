package main

import (
	"cmp"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/roster"
	"trunkgate/internal/sheet"
)

func userCommand() *cli.Command {
	users := provisioned[admin.User, gateway.UserEdit, admin.NewUser]{
		noun: "user", key: "mdn", path: "/v1/users", keyUsage: "the user's `NUMBER`; to add many, a range such as 32820200-32820299", layout: roster.Users,
		write: func(u admin.User) []string {
			return []string{u.MDN, number(u.ISI), u.Name, strings.Join(u.Groups, ";"), number(u.Priority), u.MCID, cmp.Or(strings.Join(u.Permissions, ";"), "none")}
		},
		flags: userFlags, edit: userEdit,
		create: func(mdn string, e gateway.UserEdit) admin.NewUser { return admin.NewUser{MDN: mdn, UserEdit: e} },
		header: []string{"MDN", "ISI", "NAME", "PRIORITY", "STATE", "REGISTERED", "GROUPS"},
		row: func(u admin.User) []string {
			return []string{u.MDN, number(u.ISI), u.Name, number(u.Priority), u.State, yesNo(u.Registered), strings.Join(u.Groups, ",")}
		},
		details: func(u admin.User) [][]string {
			return [][]string{
				{"mdn", u.MDN}, {"isi", number(u.ISI)}, {"name", u.Name}, {"groups", strings.Join(u.Groups, ",")},
				{"priority", number(u.Priority)}, {"has password", yesNo(u.HasPassword)}, {"registered", yesNo(u.Registered)},
				{"permissions", strings.Join(u.Permissions, ",")}, {"state", u.State}, {"regrouped", strings.Join(u.Regrouped, ",")}, {"mc id", u.MCID},
			}
		},
	}
	all := append(users.commands(), locateCommand(), regroupCommand())
	return &cli.Command{Name: "user", Usage: "provision users", Subcommands: all}
}

func userFlags() []cli.Flag {
	return []cli.Flag{
		decimalFlag("isi", "the PDT `ADDRESS`", "from the numbering plan"),
		&cli.StringFlag{Name: "name", Usage: "the `NAME` that others see"},
		&cli.StringFlag{Name: "password", Usage: "the `PASSWORD` for digest authentication; empty for none"},
		&cli.StringFlag{Name: "password-file", Usage: "read the password from `FILE`, or from standard input for -"},
		&cli.StringFlag{Name: "groups", Usage: "all of the user's groups, as `N,N`"},
		decimalFlag("priority", "`0-15`; 12 and above may pre-empt", "8"),
		&cli.StringFlag{Name: "mc-id", Usage: "the user's `URI` in MC systems; in a peer's domain, it maps that MC user to this number", DefaultText: "sip:MDN@mcx.domain"},
		&cli.StringFlag{Name: "permissions", Usage: "all that the user may do, of `groupcall,gis`", DefaultText: "both"},
		&cli.StringFlag{Name: "state", Usage: "what the gateway enforces, `active|stunned|killed`; the terminal is not told"},
	}
}

func userEdit(c *cli.Context) (gateway.UserEdit, error) {
	e := gateway.UserEdit{
		ISI: given(c, "isi", c.Int64), Name: given(c, "name", c.String),
		Password: given(c, "password", c.String), Priority: given(c, "priority", c.Int), State: given(c, "state", c.String), MCID: given(c, "mc-id", c.String),
	}
	if c.IsSet("groups") {
		e.Groups = new(sheet.List(c.String("groups")))
	}
	if c.IsSet("permissions") {
		e.Permissions = new(sheet.List(c.String("permissions")))
	}
	if !c.IsSet("password-file") {
		return e, nil
	}
	if e.Password != nil {
		return e, misuse(c, "give --password or --password-file, not both")
	}
	password, err := readSecret(c, c.String("password-file"))
	e.Password = &password
	return e, err
}
