// Package roster turns a list of users, groups or aircraft, as people save it, into an import.
package roster

import (
	"cmp"
	"errors"
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

const (
	// MaxItems bounds the groups, permissions and networks that the rows of one import name, all together.
	MaxItems = 1_000_000
	// maxFaults bounds the faults that are reported for a file's cells.
	maxFaults = 10_000
)

// A Layout is how one kind of record stands in a table.
type Layout[Edit any] struct {
	Columns []sheet.Column
	// Keys reads a cell of the first column, which may be a range.
	Keys func(cell string) ([]string, error)
	read func(*cellReader) Edit
	// settle decides what doubtful headings mean, and refuses a table of another kind.
	settle func(*sheet.Table) error
	// key gives the likelier meaning of a key. It may be nil.
	key func(string) string
}

// A List is a file that has been read.
type List[Edit any] struct {
	gateway.Import[Edit]
	// Ignored names the columns that mean nothing.
	Ignored []string
	// Notes tell of rows that were taken or left out against what a person might expect.
	Notes    []string
	headings map[string]string
	faults   []gateway.ImportFault
	strays   []strayKey
}

// Options say what to do with a file.
type Options struct {
	// Sheet chooses among those of a workbook.
	Sheet  string `json:"sheet,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
	Prune  bool   `json:"prune,omitempty"`
}

// Read reads a file. A list with faulty cells is still imported, as a dry run,
// so that what only the directory can find is reported with them.
func (l Layout[Edit]) Read(data []byte, o Options) (List[Edit], error) {
	table, err := sheet.Read(data, o.Sheet, l.Columns)
	if err == nil {
		err = l.settle(&table)
	}
	if err == nil && len(table.Rows) == 0 && o.Prune {
		err = errors.New("has no rows, so --prune would remove everything")
	}
	list := List[Edit]{Ignored: table.Ignored, Notes: table.Notes, headings: table.Headings}
	if err != nil {
		return list, err
	}
	reader := cellReader{columns: l.Columns}
	for i, row := range table.Rows {
		table.Rows[i] = sheet.Row{} // Its memory is needed for the import.
		if len(reader.faults) >= maxFaults {
			reader.row = row
			reader.fault(l.Columns[0][0], "", errors.New("there are too many faults to check this row and those below"))
			break
		}
		list.Rows = l.appendRows(list.Rows, &reader, row)
		if err := reader.checkSize(); err != nil {
			return list, err
		}
	}
	list.Prune, list.DryRun, list.faults = o.Prune, o.DryRun || len(reader.faults) > 0, reader.faults
	if o.Prune {
		list.strays, err = l.strayKeys(table, list.Rows)
	}
	return list, err
}

// appendRows adds a row for each number in a row of the file, unless that has a fault.
func (l Layout[Edit]) appendRows(rows []gateway.ImportRow[Edit], r *cellReader, row sheet.Row) []gateway.ImportRow[Edit] {
	sound := len(r.faults)
	if !r.begin(row) {
		return rows
	}
	keys := r.keys(l.Keys)
	edit := l.read(r)
	if len(r.faults) > sound {
		return rows
	}
	for _, key := range keys {
		next := gateway.ImportRow[Edit]{Row: row.Number, Key: key, Edit: edit}
		if l.key != nil && l.key(key) != key {
			next.Key, next.Verbatim = l.key(key), key
		}
		rows = append(rows, next)
	}
	return rows
}

// Complete adds the file's own faults to the outcome of its import, and names each column as the file does.
func (l List[Edit]) Complete(done gateway.Imported) gateway.Imported {
	done.Faults = append(done.Faults, l.faults...)
	slices.SortStableFunc(done.Faults, func(a, b gateway.ImportFault) int { return a.Row - b.Row })
	done.Faults = slices.Compact(done.Faults) // a range's numbers share their row's faults
	for i, f := range done.Faults {
		done.Faults[i].Heading = cmp.Or(l.headings[f.Column], f.Column)
	}
	return done
}
