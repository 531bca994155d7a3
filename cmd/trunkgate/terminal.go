package main

import (
	"fmt"
	"math"
	"net/url"
	"time"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
)

func messageCommand() *cli.Command {
	return &cli.Command{Name: "message", Usage: "send short messages", Subcommands: []*cli.Command{
		commandOn("send", "send a text or a status, and wait until it has arrived", &cli.StringFlag{Name: "to", Usage: "the `NUMBER` of a user, a radio or a group"}, []cli.Flag{
			&cli.StringFlag{Name: "text", Usage: "the `TEXT`"},
			decimalFlag("status", "the status `CODE`", "none"),
			&cli.StringFlag{Name: "from", Usage: "the sender's `NUMBER`", DefaultText: "the area's first dispatcher"},
		}, sendMessage),
	}}
}

func sendMessage(c *cli.Context, to string) error {
	m := admin.NewMessage{To: to, From: c.String("from"), Text: c.String("text")}
	switch status := c.Int64("status"); {
	case c.IsSet("status") == c.IsSet("text"):
		return misuse(c, "give either --text or --status")
	case status < 0 || status > math.MaxUint16:
		return misuse(c, "--status must be 0 to 65535")
	case !utf8.ValidString(m.Text):
		return misuse(c, "--text is not UTF-8; check the terminal's locale")
	case c.IsSet("status"):
		m.Status = new(uint16(status))
	}
	return request(c, "POST", "/v1/messages", m, func(s admin.Sent) [][]string { return line(describeSent(s)) })
}

func describeSent(s admin.Sent) string {
	text := "delivered to " + s.To
	switch {
	case s.RadiosMissed:
		text = "delivered to the terminals of " + s.To + ", but not to its radios: the core cannot be reached"
	case s.Unconfirmed:
		text = "accepted by the MC system of " + s.To + ", which has not reported its delivery"
	}
	if s.Members > 0 {
		text += fmt.Sprintf("; of its %d users, %d were sent it here and %d have confirmed it",
			s.Members, s.Terminals, s.Reached)
	}
	return text
}

func locateCommand() *cli.Command {
	usage := "ask a terminal or a radio for its position, or set how often a terminal reports"
	return commandOn("locate", usage, mdnFlag(), []cli.Flag{
		&cli.BoolFlag{Name: "last", Usage: "show the last position without asking", DisableDefaultText: true},
		&cli.DurationFlag{Name: "every", Usage: "have it report each `TIME`; 0s stops it", DefaultText: "unchanged"},
		&cli.DurationFlag{Name: "for", Usage: "how long --every holds", Value: 30 * time.Minute},
		&cli.DurationFlag{Name: "slow", Usage: "with --every: the `TIME` while it moves slowly", DefaultText: "the same"},
		&cli.DurationFlag{Name: "fast", Usage: "with --every: the `TIME` while it moves fast", DefaultText: "the same"},
		&cli.BoolFlag{Name: "reset", Usage: "return it to its own configuration", DisableDefaultText: true},
	}, func(c *cli.Context, mdn string) error {
		path := "/v1/users/" + url.PathEscape(mdn)
		switch setting := c.IsSet("every") || c.Bool("reset"); {
		case c.Bool("last") && setting, c.IsSet("every") && c.Bool("reset"):
			return misuse(c, "give only one of --last, --every and --reset")
		case !c.IsSet("every") && (c.IsSet("for") || c.IsSet("slow") || c.IsSet("fast")):
			return misuse(c, "--for, --slow and --fast go with --every")
		case setting:
			return setReporting(c, path+"/reporting")
		case c.Bool("last"):
			return request(c, "GET", path+"/position", admin.None{}, locationRows)
		}
		return request(c, "POST", path+"/position", admin.None{}, locationRows)
	})
}

func setReporting(c *cli.Context, path string) error {
	seconds := map[string]uint16{}
	for _, flag := range []string{"every", "for", "slow", "fast"} {
		d := c.Duration(flag)
		seconds[flag] = uint16(d / time.Second)
		if d < 0 || d > 18*time.Hour || d%time.Second != 0 {
			return misuse(c, "--"+flag+" must be whole seconds, up to 18h")
		}
	}
	reporting := gateway.Reporting{Reset: c.Bool("reset"), Cycle: seconds["every"], Duration: uint32(seconds["for"]), Slow: seconds["slow"], Fast: seconds["fast"]}
	return request(c, "PUT", path, reporting, func(admin.None) [][]string { return line("the terminal has accepted") })
}

func positionCommand() *cli.Command {
	header := []string{"NUMBER", "NAME", "KIND", "LONGITUDE", "LATITUDE", "RECEIVED"}
	return &cli.Command{Name: "position", Usage: "show where users and radios are", Subcommands: []*cli.Command{
		listCommand("list the last positions, newest first", "/v1/positions", header, func(l admin.Location) []string {
			kind, longitude, latitude := "user", "no fix", ""
			if l.Radio {
				kind = "radio"
			}
			if l.Valid {
				longitude, latitude = fmt.Sprintf("%.6f", l.Longitude), fmt.Sprintf("%.6f", l.Latitude)
			}
			return []string{l.MDN, l.Name, kind, longitude, latitude, clock(l.Received)}
		}),
	}}
}

func locationRows(l admin.Location) [][]string {
	rows := [][]string{{"mdn", l.MDN}, {"received", clock(l.Received)}}
	if l.Why != "" {
		rows = append(rows, []string{"note", "this is its last report; asking failed with cause " + l.Why})
	}
	if l.Waiting {
		rows = append(rows, []string{"note", "it is asked again if it returns within an hour"})
	}
	if !l.Valid {
		return append(rows, []string{"position", "invalid: the terminal has no fix"})
	}
	return append(rows, [][]string{
		{"longitude", fmt.Sprintf("%.6f", l.Longitude)}, {"latitude", fmt.Sprintf("%.6f", l.Latitude)},
		{"altitude", fmt.Sprint(l.Altitude, " m")}, {"accuracy", fmt.Sprint(l.Accuracy, " m")},
		{"speed", fmt.Sprint(l.Speed, " m/s")}, {"heading", fmt.Sprint(l.Heading, "°")},
	}...)
}
