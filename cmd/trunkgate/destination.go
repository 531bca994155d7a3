package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/plaintext"
	"trunkgate/internal/textfile"
)

// writeOutput replaces the file that a path leads to, or writes into the pipe or the device that it leads to.
func writeOutput(c *cli.Context, path, format string, write func(io.Writer) error) error {
	if !textfile.IsStream(path) {
		return textfile.Replace(path, write)
	}
	out, err := openOutput(c, path, format)
	if err != nil {
		return err
	}
	return errors.Join(write(out), out.Close())
}

// openOutput opens a path for output that is written as it comes. A terminal is treated as dataOutput treats it.
func openOutput(c *cli.Context, path, format string) (io.WriteCloser, error) {
	if !textfile.IsStream(path) {
		return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Mode().Type() == os.ModeDevice {
		return nil, fmt.Errorf("%s is a disk; name a file", path)
	}
	if isStandardOutput(c, info) {
		out, err := dataOutput(c, format)
		c.App.Writer = c.App.ErrWriter // What the command has to say must not end up in the data.
		return closing{out, func() error { return nil }}, err
	}
	file, err := openStream(c, path)
	if err != nil {
		return nil, err
	}
	if terminalOf(file) == nil {
		return file, nil
	}
	if err := checkFitForTerminal(c, format); err != nil {
		_ = file.Close()
		return nil, err
	}
	return closing{&plaintext.Writer{To: file}, file.Close}, nil
}

type closing struct {
	io.Writer
	close func() error
}

func (c closing) Close() error { return c.close() }

func isStandardOutput(c *cli.Context, info os.FileInfo) bool {
	screen, guarded := c.App.Writer.(*plaintext.Writer)
	if !guarded {
		return false
	}
	file, isFile := screen.To.(*os.File)
	if !isFile {
		return false
	}
	own, err := file.Stat()
	return err == nil && os.SameFile(own, info)
}

// openStream waits for a pipe's reader, until the command is interrupted.
func openStream(c *cli.Context, path string) (*os.File, error) {
	var file *os.File
	opened := make(chan error, 1)
	go func() {
		var err error
		file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND|syscall.O_NOCTTY, 0)
		opened <- err
	}()
	select {
	case <-c.Done():
		return nil, errInterrupted
	case err := <-opened:
		return file, err
	}
}
