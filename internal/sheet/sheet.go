// Package sheet reads tables as people save them, and writes ones that are safe to open.
//
// Each format is a source of lines. The reader goes through the first of them to find the header, and then through
// all of them, keeping only the wanted columns. What a file costs is therefore bounded by the limits below,
// whatever its shape.
package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"trunkgate/internal/textfile"
)

const (
	// MaxSize bounds a file, and what is unpacked of a workbook.
	MaxSize = 128 << 20
	// MaxRows bounds the rows that hold something in a wanted column.
	MaxRows = 120_000
	// MaxText bounds the octets in the wanted columns.
	MaxText = 16 << 20
	// maxLine bounds one row of a text file, one object of JSON, and one element of a workbook.
	maxLine = 256 << 10
)

// A Column is one that is looked for: its name, and then its other headings. The first column must be there.
type Column []string

// Otherwise stands among a column's headings. Those after it count only in a file that has none of those before it.
const Otherwise = ""

// A Table is what a file holds in the wanted columns.
type Table struct {
	Rows []Row
	// Headings holds each column that was found, by name, as the file has it.
	Headings map[string]string
	// Ignored holds the headings of the other columns, or the letters of one that has values but no heading.
	Ignored []string
	// Notes tell of rows that were taken or left out against what a person might expect.
	Notes []string

	strays []straySource
}

// A Row has its number as a spreadsheet shows it, and its cells by the names of their
// columns. It has one for each column found, except where a JSON object lacks the key.
type Row struct {
	Number int
	Cells  map[string]string
	// Overflows says that it has a value beyond the last heading, or a list that runs on into a column without one.
	Overflows bool

	details []namedDetail
}

// A Detail is what a cell's text does not tell. Most cells have none.
type Detail struct {
	// Fault says why the cell cannot be used.
	Fault error
	// Shown is a number as its format shows it, if that differs from its text. It may be Unknown.
	Shown string
	// EmptyList marks an empty list of JSON, which says "none" where an empty cell says nothing.
	EmptyList bool
	// Literal marks a text that looks like a stand-in for a value, such as #N/A, in a cell that is declared as text.
	Literal bool
	// Nothing marks a formula whose value is 0, which is what a lookup gives for an empty cell.
	Nothing bool
}

// Unknown stands for the look of a number in a format that is not understood. No decoded text can equal it.
const Unknown = "\xff"

type namedDetail struct {
	column string
	Detail
}

// Detail returns that of one cell.
func (r Row) Detail(column string) Detail {
	for _, d := range r.details {
		if d.column == column {
			return d.Detail
		}
	}
	return Detail{}
}

func (r *Row) set(column, text string, detail Detail) {
	r.Cells[column] = text
	for i := range r.details {
		if r.details[i].column == column {
			r.details[i].Detail = detail
			return
		}
	}
	if detail != (Detail{}) {
		r.details = append(r.details, namedDetail{column, detail})
	}
}

// A line is a row of a file. It holds only the cells that are not blank, from left to right.
type line struct {
	number int
	cells  []cell
	// width counts the blank cells too.
	width  int
	hidden bool
}

type cell struct {
	column int
	text   string // trimmed
	Detail
}

func (l line) textAt(column int) string {
	at, found := slices.BinarySearchFunc(l.cells, column, func(c cell, column int) int { return c.column - column })
	if !found {
		return ""
	}
	return l.cells[at].text
}

// A source gives each line of a file to visit, until that fails. It may reuse the cells of one line for the next.
type source func(visit func(line) error) error

// Read takes CSV, TSV, xlsx or JSON, by its content. sheet chooses among a workbook's; it may be empty.
func Read(data []byte, sheet string, columns []Column) (Table, error) {
	wanted := vocabularyOf(columns)
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return readWorkbook(data, sheet, wanted)
	case bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return Table{}, errors.New("is an old .xls workbook, or one with a password; save it as .xlsx or CSV")
	}
	list, err := textfile.DecodeList(data)
	if err != nil {
		return Table{}, err
	}
	read := readDelimited
	if looksLikeJSON(list.Text) {
		read = readJSON
	}
	table, err := read(list.Text, wanted)
	if err == nil && list.Doubt != nil && !table.hasChineseHeading() {
		return Table{}, list.Doubt
	}
	return table, err
}

// hasChineseHeading proves that the file was decoded rightly.
func (t Table) hasChineseHeading() bool {
	for _, heading := range t.Headings {
		if strings.ContainsFunc(plain(heading), func(r rune) bool { return unicode.Is(unicode.Han, r) }) {
			return true
		}
	}
	return false
}

var (
	errTooManyRows = fmt.Errorf("has more than the limit of %d rows; import it in parts", MaxRows)
	errTooMuchText = fmt.Errorf("has more than the limit of %d MiB of text; import it in parts", MaxText>>20)
)

func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
	})
}

// An Entry can be written as a row.
type Entry interface {
	Columns() []string
	Cells() []string
}
