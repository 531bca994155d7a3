package main

import (
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"trunkgate/ha"
	"trunkgate/internal/admin"
	"trunkgate/internal/textfile"
)

func fileCommand(name, usage string, action func(c *cli.Context, path string) error) *cli.Command {
	command := commandOn(name, usage, &cli.StringFlag{Name: "file", Usage: "the backup `FILE`"}, nil, action)
	command.ArgsUsage = "[FILE]"
	return command
}

func backupCommand() *cli.Command {
	type written struct {
		File    string `json:"file"`
		Records int    `json:"records"`
	}
	return fileCommand("backup", "write every user, group and aircraft to a file; it holds password digests", func(c *cli.Context, path string) error {
		client, err := connect(c)
		if err != nil {
			return err
		}
		backup, err := admin.Get[admin.Backup](c.Context, client, "/v1/backup")
		if err != nil {
			return err
		}
		records, err := ha.DecodeBackup(backup.File)
		if err == nil {
			err = textfile.Replace(path, func(w io.Writer) error { _, err := w.Write(backup.File); return err })
		}
		if err != nil {
			return err
		}
		return show(c, written{path, len(records)}, func(w written) [][]string {
			return line(fmt.Sprintf("wrote %d users, groups and aircraft to %s", w.Records, w.File))
		})
	})
}

func restoreCommand() *cli.Command {
	return fileCommand("restore", "replace every user, group and aircraft with those in a backup", func(c *cli.Context, path string) error {
		if info, err := os.Stat(path); err == nil && info.Size() > admin.MaxBackup {
			return fmt.Errorf("%s is larger than the limit of %d octets", path, admin.MaxBackup)
		}
		file, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		return request(c, "PUT", "/v1/backup", admin.Backup{File: file}, func(r admin.Restored) [][]string {
			return line(fmt.Sprintf("restored %d users and %d groups; what they replaced is in %s on the active box", r.Users, r.Groups, r.Previous))
		})
	})
}
