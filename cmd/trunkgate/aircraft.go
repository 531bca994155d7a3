package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/roster"
	"trunkgate/internal/sheet"
)

func aircraftCommand() *cli.Command {
	header := []string{"MC ID", "NAME", "NETWORKS", "PLATFORM", "UE ADDRESS"}
	fleet := provisioned[gateway.Aircraft, gateway.AircraftEdit, admin.NewAircraft]{
		noun: "aircraft", key: "mc-id", path: "/v1/aircraft", keyUsage: "the aircraft's `URI` in its MC system", header: header, row: aircraftRow, layout: roster.Aircraft, write: aircraftRow,
		flags: func() []cli.Flag {
			return []cli.Flag{
				&cli.StringFlag{Name: "name", Usage: "its `NAME`"},
				&cli.StringFlag{Name: "network", Usage: "all its networks on board, as `CIDR,CIDR`"},
				&cli.StringFlag{Name: "platform", Usage: "the `ID` of the one of a2.platforms that it may reach"},
				&cli.StringFlag{Name: "ue-address", Usage: "its `IP` address in the 5G network, for a bearer; empty for none"},
			}
		},
		edit: func(c *cli.Context) (gateway.AircraftEdit, error) {
			return gateway.AircraftEdit{
				Name: given(c, "name", c.String), Platform: given(c, "platform", c.String), UEAddress: given(c, "ue-address", c.String),
				Networks: given(c, "network", func(name string) []string { return sheet.List(c.String(name)) }),
			}, nil
		},
		create: func(id string, e gateway.AircraftEdit) admin.NewAircraft {
			return admin.NewAircraft{MCID: id, AircraftEdit: e}
		},
		details: func(a gateway.Aircraft) (rows [][]string) {
			for i, value := range aircraftRow(a) {
				rows = append(rows, []string{strings.ToLower(header[i]), value})
			}
			return rows
		},
	}
	return &cli.Command{Name: "aircraft", Usage: "provision aircraft for command links", Subcommands: fleet.commands()}
}

func aircraftRow(a gateway.Aircraft) []string {
	ue, _ := a.UEAddress.MarshalText() // empty if there is none
	return []string{a.MCID, a.Name, strings.ReplaceAll(strings.Trim(fmt.Sprint(a.Networks), "[]"), " ", ","), a.Platform, string(ue)}
}

func linkCommand() *cli.Command {
	way := func(d gateway.Direction) []string {
		last := "never"
		if !d.Last.IsZero() {
			last = time.Since(d.Last).Round(100*time.Millisecond).String() + " ago"
		}
		return []string{fmt.Sprintf("%d (%d dropped)", d.Packets, d.Dropped), last}
	}
	header := []string{"ID", "AIRCRAFT", "PLATFORM", "BEARER", "PACKETS UP", "LAST UP", "PACKETS DOWN", "LAST DOWN"}
	key := &cli.StringFlag{Name: "id", Aliases: []string{"mc-id"}, Usage: "the link's ID, or its aircraft's `URI`"}
	return &cli.Command{Name: "link", Usage: "work with command links", Subcommands: []*cli.Command{
		listCommand("list them", "/v1/links", header, func(l gateway.LiveLink) []string {
			return append(append([]string{number(l.ID), l.Aircraft, l.Platform, l.Bearer}, way(l.Up)...), way(l.Down)...)
		}),
		actionCommand("release", "end one; the aircraft may connect again", key, "/v1/links/%s", "released link %s"),
	}}
}
