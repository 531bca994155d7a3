package main

import (
	"cmp"
	"errors"
	"io"
	"math"
	"net/url"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/mib"
)

func alarmRows(alarms []alarm.Alarm) [][]string {
	rows := [][]string{{"ID", "RAISED", "SEVERITY", "KIND", "ACKNOWLEDGED BY", "TEXT"}}
	for _, a := range alarms {
		rows = append(rows, []string{number(a.ID), clock(a.Raised), a.Severity, a.Kind, a.AcknowledgedBy, a.Text + map[bool]string{true: " (flapping)"}[a.Flapping]},
			[]string{"", "", "", "", "", "-> " + a.Advice})
	}
	return rows
}

func alarmCommand() *cli.Command {
	events := history[alarm.Event]{
		noun: "raises, clears and acknowledgements", path: "/v1/alarms/history",
		filters: func() []cli.Flag {
			return []cli.Flag{
				filter("severity", "`"+strings.Join(alarm.Severities, "|")+"`"), filter("kind", "a `KIND` such as core_down"), filter("source", "the `NAME` of what it is about"),
				filter("event", "`"+strings.Join(alarm.Happenings, "|")+"`"), filter("box", "the `NAME` of the member that raised it"),
			}
		},
		header: []string{"TIME", "EVENT", "ID", "SEVERITY", "KIND", "TEXT"},
		row: func(e alarm.Event) []string {
			return []string{clock(e.Time), e.Event, number(e.ID), e.Severity, e.Kind, e.Text}
		},
	}
	ack := commandOn("ack", "acknowledge an alarm, or all that stand", &cli.StringFlag{Name: "id", Usage: "its `ID`, or all"}, nil, acknowledge)
	ack.ArgsUsage = "[ID]"
	return &cli.Command{Name: "alarm", Usage: "work with alarms", Subcommands: []*cli.Command{
		{Name: "list", Usage: "list those that stand, worst first, with what to do", Flags: []cli.Flag{jsonFlag()}, Action: func(c *cli.Context) error {
			return request(c, "GET", "/v1/alarms", admin.None{}, alarmRows)
		}},
		ack, events.listCommand("history"), events.exportCommand(),
	}}
}

func acknowledge(c *cli.Context, id string) error {
	client, err := connect(c)
	ids, done := []string{id}, []alarm.Alarm{}
	if id == "all" && err == nil {
		var standing []alarm.Alarm
		standing, err = admin.Get[[]alarm.Alarm](c.Context, client, "/v1/alarms")
		ids = nil
		for _, a := range standing {
			ids = append(ids, number(a.ID))
		}
	}
	for i := 0; i < len(ids) && err == nil; i++ {
		a, failure := admin.Call[alarm.Alarm](c.Context, client, "POST", "/v1/alarms/"+url.PathEscape(ids[i])+"/acknowledge", admin.None{})
		if problem, _ := errors.AsType[*admin.Problem](failure); failure == nil {
			done = append(done, a)
		} else if id != "all" || problem == nil || problem.Field == "" { // or it has just cleared
			err = failure
		}
	}
	if err != nil {
		return err
	}
	return show(c, done, alarmRows)
}

func mibCommand() *cli.Command {
	return &cli.Command{Name: "mib", Usage: "work with TRUNKGATE-MIB", Subcommands: []*cli.Command{{
		Name: "print", Usage: "print the MIB that matches the configuration", Flags: []cli.Flag{decimalFlag("enterprise", "a private enterprise `NUMBER`", "snmp.enterprise")},
		Action: func(c *cli.Context) error {
			settings, err := loadConfig(c)
			if err != nil {
				return err
			}
			enterprise := cmp.Or(settings.SNMP, &mib.Settings{Enterprise: mib.DefaultEnterprise}).Enterprise
			if c.IsSet("enterprise") {
				enterprise = c.Int("enterprise")
			}
			if enterprise < 1 || enterprise > math.MaxInt32 {
				return misuse(c, "--enterprise must be 1 to 2147483647")
			}
			_, err = io.WriteString(c.App.Writer, mib.Text(enterprise))
			return err
		},
	}}}
}
