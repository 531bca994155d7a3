package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show the state of the running gateway", Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error { return request(c, "GET", "/v1/status", admin.None{}, statusRows) },
	}
}

func statusRows(s admin.Status) [][]string {
	rows := [][]string{
		{"version", s.Version}, {"role", s.Role}, {"ready", yesNo(s.Ready)}, {"up for", time.Since(s.Started).Round(time.Second).String()},
		{"users", fmt.Sprintf("%d, %d registered", s.Users, s.Registrations)}, {"groups", number(s.Groups)},
		{"calls", fmt.Sprintf("%d, with %d legs", s.Calls, s.Legs)}, {"alarms", number(s.Alarms)},
		{"command links", number(s.Links)}, {"bearers", number(s.Bearers)},
	}
	if s.ReadOnly != "" {
		rows = append(rows, []string{"provisioning", "read-only: " + s.ReadOnly})
	}
	for _, key := range slices.Sorted(maps.Keys(s.Listening)) {
		rows = append(rows, []string{key, s.Listening[key].String()})
	}
	if s.EngineID != "" {
		rows = append(rows, []string{"snmp engine", s.EngineID})
	}
	for _, core := range s.Cores {
		rows = append(rows, []string{"core " + core.Name, fmt.Sprintf("%s, %s", core.Address, core.Link)})
	}
	for _, peer := range s.Peers {
		rows = append(rows, []string{"peer " + peer.Name, fmt.Sprintf("%s, %s, %d affiliations", peer.Address, peer.Link, peer.Affiliations)})
	}
	if len(s.Transcodes) > 0 {
		rows = append(rows, []string{"transcodes", strings.Trim(fmt.Sprint(s.Transcodes), "[]")})
	}
	for _, name := range slices.Sorted(maps.Keys(s.Counters)) {
		if s.Counters[name] > 0 {
			rows = append(rows, []string{name, number(s.Counters[name])})
		}
	}
	return rows
}
