package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"trunkgate/internal/plaintext"
)

// openTerminal returns the two ends of a pseudo-terminal: the person's, and the command's.
func openTerminal(t *testing.T) (person, command *os.File) {
	person, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = person.Close() })
	number, err := unix.IoctlGetInt(int(person.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(person.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err == nil {
		command, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = command.Close() })
	return person, command
}

func TestAPasswordIsTypedUnseenAndEndsAtEnter(t *testing.T) {
	person, terminal := openTerminal(t)
	seen := make(chan string)
	go func() {
		screen, all := bufio.NewReader(person), ""
		for _, typed := range []string{"secrex\x7ft\r", "secret\r", ""} {
			shown, _ := screen.ReadString(':')
			all += shown
			_, _ = io.WriteString(person, typed)
		}
		seen <- all
	}()
	c := cli.NewContext(&cli.App{Reader: terminal, ErrWriter: terminal}, nil, nil)
	password, err := readSecret(c, "-")
	_, _ = io.WriteString(terminal, "end:")
	if screen := <-seen; password != "secret" || err != nil || strings.Contains(screen, "secre") {
		t.Errorf("got %q, %v, and the screen showed %q", password, err, screen)
	}
	if modes, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS); err != nil || modes.Lflag&unix.ECHO == 0 {
		t.Errorf("the terminal was left without echo: %v", err)
	}
}

func TestAnExportIsEscapedOnlyForATerminal(t *testing.T) {
	person, terminal := openTerminal(t)
	var piped strings.Builder
	for _, to := range []io.Writer{terminal, &piped} {
		c := cli.NewContext(&cli.App{Writer: &plaintext.Writer{To: to}}, nil, nil)
		out, err := dataOutput(c, "csv")
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(out, "\x1b[2J;")
		if _, err := dataOutput(c, "xlsx"); (err != nil) != (to == terminal) {
			t.Errorf("a workbook to %T gave %v", to, err)
		}
	}
	if shown, _ := bufio.NewReader(person).ReadString(';'); shown != `\u001b[2J;` || piped.String() != "\x1b[2J;" {
		t.Errorf("the terminal showed %q, and the pipe got %q", shown, piped.String())
	}
}
