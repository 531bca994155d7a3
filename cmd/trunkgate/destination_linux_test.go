package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/urfave/cli/v2"
)

func linkTo(t *testing.T, target string) string {
	link := filepath.Join(t.TempDir(), "link.csv")
	if err := os.Symlink(target, link); err != nil {
		t.Fatal(err)
	}
	return link
}

func TestAnExportIsWrittenThroughLinks(t *testing.T) {
	target := filepath.Join(t.TempDir(), "new.csv")
	link := linkTo(t, linkTo(t, target))
	for _, name := range []string{"first", "second"} {
		_, err := exportName(name, link)
		if _, notLink := os.Readlink(link); err != nil || notLink != nil || !strings.Contains(contentOf(target), name) {
			t.Errorf("got %v and %v, and the target holds %q", err, notLink, contentOf(target))
		}
	}
}

func TestAnExportIsAddedToAnOpenFile(t *testing.T) {
	file, err := os.Open(fileWith(t, "earlier\n"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	_, err = exportName("a", linkTo(t, fmt.Sprint("/proc/self/fd/", file.Fd())))
	if got, _ := io.ReadAll(file); err != nil || string(got) != "earlier\n\ufeffmdn,name\r\n101,a\r\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAnExportGoesIntoAPipe(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	read := make(chan string, 1)
	go func() { read <- contentOf(pipe) }()
	if _, err := exportName("a", pipe); err != nil {
		t.Fatal(err)
	}
	if got := <-read; !strings.HasSuffix(got, "101,a\r\n") {
		t.Errorf("got %q", got)
	}
}

func TestOnlyTextGoesToATerminalThatIsNamed(t *testing.T) {
	_, terminal := openTerminal(t)
	for format, fit := range map[string]bool{"csv": true, "xlsx": false, "pcapng": false, "backup": false} {
		_, err := runAction(func(c *cli.Context) error {
			return writeOutput(c, linkTo(t, terminal.Name()), format, func(io.Writer) error { return nil })
		})
		if (err == nil) != fit {
			t.Errorf("%s gave %v", format, err)
		}
	}
	if _, err := runAction(func(c *cli.Context) error { return checkCapturePath(c, terminal.Name()) }); err == nil {
		t.Error("a terminal was taken for a capture's file")
	}
}

func TestAnExportSparesOneOfAnotherKind(t *testing.T) {
	path := fileWith(t, "")
	if _, err := exportName("a", path); err != nil {
		t.Fatal(err)
	}
	_, err := runAction(func(c *cli.Context) error {
		return export(c, []string{"gdn", "gsi"}, func(io.Writer, string) error { return nil })
	}, path)
	if err == nil || !strings.Contains(contentOf(path), "101,a") {
		t.Errorf("got %v, and the file holds %q", err, contentOf(path))
	}
}
