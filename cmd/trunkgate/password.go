package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"trunkgate/internal/textfile"
)

const maxPasswordFile = 4096

// readSecret returns the password in a file, or on standard input for "-". At a terminal it asks for it.
func readSecret(c *cli.Context, path string) (string, error) {
	from := c.App.Reader
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return "", err
		}
		defer func() { _ = file.Close() }()
		from = file
	}
	text, err := secretFrom(c, from)
	if err != nil {
		return "", fmt.Errorf("--password-file %s: %w", path, err)
	}
	text = strings.Trim(text, "\n")
	lines := strings.Split(text, "\n")
	if len(lines) > 1 {
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.TrimSpace(line) == "" })
	}
	if text == "" || len(lines) != 1 {
		return "", misuse(c, "--password-file must hold the password alone, on one line")
	}
	password := lines[0]
	if strings.TrimSpace(password) != password {
		_, _ = fmt.Fprintln(c.App.ErrWriter, "warning: the password begins or ends with a space, which is part of it")
	}
	return password, nil
}

func secretFrom(c *cli.Context, from io.Reader) (string, error) {
	terminal := terminalOf(from)
	if terminal == nil {
		return textfile.ReadFrom(from, maxPasswordFile)
	}
	password, err := askHidden(c, terminal, "Password: ")
	if err != nil || password == "" {
		return "", err
	}
	again, err := askHidden(c, terminal, "The same again: ")
	if err == nil && again != password {
		err = errors.New("the two passwords differ; nothing was changed")
	}
	return password, err
}

// askHidden reads a line without showing it. The terminal is left as it was found, even after a signal.
func askHidden(c *cli.Context, terminal *os.File, prompt string) (string, error) {
	// Echo is off before the prompt shows, so that no answer can be quick enough to be seen.
	before, err := term.MakeRaw(int(terminal.Fd()))
	if err != nil {
		return "", err
	}
	_, _ = io.WriteString(c.App.ErrWriter, prompt)
	defer func() {
		_ = term.Restore(int(terminal.Fd()), before)
		_, _ = io.WriteString(c.App.ErrWriter, "\n")
	}()
	var line []byte
	ended := make(chan error, 1)
	go func() {
		var err error
		line, err = readTyped(terminal)
		ended <- err
	}()
	select {
	case <-c.Done():
		return "", errInterrupted
	case err := <-ended:
		if err != nil {
			return "", err
		}
		return textfile.Decode(line)
	}
}

var errInterrupted = errors.New("interrupted; nothing was changed")

// readTyped reads one line from a terminal in raw mode, and takes no octet of the next.
func readTyped(keyboard io.Reader) (line []byte, err error) {
	const controlC, controlD, controlU, backspace, rubOut = 0x03, 0x04, 0x15, 0x08, 0x7f
	for key := make([]byte, 1); len(line) <= maxPasswordFile; {
		if _, err := io.ReadFull(keyboard, key); err != nil {
			return nil, err
		}
		switch key[0] {
		case '\r', '\n', controlD:
			return line, nil
		case controlC:
			return nil, errInterrupted
		case controlU:
			line = nil
		case backspace, rubOut:
			_, size := utf8.DecodeLastRune(line)
			line = line[:len(line)-size]
		default:
			line = append(line, key[0])
		}
	}
	return nil, fmt.Errorf("is longer than the limit of %d octets", maxPasswordFile)
}
