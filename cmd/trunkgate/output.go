package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/text/width"

	"trunkgate/internal/admin"
	"trunkgate/internal/plaintext"
)

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

// show prints a value as JSON, or as the rows that text makes of it.
func show[T any](c *cli.Context, value T, text func(T) [][]string) error {
	if !c.Bool("json") {
		return printRows(c.App.Writer, text(value))
	}
	encoder := json.NewEncoder(c.App.Writer)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// request calls the daemon and shows its answer.
func request[Out, In any](c *cli.Context, method, path string, in In, text func(Out) [][]string) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	out, err := admin.Call[Out](c.Context, client, method, path, in)
	if err != nil {
		return err
	}
	return show(c, out, text)
}

// listCommand shows what the daemon has at a path, one row each.
func listCommand[T any](usage, path string, header []string, row func(T) []string) *cli.Command {
	return &cli.Command{
		Name: "list", Usage: usage, Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			return request(c, "GET", path, admin.None{}, table(header, row))
		},
	}
}

func table[T any](header []string, row func(T) []string) func([]T) [][]string {
	return func(list []T) [][]string {
		rows := [][]string{header}
		for _, item := range list {
			rows = append(rows, row(item))
		}
		return rows
	}
}

// harmless keeps text that came from the network from steering the operator's terminal.
func harmless(text string) string {
	return strings.Map(func(r rune) rune {
		if plaintext.Steers(r) {
			return '?'
		}
		return r
	}, text)
}

func line(text string) [][]string { return [][]string{{text}} }

// printRows lines up columns. text/tabwriter would take a Chinese character
// for one cell, where a terminal gives it two.
func printRows(w io.Writer, rows [][]string) error {
	var widths []int
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], cells(cell))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		var text strings.Builder
		for i, cell := range row {
			if text.WriteString(harmless(cell)); i < len(row)-1 {
				text.WriteString(strings.Repeat(" ", widths[i]-cells(cell)+2))
			}
		}
		b.WriteString(strings.TrimRight(text.String(), " ") + "\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func cells(text string) int {
	n := 0
	for _, r := range text {
		if n++; width.LookupRune(r).Kind() == width.EastAsianWide || width.LookupRune(r).Kind() == width.EastAsianFullwidth {
			n++
		}
	}
	return n
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func number[T int | uint32 | uint64](n T) string { return fmt.Sprint(n) }
