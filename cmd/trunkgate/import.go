package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/roster"
	"trunkgate/internal/sheet"
)

const (
	// longImport is the rows from which an import shows its progress.
	longImport = 5000
	// mostListed keeps a column that is wrong throughout from filling the screen. --json lists all.
	mostListed = 100
)

func (r provisioned[Shown, Edit, New]) importCommand() *cli.Command {
	command := commandOn("import", "add and change many from a CSV, TSV, xlsx or JSON file: all of them, or none",
		&cli.StringFlag{Name: "file", Usage: "the `FILE`, or - for standard input"}, []cli.Flag{
			&cli.BoolFlag{Name: "dry-run", Usage: "only show what would be added, changed and removed", DisableDefaultText: true},
			&cli.BoolFlag{Name: "prune", Usage: "remove those that the file does not have", DisableDefaultText: true},
			&cli.StringFlag{Name: "sheet", Usage: "the `NAME` of the workbook's sheet", DefaultText: "the one with the list"},
		}, r.importFile)
	command.ArgsUsage = "[FILE]"
	return command
}

func readLimited(c *cli.Context, path string) ([]byte, error) {
	from := c.App.Reader
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		from = file
	}
	data, err := io.ReadAll(io.LimitReader(from, sheet.MaxSize+1))
	if len(data) > sheet.MaxSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB", path, sheet.MaxSize>>20)
	}
	return data, err
}

func (r provisioned[Shown, Edit, New]) importFile(c *cli.Context, path string) error {
	data, err := readLimited(c, path)
	if err != nil {
		return err
	}
	list, err := r.layout.Read(data, roster.Options{Sheet: c.String("sheet"), DryRun: c.Bool("dry-run"), Prune: c.Bool("prune")})
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if len(list.Ignored) > 0 {
		_, _ = fmt.Fprintf(c.App.ErrWriter, "ignoring the columns %q\n", list.Ignored)
	}
	for _, note := range list.Notes {
		_, _ = fmt.Fprintln(c.App.ErrWriter, note)
	}
	return r.submit(c, list)
}

func (r provisioned[Shown, Edit, New]) submit(c *cli.Context, list roster.List[Edit]) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	stop := showProgress(c.App.ErrWriter, len(list.Rows))
	done, err := list.Submit(func(in gateway.Import[Edit]) (gateway.Imported, error) {
		return admin.Call[gateway.Imported](c.Context, client, "POST", r.path+"/import", in)
	})
	stop()
	if err != nil {
		return err
	}
	if len(done.Faults) == 0 || c.Bool("json") {
		err = show(c, done, importRows)
	}
	if len(done.Faults) == 0 {
		return err
	}
	report := fmt.Sprintf("nothing was changed, because of %d fault%s:", len(done.Faults), map[bool]string{true: "s"}[len(done.Faults) > 1])
	for _, f := range done.Faults[:min(len(done.Faults), mostListed)] {
		refusal := gateway.Refusal{Field: f.Heading, Value: f.Value, Problem: f.Problem}
		if report += "\n"; f.Row > 0 {
			report += fmt.Sprintf("row %d, column ", f.Row)
		}
		report += refusal.Error()
	}
	if len(done.Faults) > mostListed {
		report += "\nand more; --json lists them all"
	}
	return errors.New(report)
}

func showProgress(w io.Writer, rows int) (stop func()) {
	if rows < longImport {
		return func() {}
	}
	stopping, began := make(chan struct{}), time.Now()
	_, _ = fmt.Fprintf(w, "read %d rows; checking and storing them\n", rows)
	go func() {
		for {
			select {
			case <-stopping:
				return
			case <-time.After(2 * time.Second):
				_, _ = fmt.Fprintf(w, "still working, after %v\n", time.Since(began).Round(time.Second))
			}
		}
	}()
	return func() { stopping <- struct{}{} }
}

func importRows(done gateway.Imported) (rows [][]string) {
	summary := fmt.Sprintf("%d added, %d changed, %d removed, %d unchanged", len(done.Added), len(done.Changed), len(done.Removed), done.Unchanged)
	if done.Stored {
		return line(summary)
	}
	for i, keys := range [][]string{done.Added, done.Changed, done.Removed} {
		verb := []string{"add", "change", "remove"}[i]
		for _, key := range keys[:min(len(keys), mostListed)] {
			rows = append(rows, []string{"would " + verb, key})
		}
		if len(keys) > mostListed {
			rows = append(rows, []string{"would " + verb, fmt.Sprintf("%d more; --json lists them all", len(keys)-mostListed)})
		}
	}
	return append(rows, []string{"dry run, so nothing was stored: " + summary})
}

func (r provisioned[Shown, Edit, New]) exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Usage: "write them all to a file that import takes; it holds no passwords", ArgsUsage: "[FILE]",
		Flags: []cli.Flag{formatFlag(), forceFlag(), jsonFlag()},
		Action: func(c *cli.Context) error {
			return export(c, r.table(nil)[0], func(w io.Writer, format string) error {
				client, err := connect(c)
				if err != nil {
					return err
				}
				all, err := admin.Get[[]Shown](c.Context, client, r.path)
				if err != nil {
					return err
				}
				return sheet.Write(w, format, r.table(all))
			})
		},
	}
}

func (r provisioned[Shown, Edit, New]) table(all []Shown) [][]string {
	rows := [][]string{nil}
	for _, column := range r.layout.Columns {
		if column[0] != "password" {
			rows[0] = append(rows[0], column[0])
		}
	}
	for _, record := range all {
		if row := r.write(record); row != nil {
			rows = append(rows, row)
		}
	}
	return rows
}
