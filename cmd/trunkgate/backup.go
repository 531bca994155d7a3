package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/backupfile"
)

func fileCommand(name, usage string, flags []cli.Flag, action func(c *cli.Context, path string) error) *cli.Command {
	command := commandOn(name, usage, &cli.StringFlag{Name: "file", Usage: "the backup `FILE`, or - for standard input or output"}, flags, action)
	command.ArgsUsage = "[FILE]"
	return command
}

func backupCommand() *cli.Command {
	const usage = "write every user, group and aircraft to a file; it holds password digests"
	return fileCommand("backup", usage, []cli.Flag{forceFlag()}, backUp)
}

func backUp(c *cli.Context, path string) error {
	type written struct {
		File    string `json:"file"`
		Records int    `json:"records"`
	}
	if path != "-" {
		if err := checkOverwrite(c, path, "a backup", backupfile.Begins); err != nil {
			return err
		}
	}
	client, err := connect(c)
	if err != nil {
		return err
	}
	backup, err := admin.Get[admin.Backup](c.Context, client, "/v1/backup")
	if err != nil {
		return err
	}
	records, err := backupfile.Check(bytes.NewReader(backup.File))
	if err != nil {
		return fmt.Errorf("the backup %w", err)
	}
	doubt, err := doubtAboutStore(c, client)
	if err != nil {
		return err
	}
	if doubt != "" {
		_, _ = fmt.Fprintln(c.App.ErrWriter, "warning: this backup may be wrong or incomplete:", doubt)
	}
	if path == "-" {
		out, err := dataOutput(c, "backup")
		if err == nil {
			_, err = out.Write(backup.File)
		}
		return err
	}
	if records == 0 && !c.Bool("force") && holdsRecords(path) {
		// A nightly script would otherwise destroy the last backup of a box that has just lost its store.
		return occupied(path, "holds records, where the gateway has none")
	}
	if doubt != "" && !c.Bool("force") && holdsRecords(path) {
		return occupied(path, "may be the last backup from before the damage")
	}
	err = writeOutput(c, path, "backup", func(w io.Writer) error {
		_, err := w.Write(backup.File)
		return err
	})
	if err != nil {
		return err
	}
	return show(c, written{path, records}, func(w written) [][]string {
		return line(fmt.Sprintf("wrote %d users, groups and aircraft to %s", w.Records, w.File))
	})
}

// doubtAboutStore returns why the active box's records cannot be trusted, if they cannot.
func doubtAboutStore(c *cli.Context, client admin.Client) (string, error) {
	alarms, err := admin.Get[[]alarm.Alarm](c.Context, client, "/v1/alarms")
	if err != nil {
		return "", err
	}
	cluster, err := admin.Get[ha.Status](c.Context, client, "/v1/ha")
	if err != nil {
		return "", err
	}
	for _, a := range alarms {
		elsewhere := slices.ContainsFunc(cluster.Members, func(m ha.MemberStatus) bool {
			return m.Name == a.Source && m.Role != "active"
		})
		damaged := a.Kind == "store_damaged" && a.Severity == "major"
		if damaged && !elsewhere || a.Kind == "restore_unfinished" {
			return a.Text, nil
		}
	}
	return "", nil
}

func holdsRecords(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	records, _ := backupfile.Check(file)
	return records > 0
}

func restoreCommand() *cli.Command {
	const usage = "replace every user, group and aircraft with those in a backup; later stuns and kills are kept"
	return fileCommand("restore", usage, []cli.Flag{
		&cli.BoolFlag{Name: "dry-run", Usage: "only say what would change", DisableDefaultText: true},
		&cli.BoolFlag{Name: "revive", Usage: "lift stuns and kills that the backup lacks", DisableDefaultText: true},
	}, restore)
}

func restore(c *cli.Context, path string) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
	}
	backup, err := checkedBackup(file)
	if _, faulty := errors.AsType[backupfile.Fault](err); faulty {
		return fmt.Errorf("%s %w", path, err)
	}
	if err != nil {
		return err
	}
	options := admin.Restore{DryRun: c.Bool("dry-run"), Revive: c.Bool("revive")}
	done, err := admin.SendRestore(c.Context, client, backup, options)
	if err != nil {
		return err
	}
	return show(c, done, restoredRows)
}

// checkedBackup finds a wrong file before any of it is sent. What comes from a pipe is kept in memory.
func checkedBackup(file *os.File) (io.Reader, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		var kept pieces
		_, err = backupfile.Check(io.TeeReader(file, &kept))
		return io.MultiReader(kept...), err
	}
	if info.Size() > backupfile.MaxSize {
		return nil, backupfile.ErrTooLarge
	}
	_, err = backupfile.Check(file)
	return io.NewSectionReader(file, 0, info.Size()), err
}

// pieces keeps what is written to it, without the copying by which one buffer grows.
type pieces []io.Reader

func (p *pieces) Write(piece []byte) (int, error) {
	*p = append(*p, bytes.NewReader(bytes.Clone(piece)))
	return len(piece), nil
}

func restoredRows(r admin.Restored) [][]string {
	summary := fmt.Sprintf("restored %d users and %d groups", r.Users, r.Groups)
	switch {
	case r.DryRun:
		summary = fmt.Sprintf("would restore %d users and %d groups; nothing was changed", r.Users, r.Groups)
	case r.Previous != "":
		summary += fmt.Sprintf("; what they replaced is in %s on the active box", r.Previous)
	}
	rows := line(summary)
	list := func(what string, l gateway.Listing) {
		const mostShown = 20
		shown := l.First[:min(len(l.First), mostShown)]
		text := strings.Join(shown, ", ")
		if l.Count > len(shown) {
			text += fmt.Sprintf(" and %d more", l.Count-len(shown))
		}
		if l.Count > 0 {
			rows = append(rows, []string{what, number(l.Count), text})
		}
	}
	verbs := [...]string{"added", "changed", "removed"}
	if r.DryRun {
		verbs = [...]string{"to add", "to change", "to remove"}
	}
	differences := func(kind string, d gateway.Difference) {
		list(kind+" "+verbs[0], d.Added)
		list(kind+" "+verbs[1], d.Changed)
		list(kind+" "+verbs[2], d.Removed)
	}
	differences("users", r.Changes.Users)
	differences("groups", r.Changes.Groups)
	differences("aircraft", r.Changes.Aircraft)
	list("kept stunned or killed (--revive lifts that)", r.Changes.KeptBarred)
	list("revived from a stun or kill", r.Changes.Revived)
	list("stunned or killed, as in the backup", r.Changes.Barred)
	if len(rows) == 1 {
		rows = append(rows, []string{"the gateway has all that the backup has, and nothing else"})
	}
	return rows
}
