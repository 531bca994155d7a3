package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/xuri/excelize/v2"
)

const maxUnpacked = 1 << 30

// storedNumber is how a workbook holds a long number. Unlike what it shows, that has every digit.
var storedNumber = regexp.MustCompile(`^\d\.\d{1,14}E\+?1[0-4]$`)

// readWorkbook takes the one sheet that has the header, unless another is named.
func readWorkbook(data []byte, wanted string, columns []Column) (lines []line, err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("is a damaged workbook")
		}
	}()
	limit := min(maxUnpacked, 16<<20+50*int64(len(data))) // real lists pack about ten to one
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: limit, UnzipXMLSizeLimit: limit})
	if err != nil {
		return nil, fmt.Errorf("is not an xlsx workbook that can be read: %w", err)
	}
	defer func() { _ = book.Close() }()
	names := book.GetSheetList()
	if wanted != "" && !slices.Contains(names, wanted) {
		return nil, fmt.Errorf("has no sheet %q, but %q", wanted, names)
	}
	var fitting []string
	for _, name := range names {
		if wanted != "" && name != wanted {
			continue
		}
		sheet, err := readSheet(book, name)
		if err != nil {
			return nil, err
		}
		if _, found := headerIn(sheet, columns); found > 0 {
			lines, fitting = sheet, append(fitting, name)
		}
	}
	if len(fitting) > 1 {
		return nil, fmt.Errorf("has a list on each of the sheets %q; choose one with --sheet", fitting)
	}
	return lines, nil
}

func readSheet(book *excelize.File, name string) (lines []line, err error) {
	rows, err := book.Rows(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	widest := 0
	for number := 1; rows.Next(); number++ {
		cells, err := rows.Columns(excelize.Options{RawCellValue: true})
		if err != nil {
			return nil, fmt.Errorf("row %d: %w", number, err)
		}
		for i, cell := range cells {
			if !storedNumber.MatchString(cell) {
				continue
			}
			// The same as text is what is left of a number that has been through a CSV file.
			place, _ := excelize.CoordinatesToCellName(i+1, number)
			if kind, _ := book.GetCellType(name, place); kind == excelize.CellTypeNumber || kind == excelize.CellTypeUnset {
				value, _ := strconv.ParseFloat(cell, 64)
				cells[i] = strconv.FormatFloat(value, 'f', -1, 64)
			}
		}
		if widest = max(widest, len(cells)); len(cells) > 0 {
			lines = append(lines, line{number, cells})
		}
		if len(lines) > MaxRows+headerWithin {
			return nil, errTooManyRows
		}
	}
	for i := range lines[:min(len(lines), headerWithin)] { // a note beside the table shifts nothing here
		lines[i].cells = append(lines[i].cells, make([]string, widest-len(lines[i].cells))...)
	}
	return lines, rows.Error()
}
