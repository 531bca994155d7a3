// Package sheet reads tables as people save them, and writes ones that are safe to open.
package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"trunkgate/internal/textfile"
)

const (
	// MaxSize bounds a file.
	MaxSize = 128 << 20
	// MaxRows bounds its rows.
	MaxRows = 1_000_000
	// headerWithin is how far down the header may be.
	headerWithin = 50
)

// A Column is one that is looked for: its name, and then its other headings. The first column must be there.
type Column []string

// A Table is what a file holds in the wanted columns.
type Table struct {
	Rows []Row
	// Headings holds each column that was found, by name, as the file has it.
	Headings map[string]string
	Ignored  []string
}

// A Row has its number as a spreadsheet shows it, and its cells by the names of their
// columns. It has one for each column found, except where a JSON object lacks the key.
type Row struct {
	Number int
	Cells  map[string]string
	// Overflows says that it has a value beyond the last heading.
	Overflows bool
}

// absent stands for the cell of a key that an object lacks. No decoded text can hold it.
const absent = "\xff"

type line struct {
	number int
	cells  []string
}

// Read takes CSV, TSV, xlsx or JSON, by its content. sheet chooses among a workbook's; it may be empty.
func Read(data []byte, sheet string, columns []Column) (Table, error) {
	var lines []line
	var err error
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		lines, err = readWorkbook(data, sheet, columns)
	case bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		err = errors.New("is an old .xls workbook, or one with a password; save it as .xlsx or CSV")
	default:
		var text string
		if text, err = textfile.Decode(data); err == nil && looksLikeJSON(text) {
			lines, err = readJSON(text)
		} else if err == nil {
			lines, err = readDelimited(text, columns)
		}
	}
	if err != nil {
		return Table{}, err
	}
	return tableOf(lines, columns)
}

var errTooManyRows = fmt.Errorf("has more than the limit of %d rows", MaxRows)

func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// columnOf returns the name of the column with that heading, or "". A remark in brackets does not count.
func columnOf(heading string, columns []Column) string {
	plain := func(text string) string {
		text, _, _ = strings.Cut(strings.ToLower(width.Fold.String(text)), "(")
		return strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) {
				return r
			}
			return -1
		}, text)
	}
	if heading = plain(heading); heading != "" {
		for _, c := range columns {
			if slices.ContainsFunc(c, func(name string) bool { return plain(name) == heading }) {
				return c[0]
			}
		}
	}
	return ""
}

// headerIn returns the index of the line that has the first column and the most others, and how many it has.
func headerIn(lines []line, columns []Column) (index, found int) {
	for i, l := range lines[:min(len(lines), headerWithin)] {
		var names []string
		for _, cell := range l.cells[:min(len(l.cells), 1000)] {
			if name := columnOf(cell, columns); name != "" {
				names = append(names, name)
			}
		}
		if len(names) > found && slices.Contains(names, columns[0][0]) {
			index, found = i, len(names)
		}
	}
	return index, found
}

func tableOf(lines []line, columns []Column) (Table, error) {
	at, found := headerIn(lines, columns)
	if found == 0 {
		return Table{}, fmt.Errorf("has no header row with a column named %s", strings.Join(columns[0], " or "))
	}
	t, header := Table{Headings: map[string]string{}}, lines[at].cells
	names := make([]string, len(header))
	for i, heading := range header {
		switch names[i] = columnOf(heading, columns); {
		case names[i] != "" && t.Headings[names[i]] != "":
			return t, fmt.Errorf("row %d: the columns %q and %q both mean %s; remove or rename one", lines[at].number, t.Headings[names[i]], trim(heading), names[i])
		case names[i] != "":
			t.Headings[names[i]] = trim(heading)
		case trim(heading) != "":
			t.Ignored = append(t.Ignored, trim(heading))
		}
	}
	for _, l := range lines[at+1:] {
		row, filled := Row{Number: l.number, Cells: make(map[string]string, found)}, false
		for i, cell := range append(l.cells, make([]string, max(len(names)-len(l.cells), 0))...) {
			if cell = trim(cell); i >= len(names) {
				row.Overflows = row.Overflows || cell != ""
			} else if names[i] != "" && cell != absent {
				row.Cells[names[i]], filled = cell, filled || cell != ""
			}
		}
		if filled && !slices.Equal(l.cells, header) { // which is repeated where files were joined
			t.Rows = append(t.Rows, row)
		}
	}
	return t, nil
}

// An Entry can be written as a row.
type Entry interface {
	Columns() []string
	Cells() []string
}
