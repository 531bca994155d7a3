package main

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
)

func clock(t time.Time) string { return t.Local().Format(time.DateTime) }

// actionCommand deletes something at the daemon. The path and the confirmation
// each have a place for the subject.
func actionCommand(name, usage string, key *cli.StringFlag, path, confirmation string) *cli.Command {
	return commandOn(name, usage, key, nil, func(c *cli.Context, subject string) error {
		return request(c, "DELETE", fmt.Sprintf(path, url.PathEscape(subject)), admin.None{}, func(admin.None) [][]string {
			return line(fmt.Sprintf(confirmation, subject))
		})
	})
}

func mdnFlag() *cli.StringFlag { return &cli.StringFlag{Name: "mdn", Usage: "the user's `NUMBER`"} }

func callFlag() *cli.StringFlag {
	usage := "the call's ID, or its group's `NUMBER`; id: or group: before it says which"
	return &cli.StringFlag{Name: "id", Aliases: []string{"gdn"}, Usage: usage}
}

func registrationCommand() *cli.Command {
	header := []string{"MDN", "FROM", "METHOD", "AT CORE", "TRUNK", "WORK GROUP", "EXPIRES"}
	return &cli.Command{Name: "registration", Usage: "work with registered terminals", Subcommands: []*cli.Command{
		listCommand("list them", "/v1/registrations", header, func(r admin.Registration) []string {
			return []string{r.MDN, r.Transport + " " + r.Address.String(), r.Method, yesNo(r.AtCore), r.Trunk, r.WorkGroup, clock(r.Expires)}
		}),
		actionCommand("kick", "end a registration and its part in calls", mdnFlag(), "/v1/registrations/%s", "kicked off %s"),
	}}
}

func traits(c admin.LiveCall) string {
	words := []string{c.Kind}
	for i, set := range []bool{c.Emergency, c.PreEmptive, c.Broadcast, c.Encrypted, c.Peril, c.Chat} {
		if set {
			words = append(words, []string{"emergency", "pre-emptive", "broadcast", "encrypted", "imminent-peril", "chat"}[i])
		}
	}
	return strings.Join(words, ",")
}

func callCommand() *cli.Command {
	header := []string{"ID", "TO", "CALLER", "TYPE", "LEGS", "TALKER", "FLOOR BY", "STARTED"}
	return &cli.Command{Name: "call", Usage: "work with calls in progress", Subcommands: []*cli.Command{
		listCommand("list them", "/v1/calls", header, func(c admin.LiveCall) []string {
			return []string{number(c.ID), cmp.Or(c.Group, c.Target), c.Caller, traits(c), number(len(c.Legs)), c.Talker, c.FloorBy, clock(c.Started)}
		}),
		commandOn("show", "show a call with its legs", callFlag(), nil, func(c *cli.Context, id string) error {
			return request(c, "GET", "/v1/calls/"+url.PathEscape(id), admin.None{}, callRows)
		}),
		actionCommand("release", "end a call for everybody", callFlag(), "/v1/calls/%s", "released call %s"),
		ejectCommand(),
	}}
}

func ejectCommand() *cli.Command {
	party := &cli.StringFlag{Name: "mdn", Usage: "the `NUMBER` of the user to take out, or an MC user's ID"}
	usage := "take one terminal out of a call, which goes on for the others"
	return commandOn("eject", usage, callFlag(), []cli.Flag{party}, func(c *cli.Context, call string) error {
		who := strings.TrimSpace(c.String("mdn"))
		if who == "" {
			return misuse(c, "--mdn is needed")
		}
		path := "/v1/calls/" + url.PathEscape(call) + "/legs/" + url.PathEscape(who)
		return request(c, "DELETE", path, admin.None{}, func(admin.None) [][]string {
			return line("ejected " + who + " from call " + call)
		})
	})
}

func callRows(c admin.LiveCall) [][]string {
	rows := [][]string{
		{"id", number(c.ID)}, {"to", cmp.Or(c.Group, c.Target)}, {"caller", c.Caller}, {"type", traits(c)}, {"priority", number(c.Priority)},
		{"codec", c.Codec}, {"started", clock(c.Started)}, {"floor by", c.FloorBy}, {"talker", c.Talker}, {"queue", strings.Join(c.Queue, ",")},
	}
	for _, l := range c.Legs {
		text := fmt.Sprintf("%s, port %d", l.Phase, l.Port)
		if l.Remote.IsValid() {
			text += " to " + l.Remote.String()
		}
		if l.Codec != "" {
			text += ", " + l.Codec
		}
		rows = append(rows, []string{l.Kind + " " + l.Name, text})
	}
	return rows
}

func floorCommand() *cli.Command {
	return &cli.Command{Name: "floor", Usage: "work with a call's floor", Subcommands: []*cli.Command{
		actionCommand("release", "take the floor from the terminal that has it", callFlag(), "/v1/calls/%s/floor", "freed the floor of call %s"),
	}}
}
