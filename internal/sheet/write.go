package sheet

import (
	"fmt"
	"io"
	"iter"
	"slices"
)

// CheckFormat reports whether Write knows one.
func CheckFormat(format string) error {
	if !slices.Contains([]string{"csv", "tsv", "xlsx", "json"}, format) {
		return fmt.Errorf("%q is not one of the formats csv, tsv, xlsx and json", format)
	}
	return nil
}

// Write writes rows, the first of which is the header, as csv, tsv, xlsx or json. No cell can run as a formula.
func Write(w io.Writer, format string, rows [][]string) error {
	return Stream(w, format, slices.Values(rows))
}

// Stream is Write for more rows than fit in memory.
func Stream(w io.Writer, format string, rows iter.Seq[[]string]) error {
	switch format {
	case "csv":
		return writeDelimited(w, ',', rows)
	case "tsv":
		return writeDelimited(w, '\t', rows)
	case "xlsx":
		return writeWorkbook(w, rows)
	case "json":
		return writeJSON(w, slices.Collect(rows))
	}
	return CheckFormat(format)
}
