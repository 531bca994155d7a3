package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/capture"
	"trunkgate/internal/textfile"
)

// forceFlag goes with every command that calls checkOverwrite.
func forceFlag() cli.Flag {
	return &cli.BoolFlag{Name: "force", Usage: "replace the file, whatever it holds", DisableDefaultText: true}
}

// checkOverwrite refuses a path that holds something other than the command's own earlier output, unless --force
// is given. kind names that output, such as "a backup", and isOwn recognises it by its first 4 KiB.
func checkOverwrite(c *cli.Context, path, kind string, isOwn func(head []byte) bool) error {
	file, err := openOccupant(c, path)
	if file == nil {
		return err
	}
	defer func() { _ = file.Close() }()
	head, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil || isOwn(head) {
		return err
	}
	return occupied(path, "is not "+kind)
}

// openOccupant opens what writing to a path would destroy. It returns no file if nothing is at stake.
func openOccupant(c *cli.Context, path string) (*os.File, error) {
	info, err := os.Stat(path)
	if c.Bool("force") || errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil || textfile.IsStream(path) || info.Size() == 0 {
		return nil, err
	}
	return os.Open(path)
}

func occupied(path, reason string) error {
	return fmt.Errorf("%s exists and %s, so it was left as it is; choose another name, or replace it with --force",
		path, reason)
}

// checkCapturePath is checkOverwrite for a capture. One that tcpdump or Wireshark made cannot be made again.
// It also refuses a terminal.
func checkCapturePath(c *cli.Context, path string) error {
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeDevice != 0 {
		device, err := openOutput(c, path, "pcapng")
		if err != nil {
			return err
		}
		return device.Close()
	}
	return checkOverwrite(c, path, "a capture that trunkgate wrote", capture.LooksWritten)
}
