package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/urfave/cli/v2"
)

func leaves(commands []*cli.Command, prefix string) map[string]*cli.Command {
	found := map[string]*cli.Command{}
	for _, c := range commands {
		if len(c.Subcommands) == 0 {
			found[prefix+c.Name] = c
		}
		for name, leaf := range leaves(c.Subcommands, prefix+c.Name+" ") {
			found[name] = leaf
		}
	}
	return found
}

func TestEachCommandsHelpHasAnExampleThatParsesAndTheManualNamesIt(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join("..", "..", "docs", "operations.md"))
	if err != nil {
		t.Fatal(err)
	}
	for name := range leaves(commands(), "") {
		var help bytes.Buffer
		if run(t.Context(), append(strings.Fields("trunkgate "+name), "--help"), nil, &help, &help); !strings.Contains(help.String(), "Examples:\n     trunkgate "+name) {
			t.Errorf("no example in:\n%s", &help)
		}
		first, second, _ := strings.Cut(name, " ")
		if !slices.ContainsFunc(strings.Split(string(manual), "\n"), func(row string) bool {
			cell, _, _ := strings.Cut(strings.TrimPrefix(row, "| "), " | ")
			return strings.Contains(cell, first) && strings.Contains(cell, second)
		}) {
			t.Errorf("%s is not in the manual", name)
		}
		for _, example := range examplesOf(name) {
			app, ran := newApp(nil, &help, &help), false
			leaves(app.Commands, "")[name].Action = func(*cli.Context) error { ran = true; return nil }
			args, err := arrange(app.Commands, strings.Fields(example))
			if err == nil {
				err = app.Run(args)
			}
			if err != nil || !ran {
				t.Errorf("%s: %v", example, err)
			}
		}
	}
}

func TestCompletion(t *testing.T) {
	for words, want := range map[string]string{
		"rec":                    "record",
		"user i":                 "import",
		"--config x.yaml ha und": "undrain",
		"user add --pass":        "--password --password-file",
		"record list --type v":   "video",
		"group add --home ":      "pdt local",
		"user import ":           "",
		"--config ":              "",
	} {
		if got := strings.Join(complete(newApp(nil, nil, nil).Commands, strings.Split(words, " ")), " "); got != want {
			t.Errorf("%q gives %q, want %q", words, got, want)
		}
	}
}

func TestTimesAsOperatorsTypeThem(t *testing.T) {
	now := time.Date(2026, 12, 20, 15, 30, 0, 0, time.FixedZone("", 8*3600))
	for text, want := range map[string]string{
		"2h": "2026-12-20T13:30:00+08:00", "7d": "2026-12-13T15:30:00+08:00", "08:00": "2026-12-20T08:00:00+08:00", "2026/12/1": "2026-12-02T00:00:00+08:00",
		"2026-12-01 08:00": "2026-12-01T08:00:00+08:00", "2026-12-01T00:00:05Z": "2026-12-01T00:00:05Z", "01-02-2026": "", "7": "", "yesterday": "",
		"20261201": "2026-12-02T00:00:00+08:00", "2026年12月1日": "2026-12-02T00:00:00+08:00",
		"2026.12.1": "2026-12-02T00:00:00+08:00", "2026年12月1日 8点30分": "2026-12-01T08:30:00+08:00",
		"2026年12月1日8时": "2026-12-01T08:00:00+08:00", "０８：００": "2026-12-20T08:00:00+08:00",
		"2026-12-01 08:00:05.250+08:00": "2026-12-01T08:00:05+08:00", "2026-12-01 08:00:05.000Z": "2026-12-01T08:00:05Z",
		"2026-12-01 08:00:05 +0900": "2026-12-01T08:00:05+09:00", "20261201T080005Z": "2026-12-01T08:00:05Z",
		"202612010830": "2026-12-01T08:30:00+08:00", "20261301": "", "2026-02-30": "", "2026": "", "12/1/2026": "",
	} {
		if got, ok := parseTime(text, now, true); ok != (want != "") || ok && got.Format(time.RFC3339) != want {
			t.Errorf("%q gives %v, want %s", text, got, want)
		}
	}
}

func TestTablesAlignChineseAndPassNoControlCharacters(t *testing.T) {
	var out bytes.Buffer
	if err := printRows(&out, [][]string{{"NAME", "X"}, {"指挥车", "a\x1b[2J\nb"}}); err != nil || out.String() != "NAME    X\n指挥车  a?[2J?b\n" {
		t.Errorf("got %q, %v", &out, err)
	}
}
