package main

import (
	"errors"
	"net/url"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/sheet"
)

func orderCommand() *cli.Command {
	header := []string{"MDN", "ORDER", "BY", "GIVEN", "DETAIL"}
	return &cli.Command{Name: "order", Usage: "work with orders that terminals missed", Subcommands: []*cli.Command{
		listCommand("list them", "/v1/orders", header, func(o gateway.WaitingOrder) []string {
			return []string{o.MDN, o.Order, o.By, clock(o.Given), o.Detail}
		}),
		actionCommand("cancel", "withdraw those of one user; its state stays as it is", mdnFlag(),
			"/v1/orders/%s", "withdrew the orders that waited for %s; a stun or a kill among them holds as a stun"),
	}}
}

func regroupCommand() *cli.Command {
	return commandOn("regroup", "change a terminal's groups over the air", mdnFlag(), []cli.Flag{
		&cli.StringFlag{Name: "add", Usage: "the groups to put it in, as `N,N`"},
		&cli.StringFlag{Name: "remove", Usage: "the groups to take it out of, as `N,N`"},
		&cli.StringFlag{Name: "replace", Usage: "its only groups from now on, as `N,N`"},
		&cli.StringFlag{Name: "rename", Usage: "the `NUMBER` of one of its groups, which gets --name for all members"},
		&cli.StringFlag{Name: "name", Usage: "the `NAME` for --rename, or for one new, dynamic group"},
	}, regroup)
}

func regroup(c *cli.Context, mdn string) error {
	order, err := regroupingOf(c)
	if err != nil {
		return err
	}
	client, err := connect(c)
	if err != nil {
		return err
	}
	path := "/v1/users/" + url.PathEscape(mdn) + "/regroup"
	out, err := admin.Call[admin.Regrouped](c.Context, client, "POST", path, order)
	if err != nil {
		return err
	}
	if err := show(c, out, regroupedRows); err != nil || out.Complete {
		return err
	}
	return errors.New("only some of the changes have been made")
}

func regroupingOf(c *cli.Context) (admin.NewRegrouping, error) {
	order := admin.NewRegrouping{Replace: c.IsSet("replace")}
	take := func(flag, action string) {
		for _, gdn := range sheet.List(c.String(flag)) {
			order.Groups = append(order.Groups, admin.GroupChange{GDN: gdn, Action: action})
		}
	}
	// The group that --name is for comes first.
	take("rename", "rename")
	renamed := len(order.Groups)
	take("add", "add")
	take("replace", "add")
	added := len(order.Groups) - renamed
	take("remove", "remove")
	switch {
	case order.Replace && (c.IsSet("add") || c.IsSet("remove") || c.IsSet("rename")):
		return order, misuse(c, "--replace cannot go with --add, --remove or --rename")
	case len(order.Groups) == 0:
		return order, misuse(c, "give at least one group, with --add, --remove, --rename or --replace")
	case renamed > 1, renamed == 1 && c.String("name") == "":
		return order, misuse(c, "--rename takes one group, and needs --name")
	case c.IsSet("name") && renamed == 0 && added != 1:
		return order, misuse(c, "--name goes with --rename, or with one group to add")
	}
	order.Groups[0].Name = c.String("name")
	return order, nil
}

func regroupedRows(r admin.Regrouped) [][]string {
	rows := [][]string{{"GDN", "NAME", "ACTION", "RESULT"}}
	for _, change := range r.Groups {
		result := change.Result
		if change.Waiting {
			result += "; it is sent when the terminal returns"
		}
		rows = append(rows, []string{change.GDN, change.Name, change.Action, result})
	}
	return rows
}
