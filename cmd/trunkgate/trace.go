package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
	"trunkgate/internal/capture"
	"trunkgate/internal/trace"
)

const (
	tracePause = 100 * time.Millisecond
	// The ladder's columns: a terminal's number, and each side's arrow.
	partyWidth, arrowWidth = 12, 46
)

func traceFilters() []cli.Flag {
	return []cli.Flag{
		filter("user", "a user's `NUMBER` or MC ID, with its groups' messages at their home"), filter("group", "a group's `NUMBER`"),
		filter("call", "a call's `ID`, from its start, even if it has ended"),
		filter("since", "begin at this `TIME`, such as 5m ago, as far as the buffer reaches"),
	}
}

func traceCommand() *cli.Command {
	return &cli.Command{
		Name: "trace", Usage: "follow the signalling and floor messages of a user, a group, a call or everybody, with secrets masked",
		Flags: append(traceFilters(),
			&cli.DurationFlag{Name: "for", Usage: "stop after this `TIME`; 0s shows only what has been", DefaultText: "until interrupted"},
			&cli.BoolFlag{Name: "full", Usage: "show each SIP message whole", DisableDefaultText: true},
			&cli.StringFlag{Name: "pcapng", Usage: "write to `FILE` for Wireshark, or to standard output for -"},
			forceFlag(),
			&cli.BoolFlag{Name: "json", Usage: "print a line of JSON for each message", DisableDefaultText: true},
		),
		Action: runTrace,
	}
}

func runTrace(c *cli.Context) (err error) {
	values, err := parameters(c, traceFilters())
	if err != nil {
		return err
	}
	if values.Has("call") && len(values) > 1 {
		return misuse(c, "--call goes with no other filter")
	} else if !values.Has("call") && !values.Has("since") {
		values.Set("since", time.Now().Format(time.RFC3339Nano))
	}
	client, err := connect(c)
	if err != nil {
		return err
	}
	var put func(trace.Event) error
	for began := time.Now(); ; {
		page, err := admin.Get[admin.Traced](c.Context, client, "/v1/trace?"+values.Encode())
		if errors.Is(err, context.Canceled) {
			return nil
		}
		if err == nil && put == nil { // only now, so that a refusal leaves an earlier file alone
			var out io.WriteCloser
			if put, out, err = traceOutput(c); out != nil {
				defer func() { _ = out.Close() }() // each write has been checked
			}
			warnOfGaps(c.App.ErrWriter, page.Partial, "the beginning is no longer in the buffer; trace.buffer_mb sets its size")
		}
		warnOfGaps(c.App.ErrWriter, page.Missed > 0, fmt.Sprint(page.Missed, " messages left the buffer unread, and some may have belonged here"))
		for i := 0; err == nil && i < len(page.Events); i++ {
			err = put(page.Events[i])
		}
		if err != nil || page.Over || !page.More && c.IsSet("for") && time.Since(began) >= c.Duration("for") {
			return err
		}
		if values.Set("after", number(page.Next)); !page.More {
			time.Sleep(tracePause)
		}
	}
}

func warnOfGaps(w io.Writer, gap bool, text string) {
	if gap {
		_, _ = fmt.Fprintln(w, "warning:", text)
	}
}

func traceOutput(c *cli.Context) (put func(trace.Event) error, file io.WriteCloser, err error) {
	out := c.App.Writer
	switch path := c.String("pcapng"); {
	case path == "" && c.Bool("json"):
		return func(e trace.Event) error { return json.NewEncoder(out).Encode(e) }, nil, nil
	case path == "":
		_, err = fmt.Fprintf(out, "%-13s%-*s%*s%*s CORE OR PEER\n", "TIME", partyWidth, "TERMINAL", arrowWidth+5, "GATEWAY", arrowWidth-3, "")
		return func(e trace.Event) error { _, err := io.WriteString(out, rung(e, c.Bool("full"))); return err }, nil, err
	case path == "-":
		if out, err = dataOutput(c, "pcapng"); err != nil {
			return nil, nil, err
		}
	default:
		if err = checkCapturePath(c, path); err != nil {
			return nil, nil, err
		}
		if file, err = openOutput(c, path, "pcapng"); err != nil {
			return nil, nil, err
		}
		out = file
	}
	writer, err := capture.NewWriter(out)
	return func(e trace.Event) error {
		from, to := capture.Ends(e.Local, e.Remote, e.Out)
		return writer.Write(capture.Datagram{Time: e.Time, From: from, To: to, Data: e.Data, Comment: fmt.Sprintf("%s over %s, %s: %s", e.Link, e.Transport, e.Party, e.Summary)})
	}, file, err
}

// rung draws one message: terminals to the left of the gateway, and other systems to its right.
func rung(e trace.Event, full bool) string {
	e.Party, e.Summary = harmless(e.Party), harmless(e.Summary)
	left, stroke := e.Link == "epoc", map[bool]string{false: "-", true: "."}[e.Floor]
	shaft := stroke + " " + e.Summary + " " + strings.Repeat(stroke, max(arrowWidth-4-cells(e.Summary), 1))
	arrow := shaft + ">"
	if left == e.Out {
		arrow = "<" + shaft
	}
	text := fmt.Sprintf("%*s|%s %s", partyWidth+1+arrowWidth, "", arrow, e.Party)
	if left {
		text = e.Party + strings.Repeat(" ", max(partyWidth-cells(e.Party), 0)+1) + arrow + "|"
	}
	text = e.Time.Local().Format("15:04:05.000 ") + text + "\n"
	for line := range strings.Lines(map[bool]string{true: string(e.Data)}[full && !e.Floor]) {
		text += "    " + harmless(strings.TrimRight(line, "\r\n")) + "\n"
	}
	return text
}
