package main

import (
	"net/url"
	"reflect"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/roster"
)

// provisioned describes the commands that users, groups and aircraft have alike. Shown
// is what the daemon answers, Edit what changes one and New what adds one.
type provisioned[Shown, Edit, New any] struct {
	noun, key, path string
	keyUsage        string
	flags           func() []cli.Flag
	edit            func(*cli.Context) (Edit, error)
	create          func(number string, e Edit) New
	header          []string
	row             func(Shown) []string
	layout          roster.Layout[Edit]
	// write returns the cells of all the layout's columns but the password, or nil to leave the record out.
	write   func(Shown) []string
	details func(Shown) [][]string
}

func (r provisioned[Shown, Edit, New]) commands() []*cli.Command {
	return []*cli.Command{
		r.command("add", "add one "+r.noun, r.flags(), func(c *cli.Context, number, _ string) error {
			e, err := r.edit(c)
			if err != nil {
				return err
			}
			if keys, _ := r.layout.Keys(number); len(keys) > 1 {
				in := gateway.Import[Edit]{OnlyNew: true}
				for _, key := range keys {
					in.Rows = append(in.Rows, gateway.ImportRow[Edit]{Key: key, Edit: e})
				}
				return r.submit(c, roster.List[Edit]{Import: in})
			}
			return request(c, "POST", r.path, r.create(number, e), r.details)
		}),
		r.command("set", "change the given fields of one "+r.noun, r.flags(), func(c *cli.Context, _, path string) error {
			e, err := r.edit(c)
			if err != nil {
				return err
			}
			if reflect.ValueOf(e).IsZero() {
				return misuse(c, "name at least one field to change")
			}
			return request(c, "PATCH", path, e, r.details)
		}),
		r.command("delete", "delete one "+r.noun, nil, func(c *cli.Context, number, path string) error {
			return request(c, "DELETE", path, admin.None{}, func(admin.None) [][]string { return line("deleted " + r.noun + " " + number) })
		}),
		r.importCommand(), r.exportCommand(),
		listCommand("list every "+r.noun, r.path, r.header, r.row),
		r.command("show", "show one "+r.noun, nil, func(c *cli.Context, _, path string) error {
			return request(c, "GET", path, admin.None{}, r.details)
		}),
	}
}

func (r provisioned[Shown, Edit, New]) command(name, usage string, flags []cli.Flag, action func(c *cli.Context, number, path string) error) *cli.Command {
	return commandOn(name, usage, &cli.StringFlag{Name: r.key, Usage: r.keyUsage}, flags, func(c *cli.Context, number string) error {
		return action(c, number, r.path+"/"+url.PathEscape(number))
	})
}

// commandOn returns a command about one thing, which key names.
func commandOn(name, usage string, key *cli.StringFlag, flags []cli.Flag, action func(c *cli.Context, subject string) error) *cli.Command {
	return &cli.Command{
		Name: name, Usage: usage, ArgsUsage: "[NUMBER]", Flags: append(append([]cli.Flag{key}, flags...), jsonFlag()),
		Action: func(c *cli.Context) error {
			number, err := subject(c, key.Name)
			if err != nil {
				return err
			}
			return action(c, number)
		},
	}
}
