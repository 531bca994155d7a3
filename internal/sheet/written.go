package sheet

import (
	"archive/zip"
	"bytes"
	"io"
	"slices"
	"strings"
)

// LooksWritten reports whether a file begins as this or an earlier release writes a table with that header.
// A spreadsheet that saves a workbook again changes its look. An editor that changes a text file need not.
func LooksWritten(file io.ReaderAt, size int64, header []string) bool {
	// A later release may add columns at the end. Nobody types this many of the first ones by chance.
	const telling = 10
	for columns := len(header); columns >= min(len(header), telling); columns-- {
		if looksWrittenWith(file, size, header[:columns]) {
			return true
		}
	}
	return false
}

func looksWrittenWith(file io.ReaderAt, size int64, header []string) bool {
	start := startOf(io.NewSectionReader(file, 0, size))
	if strings.HasPrefix(start, "PK\x03\x04") {
		return looksWrittenWorkbook(file, size, header)
	}
	for _, delimiter := range ",\t" {
		var first bytes.Buffer
		_ = writeDelimited(&first, delimiter, slices.Values([][]string{header})) // A buffer takes everything.
		if strings.HasPrefix(start, first.String()) {
			return true
		}
	}
	list := strings.HasPrefix(start, "[\n {\n  \""+slices.Min(header)+"\": \"")
	firstEntry, isJournal := strings.CutPrefix(start, "[\n{\"")
	firstEntry, _, _ = strings.Cut(firstEntry, "\n")
	return start == "[]\n" || list || isJournal && strings.Contains(`"`+firstEntry, `"`+header[0]+`":"2`)
}

func looksWrittenWorkbook(file io.ReaderAt, size int64, header []string) bool {
	archive, err := zip.NewReader(file, size)
	if err != nil {
		return false
	}
	part, err := archive.Open("xl/worksheets/sheet1.xml")
	if err != nil {
		return false
	}
	defer func() { _ = part.Close() }()
	firstRow, _, _ := strings.Cut(startOf(part), "</row>")
	return strings.HasSuffix(firstRow, string(appendRow(nil, 1, header)))
}

func startOf(r io.Reader) string {
	start, _ := io.ReadAll(io.LimitReader(r, 64<<10)) // What cannot be read looks like nothing.
	return string(start)
}
