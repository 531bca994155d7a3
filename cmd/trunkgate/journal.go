package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
	"trunkgate/internal/journal"
	"trunkgate/internal/sheet"
)

// history describes the commands that the records, the audit log and the alarms' history have alike.
type history[T admin.Entry] struct {
	noun, path string
	// filters returns flags whose names are the route's parameters.
	filters func() []cli.Flag
	header  []string
	row     func(T) []string
}

func filter(name, usage string) cli.Flag { return &cli.StringFlag{Name: name, Usage: usage} }

func (h history[T]) flags(more ...cli.Flag) []cli.Flag {
	return slices.Concat(h.filters(), []cli.Flag{
		filter("since", "from this `TIME`: 2h or 7d ago, 08:00 today, 2026-12-01, or \"2026-12-01 08:00\""),
		filter("until", "before this `TIME`; a date alone includes its day"),
	}, more, []cli.Flag{jsonFlag()})
}

// parameters returns those of the flags that are given, as a route wants them.
func parameters(c *cli.Context, flags []cli.Flag) (url.Values, error) {
	values := url.Values{}
	for _, flag := range flags {
		name := flag.Names()[0]
		if _, isText := flag.(*cli.StringFlag); !isText || !c.IsSet(name) {
			continue
		}
		text := strings.TrimSpace(c.String(name))
		switch digits, err := sheet.Digits(text); {
		case text == "":
			return nil, misuse(c, "--"+name+" is empty")
		case name == "since" || name == "until":
			t, ok := parseTime(text, time.Now(), name == "until")
			if text = t.Format(time.RFC3339Nano); !ok {
				return nil, misuse(c, fmt.Sprintf("--%s %q must be a time such as 2h, 7d, 08:00, 2026-12-01 or \"2026-12-01 08:00\"", name, c.String(name)))
			}
		case err == nil && (name == "user" || name == "group"):
			text = digits
		}
		values.Set(name, text)
	}
	return values, nil
}

// each visits the matching entries, newest first, up to a number of them or all if that is 0. It reports whether there are more.
func (h history[T]) each(c *cli.Context, most int, visit func(T) bool) (more bool, err error) {
	values, err := parameters(c, h.flags())
	if err != nil {
		return false, err
	}
	client, err := connect(c)
	for count := 0; err == nil && (most == 0 || count < most); {
		values.Set("limit", strconv.Itoa(min(cmp.Or(most, admin.MaxPage+count)-count, admin.MaxPage)))
		var page journal.Page[T]
		page, err = admin.Get[journal.Page[T]](c.Context, client, h.path+"?"+values.Encode())
		if count += len(page.Entries); slices.ContainsFunc(page.Entries, func(entry T) bool { return !visit(entry) }) || page.Next == "" {
			return false, err
		}
		values.Set("cursor", page.Next)
	}
	return err == nil, err
}

func (h history[T]) listCommand(name string) *cli.Command {
	return &cli.Command{
		Name: name, Usage: "list the latest " + h.noun + " that match, oldest first", Flags: h.flags(decimalFlag("limit", "at most this `NUMBER`", "100")),
		Action: func(c *cli.Context) error {
			limit, entries := cmp.Or(c.Int("limit"), 100), []T{}
			if c.IsSet("limit") && c.Int("limit") < 1 || limit > 1_000_000 {
				return misuse(c, "--limit must be 1 to 1000000; `export` has none")
			}
			more, err := h.each(c, limit, func(entry T) bool { entries = append(entries, entry); return true })
			if err != nil {
				return err
			}
			if slices.Reverse(entries); more && !c.Bool("json") {
				_, _ = fmt.Fprintf(c.App.ErrWriter, "these are the latest %d; --limit shows more\n", limit)
			}
			return show(c, entries, table(h.header, h.row))
		},
	}
}

func (h history[T]) exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Usage: "write all the " + h.noun + " that match to a file, newest first",
		ArgsUsage: "[FILE]", Flags: h.flags(formatFlag(), forceFlag()),
		Action: func(c *cli.Context) error {
			return export(c, (*new(T)).Columns(), func(w io.Writer, format string) (err error) {
				if format == "json" {
					return h.writeJSON(c, w)
				}
				errWrite := sheet.Stream(w, format, func(yield func([]string) bool) {
					if yield((*new(T)).Columns()) {
						_, err = h.each(c, 0, func(entry T) bool { return yield(entry.Cells()) })
					}
				})
				return cmp.Or(err, errWrite)
			})
		},
	}
}

func (h history[T]) writeJSON(c *cli.Context, w io.Writer) (err error) {
	before := "[\n"
	_, errRead := h.each(c, 0, func(entry T) bool {
		line, _ := json.Marshal(entry) // plain data cannot fail
		_, err = fmt.Fprintf(w, "%s%s", before, line)
		before = ",\n"
		return err == nil
	})
	if err = cmp.Or(errRead, err); err == nil {
		_, err = io.WriteString(w, map[string]string{"[\n": "[]\n", ",\n": "\n]\n"}[before])
	}
	return err
}
