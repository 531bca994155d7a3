package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const maxMerges = 1_000_000

var (
	errNoValue    = errors.New("is a formula without its value; open the workbook in a spreadsheet and save it again")
	errDate       = errors.New("is a date or a time; format the column as text, and enter the value again")
	errLongNumber = errors.New("has lost digits in a spreadsheet, which keeps 15; " +
		"format the column as text, and enter the value again")
)

// A worksheet reads one sheet of a book.
type worksheet struct {
	*book
	part   string
	merges []merge
	// hasCells says that one which is not blank has been read.
	hasCells bool

	line    line
	column  int    // of the last cell
	octets  int    // of the texts that the line holds itself
	content []byte // reused for each cell
}

func (w *worksheet) lines(visit func(line) error) error {
	w.line, w.merges = line{width: sheetColumns}, nil
	return w.scan(w.part, func(m *markup) error {
		switch {
		case m.starts("c"):
			return w.readCell(m)
		case m.starts("mergeCell"):
			return w.readMerge(m.attribute("ref"))
		case m.starts("row"):
			number := m.numberAttribute("r")
			if number < 0 {
				number = w.line.number + 1
			}
			if number <= w.line.number || number > sheetRows {
				return errDamaged
			}
			w.line.number, w.line.hidden, w.line.cells = number, m.isSet("hidden"), w.line.cells[:0]
			w.column, w.octets = -1, 0
		}
		if m.ends("row") {
			err := visit(w.line)
			w.line.cells = w.line.cells[:0]
			return err
		}
		return nil
	})
}

// place reads a reference such as C2. The first column is 0.
func place(reference []byte) (column, row int, ok bool) {
	for len(reference) > 0 && reference[0] >= 'A' && column <= sheetColumns {
		column = column*26 + int(reference[0]&^0x20-'A') + 1
		reference = reference[1:]
	}
	row = smallNumber(reference)
	return column - 1, row, column >= 1 && column <= sheetColumns && row >= 1
}

// readCell takes the element that has just started.
func (w *worksheet) readCell(m *markup) error {
	column, ok := w.column+1, true
	if reference := m.attribute("r"); reference != nil {
		column, _, ok = place(reference)
	}
	if !ok || column <= w.column || column >= sheetColumns {
		return errDamaged
	}
	w.column = column
	if m.closes {
		return nil
	}
	kind, style := kindOf(m.attribute("t")), m.numberAttribute("s")
	formula, valued, inline := w.readContent(m)
	if inline {
		kind = textCell
	}
	c, err := w.cellOf(kind, style)
	// Programs that cannot calculate write no value, an empty number, or 0 and a request to calculate.
	pending := !valued || kind == numberCell && (len(w.content) == 0 || w.uncalculated && c.text == "0")
	if formula && pending {
		c = cell{Detail: Detail{Fault: errNoValue}}
	}
	c.Nothing = formula && kind == numberCell && c.text == "0"
	if !formula && c.Fault == nil && style >= 0 && style < len(w.textStyles) && w.textStyles[style] {
		c.Literal = standIn(c.text) != nil
	}
	if c.text != "" || c.Fault != nil {
		c.column, w.hasCells = column, true
		w.line.cells = append(w.line.cells, c)
	}
	w.octets += len(w.content)
	if w.octets > MaxText {
		return errTooMuchText
	}
	return err
}

// readContent reads to the end of a cell, and says whether that has a formula, a value, and its text inline.
func (w *worksheet) readContent(m *markup) (formula, valued, inline bool) {
	w.content = w.content[:0]
	for inside := m.depth; m.depth >= inside && m.next(); {
		switch {
		case m.starts("f"):
			formula = true
		case m.starts("v"):
			w.content, valued = m.appendContent(w.content[:0]), true
		case m.starts("is"):
			w.content, valued, inline = m.appendRichText(w.content[:0]), true, true
		}
	}
	return formula, valued, inline
}

type cellKind int

const (
	numberCell cellKind = iota
	sharedCell
	textCell
	booleanCell
	errorCell
	dateCell
)

func kindOf(attribute []byte) cellKind {
	switch string(attribute) {
	case "", "n":
		return numberCell
	case "s":
		return sharedCell
	case "b":
		return booleanCell
	case "e":
		return errorCell
	case "d":
		return dateCell
	}
	return textCell
}

func (w *worksheet) cellOf(kind cellKind, style int) (cell, error) {
	if len(w.content) == 0 {
		return cell{}, nil
	}
	if kind == sharedCell {
		text, found := w.sharedString(smallNumber(bytes.TrimSpace(w.content)))
		if !found {
			return cell{}, fmt.Errorf("row %d: %w", w.line.number, errDamaged)
		}
		return cell{text: text}, nil
	}
	c := cell{text: trim(unescapeUnits(string(w.content)))}
	switch kind {
	case errorCell:
		c.Fault = errErrorValue
	case dateCell:
		c.Fault = errDate
	case booleanCell:
		c.text = strings.ToUpper(strconv.FormatBool(c.text != "0" && c.text != "false"))
	case numberCell:
		var format *numberFormat
		if style >= 0 && style < len(w.formats) {
			format = w.formats[style]
		}
		c.text, c.Detail = readNumber(c.text, format)
	case textCell, sharedCell:
	}
	return c, nil
}

// readNumber writes a stored number out with the 15 digits that a spreadsheet keeps. Unlike what a narrow column
// shows, 1.3800138E+10 in a workbook has lost none.
func readNumber(stored string, format *numberFormat) (string, Detail) {
	const kept, longest = 15, 40
	text := stored
	if len(stored) > longest {
		return stored, Detail{Fault: errLongNumber}
	}
	if len(stored) > kept || !allDigits(stored) {
		value, err := strconv.ParseFloat(stored, 64)
		if err != nil {
			return stored, Detail{}
		}
		if value >= 1e15 || value <= -1e15 || value != 0 && value > -1e-15 && value < 1e-15 {
			return stored, Detail{Fault: errLongNumber}
		}
		value, _ = strconv.ParseFloat(strconv.FormatFloat(value, 'e', kept-1, 64), 64)
		text = strconv.FormatFloat(value, 'f', -1, 64)
	}
	switch {
	case format == nil:
		return text, Detail{}
	case format.date:
		return text, Detail{Fault: errDate}
	}
	if shown := format.show(text); shown != text {
		return text, Detail{Shown: shown}
	}
	return text, Detail{}
}

func (w *worksheet) readMerge(reference []byte) error {
	from, to, isRange := bytes.Cut(reference, []byte(":"))
	if !isRange {
		return nil
	}
	left, top, okFrom := place(from)
	right, bottom, okTo := place(to)
	if !okFrom || !okTo {
		return errDamaged
	}
	if len(w.merges) == maxMerges {
		return errTooMany("merged ranges", maxMerges)
	}
	w.merges = append(w.merges, merge{
		top: int32(min(top, bottom)), bottom: int32(max(top, bottom)),
		left: int32(min(left, right)), right: int32(max(left, right)),
	})
	return nil
}
