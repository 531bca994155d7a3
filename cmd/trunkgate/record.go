package main

import (
	"cmp"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
	"trunkgate/internal/journal"
	"trunkgate/internal/record"
	"trunkgate/internal/sheet"
)

func span(milliseconds int64) string {
	return (time.Duration(milliseconds) * time.Millisecond).Round(100 * time.Millisecond).String()
}

func typeOf(r record.Record) string { return r.Type + map[bool]string{true: ",emergency"}[r.Emergency] }

func idOf(r record.Record) string { return map[bool]string{true: number(r.ID)}[r.ID != 0] }

func recordCommand() *cli.Command {
	records := history[record.Record]{
		noun: "records", path: "/v1/records",
		filters: func() []cli.Flag {
			return []cli.Flag{
				filter("user", "one that called, was called or took part: its `NUMBER` or MC ID"), filter("group", "the group's `NUMBER`"),
				filter("type", "`"+strings.Join(record.Types, "|")+"`"), filter("cause", "why it ended, a `CAUSE` such as no_answer"),
			}
		},
		header: []string{"STARTED", "ID", "TYPE", "FROM", "TO", "LASTED", "LEGS", "CAUSE", "SIDE"},
		row: func(r record.Record) []string {
			return []string{clock(r.Started), idOf(r), typeOf(r), r.From.String(), cmp.Or(r.Group, r.To.String()), span(r.Ended.Sub(r.Started).Milliseconds()), number(len(r.Legs)), r.Cause, r.Side}
		},
	}
	by := filter("by", "keep sums apart by `"+strings.Join(record.Ways, "|")+"`")
	return &cli.Command{Name: "record", Usage: "look into past calls, links and messages", Subcommands: []*cli.Command{
		records.listCommand("list"), recordExportCommand(records),
		commandOn("show", "show the latest record with an ID, with its talkers and what became of each leg", &cli.StringFlag{Name: "id", Usage: "its `ID`"}, nil, showRecord),
		{Name: "stats", Usage: "sum the traffic of the records that match", Flags: records.flags(by), Action: func(c *cli.Context) error {
			values, err := parameters(c, records.flags(by))
			if err != nil {
				return err
			}
			values.Set("zone", time.Now().Format("Z07:00"))
			header := []string{strings.ToUpper(c.String("by")), "TYPE", "RECORDS", "CONNECTED", "LASTED", "TALKED", "PACKETS IN", "PACKETS OUT"}
			first := map[bool]int{true: 1}[cmp.Or(c.String("by"), "type") == "type"]
			return request(c, "GET", "/v1/records/stats?"+values.Encode(), admin.None{}, table(header[first:], func(s record.Sum) []string {
				return []string{s.Key, s.Type, number(s.Records), number(s.Connected), span(int64(s.Lasted)), span(int64(s.Talked)), number(s.Received), number(s.Sent)}[first:]
			}))
		}},
	}}
}

// recordExportCommand adds --legs to the export that every history has.
func recordExportCommand(records history[record.Record]) *cli.Command {
	command := records.exportCommand()
	exportRecords := command.Action
	command.Flags = append(command.Flags, &cli.BoolFlag{Name: "legs", Usage: "write a row for each leg, with its loss and jitter"})
	command.Action = func(c *cli.Context) error {
		if !c.Bool("legs") {
			return exportRecords(c)
		}
		return export(c, record.LegColumns(), func(w io.Writer, format string) error {
			if format == "json" { // it holds the legs anyway
				return records.writeJSON(c, w)
			}
			return writeLegs(c, records, w, format)
		})
	}
	return command
}

func writeLegs(c *cli.Context, records history[record.Record], w io.Writer, format string) error {
	var errRead error
	errWrite := sheet.Stream(w, format, func(yield func([]string) bool) {
		if !yield(record.LegColumns()) {
			return
		}
		_, errRead = records.each(c, 0, func(r record.Record) bool {
			for _, l := range r.Legs {
				if !yield(r.LegCells(l)) {
					return false
				}
			}
			return true
		})
	})
	return cmp.Or(errRead, errWrite)
}

func showRecord(c *cli.Context, id string) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	page, err := admin.Get[journal.Page[record.Record]](c.Context, client, "/v1/records?limit=1&id="+url.QueryEscape(id))
	if len(page.Entries) == 0 {
		return cmp.Or(err, fmt.Errorf("no record has the ID %q; `record list` shows them", id))
	}
	return show(c, page.Entries[0], func(r record.Record) [][]string {
		rows := [][]string{
			{"id", idOf(r)}, {"type", typeOf(r)}, {"from", r.From.String()}, {"to", cmp.Or(r.Group, r.To.String())}, {"started", clock(r.Started)}, {"ended", clock(r.Ended)},
			{"connected", yesNo(r.Connected)}, {"cause", r.Cause + ", on the side of the " + r.Side}, {"packets", fmt.Sprintf("%d in, %d out", r.Received, r.Sent)},
		}
		if r.TakenOver {
			rows = append(rows, []string{"note", "it outlived a takeover or a restart, so some legs and packets may be missing"})
		}
		for _, t := range r.Talkers {
			rows = append(rows, []string{"talker " + cmp.Or(t.String(), "others"), fmt.Sprintf("%d bursts, %s", t.Bursts, span(t.Talked))})
		}
		for _, l := range r.Legs {
			rows = append(rows, []string{"leg " + cmp.Or(l.String(), l.Via), fmt.Sprintf("%s after %s: %s (%s); %d packets in, %d out",
				map[bool]string{true: "left", false: "failed"}[l.Answered], span(l.Left), l.Cause, l.Side, l.Received, l.Sent)})
			if text := l.Inbound.String(); text != "" {
				rows = append(rows, []string{"  inbound", text})
			}
			if text := l.Outbound.String(); text != "" {
				rows = append(rows, []string{"  outbound", text + ", as it reported"})
			}
		}
		return rows
	})
}
