package main

import (
	"net/url"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/sheet"
)

func numberCommand() *cli.Command {
	key := &cli.StringFlag{Name: "number", Usage: "a `NUMBER`, or an MC ID"}
	explain := commandOn("explain", "show a number's kind, address, core and mappings", key, nil, func(c *cli.Context, text string) error {
		if digits, err := sheet.Digits(text); err == nil {
			text = digits
		}
		return request(c, "GET", "/v1/numbers/"+url.PathEscape(text), admin.None{}, func(e gateway.Explanation) [][]string {
			return slices.DeleteFunc([][]string{
				{"number", e.Number}, {"kind", strings.ReplaceAll(e.Kind, "_", " ")}, {"name", e.Name}, {"address", number(e.Address)}, {"radios dial", e.RadioNumber},
				{"same address as", e.SameAs}, {"core", e.Core}, {"home", e.Home}, {"mc id", e.MCID}, {"mc system", e.Peer},
			}, func(row []string) bool { return row[1] == "" || row[0] == "address" && e.Address == 0 })
		})
	})
	return &cli.Command{Name: "number", Usage: "look into numbers", Subcommands: []*cli.Command{explain}}
}
