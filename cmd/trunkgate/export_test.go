package main

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/capture"
	"trunkgate/internal/sheet"
)

// runAction runs an action as a command with the flags of an export, and returns its standard error.
func runAction(action cli.ActionFunc, args ...string) (string, error) {
	var stderr bytes.Buffer
	app := &cli.App{Flags: []cli.Flag{formatFlag(), forceFlag()}, Action: action, ErrWriter: &stderr}
	err := app.Run(append([]string{"trunkgate"}, args...))
	return stderr.String(), err
}

func exportName(name string, args ...string) (string, error) {
	header := []string{"mdn", "name"}
	return runAction(func(c *cli.Context) error {
		return export(c, header, func(w io.Writer, format string) error {
			return sheet.Write(w, format, [][]string{header, {"101", name}})
		})
	}, args...)
}

func fileWith(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "list.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func contentOf(path string) string {
	data, _ := os.ReadFile(path) // A missing file holds nothing that a test expects.
	return string(data)
}

func TestAnExportReplacesItsOwnFileAndNoList(t *testing.T) {
	const list = "用户号码,密码\n101,secret\n"
	path := fileWith(t, list)
	if _, err := exportName("a", path); err == nil || !strings.Contains(err.Error(), "--force") || contentOf(path) != list {
		t.Fatalf("exporting over a list gave %v, and left %q", err, contentOf(path))
	}
	for _, args := range [][]string{{"--force", path}, {path}, {fileWith(t, "")}} {
		name := strings.Join(args, " ")
		if _, err := exportName(name, args...); err != nil || !strings.Contains(contentOf(args[len(args)-1]), name) {
			t.Errorf("export %s: %v", args, err)
		}
	}
}

func TestAnEditedExportIsNeverLost(t *testing.T) {
	const edited = "\ufeffmdn,name\r\n101,a\r\n102,added by hand\r\n"
	inPlace := fileWith(t, "")
	if _, err := exportName("a", inPlace); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(inPlace, []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{inPlace, fileWith(t, edited)} {
		said, err := exportName("b", path)
		refused := err != nil && contentOf(path) == edited
		kept := err == nil && strings.Contains(said, path+".bak") && contentOf(path+".bak") == edited
		if !kept && (!refused || path != inPlace) {
			t.Errorf("got %v and %q, and the file holds %q", err, said, contentOf(path))
		}
	}
}

func TestATraceReplacesOnlyItsOwnCapture(t *testing.T) {
	var ours bytes.Buffer
	if _, err := capture.NewWriter(&ours); err != nil {
		t.Fatal(err)
	}
	for content, want := range map[string]bool{ours.String(): true, "\xd4\xc3\xb2\xa1 from tcpdump": false} {
		_, err := runAction(func(c *cli.Context) error { return checkCapturePath(c, fileWith(t, content)) })
		if (err == nil) != want {
			t.Errorf("%.12q gave %v", content, err)
		}
	}
}
