package main

import (
	"net/url"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/account"
	"trunkgate/internal/admin"
)

func accountCommand() *cli.Command {
	key := func() *cli.StringFlag { return &cli.StringFlag{Name: "name", Usage: "the account's `NAME`"} }
	kind := func(a account.Account) string { return map[bool]string{true: "token", false: "password"}[a.Token] }
	edited := func(a account.Edited) [][]string {
		rows := [][]string{{"name", a.Name}, {"role", a.Role}, {"logs in by", kind(a.Account)}}
		if a.NewToken != "" {
			rows = append(rows, []string{"token", a.NewToken}, []string{"", "keep it now: it cannot be shown again"})
		}
		return rows
	}
	editing := func(name, usage string, send func(c *cli.Context, name string, e account.Edit) error) *cli.Command {
		return commandOn(name, usage, key(), []cli.Flag{
			&cli.StringFlag{Name: "role", Usage: "`viewer|operator`; only an operator may change anything"},
			&cli.StringFlag{Name: "password-file", Usage: "read its password from `FILE`, or from standard input for -"},
			&cli.BoolFlag{Name: "token", Usage: "give it a new token for a program, in place of a password", DisableDefaultText: true},
		}, func(c *cli.Context, name string) (err error) {
			e := account.Edit{Role: c.String("role"), NewToken: c.Bool("token")}
			if c.IsSet("password-file") {
				e.Password, err = readSecret(c, c.String("password-file"))
			} else if e == (account.Edit{}) {
				err = misuse(c, "give --role, --password-file or --token")
			}
			if err != nil {
				return err
			}
			return send(c, name, e)
		})
	}
	commands := []*cli.Command{
		editing("add", "add one, with a role and a password or a token", func(c *cli.Context, name string, e account.Edit) error {
			return request(c, "POST", "/v1/accounts", admin.NewAccount{Name: name, Edit: e}, edited)
		}),
		editing("set", "change one, which ends its sessions", func(c *cli.Context, name string, e account.Edit) error {
			return request(c, "PATCH", "/v1/accounts/"+url.PathEscape(name), e, edited)
		}),
		actionCommand("delete", "delete one", key(), "/v1/accounts/%s", "deleted account %s"),
	}
	for _, command := range commands {
		command.ArgsUsage = "[NAME]"
	}
	return &cli.Command{Name: "account", Usage: "say who may use the console and the API over the network", Subcommands: append(commands,
		listCommand("list them", "/v1/accounts", []string{"NAME", "ROLE", "LOGS IN BY", "CHANGED"}, func(a account.Account) []string {
			return []string{a.Name, a.Role, kind(a), clock(a.Changed)}
		}))}
}
