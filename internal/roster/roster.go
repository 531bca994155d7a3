// Package roster turns a list of users, groups or aircraft, as people save it, into an import.
package roster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

// A Layout is how one kind of record stands in a table.
type Layout[Edit any] struct {
	Columns []sheet.Column
	// Keys reads a cell of the first column, which may be a range.
	Keys func(cell string) ([]string, error)
	read func(*cellReader) Edit
}

// A List is a file that has been read.
type List[Edit any] struct {
	gateway.Import[Edit]
	// Ignored names the columns that mean nothing.
	Ignored  []string
	headings map[string]string
	faults   []gateway.ImportFault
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
	if err == nil && len(table.Rows) == 0 && o.Prune {
		err = errors.New("has no rows, so --prune would remove everything")
	}
	list, reader := List[Edit]{Ignored: table.Ignored, headings: table.Headings}, cellReader{}
	if err != nil {
		return list, err
	}
	for _, reader.row = range table.Rows {
		sound := len(reader.faults)
		keys, edit := reader.keys(l.Columns[0][0], l.Keys), l.read(&reader)
		for i := 0; i < len(keys) && len(reader.faults) == sound; i++ {
			list.Rows = append(list.Rows, gateway.ImportRow[Edit]{Row: reader.row.Number, Key: keys[i], Edit: edit})
		}
		if len(list.Rows) > sheet.MaxRows {
			return list, fmt.Errorf("its ranges come to more than the limit of %d rows", sheet.MaxRows)
		}
	}
	list.Prune, list.DryRun, list.faults = o.Prune, o.DryRun || len(reader.faults) > 0, reader.faults
	return list, nil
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
