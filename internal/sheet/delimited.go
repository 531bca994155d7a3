package sheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"unicode/utf8"
)

// readDelimited takes the delimiter that gives the best header.
func readDelimited(text string, wanted vocabulary) (Table, error) {
	// Only the start is tried with each delimiter, since a wrong one may make every line look blank or endless.
	const sample = 1 << 20
	start := text[:min(len(text), sample)]
	var best *header
	delimiter := ','
	for _, candidate := range ",;\t|，" {
		h, _ := wanted.findHeader(delimited{text: start, delimiter: candidate, lax: true}.lines)
		if h != nil && (best == nil || len(h.names) > len(best.names)) {
			best, delimiter = h, candidate
		}
	}
	// Being lax from the start would let one unclosed quote swallow the rows after it.
	file := delimited{text: text, delimiter: delimiter, header: best}
	c, err := collect(file.lines, wanted, best)
	if errors.Is(err, csv.ErrBareQuote) {
		file.lax, file.wary = true, true
		c, err = collect(file.lines, wanted, best)
	}
	if fault, ok := errors.AsType[*csv.ParseError](err); ok {
		err = fmt.Errorf("line %d: a quotation mark is not closed, or has text after it", fault.StartLine)
	}
	if err != nil {
		return Table{}, err
	}
	return c.Table, nil
}

// delimited is one way to read a text file.
type delimited struct {
	text      string
	delimiter rune
	header    *header // once it is known
	lax       bool    // a quotation mark may stand anywhere
	wary      bool    // a cell that seems to have swallowed rows is refused
}

func (d delimited) lines(visit func(line) error) error {
	input := &rationed{from: strings.NewReader(d.text)}
	r := csv.NewReader(input)
	r.Comma, r.LazyQuotes, r.TrimLeadingSpace = d.delimiter, d.lax, d.delimiter != '\t'
	r.FieldsPerRecord, r.ReuseRecord = -1, true
	var l line
	for {
		// The library passes over empty lines within one Read, so they are added to the ration.
		rest := d.text[r.InputOffset():]
		empty := len(rest) - len(strings.TrimLeft(rest, "\n"))
		input.allow(r.InputOffset() + int64(empty))
		fields, err := r.Read()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, errRationUsed), len(fields) > sheetColumns:
			number := 1 + empty + strings.Count(d.text[:len(d.text)-len(rest)], "\n")
			return fmt.Errorf("line %d: the row is past the limit of %d KiB or %d cells, or a quotation mark is not closed",
				number, maxLine>>10, sheetColumns)
		case err != nil:
			return err
		}
		l.number, _ = r.FieldPos(0)
		l.cells, l.width = l.cells[:0], len(fields)
		for column, field := range fields {
			if d.wary && strings.Contains(field, "\n") && strings.ContainsRune(field, d.delimiter) {
				return &csv.ParseError{StartLine: l.number}
			}
			if d.header != nil && d.header.hidesRows(field, column, d.delimiter) {
				return fmt.Errorf("line %d: the quotation marks of a cell enclose what looks like further rows; "+
					"remove them, or save the list as xlsx", l.number)
			}
			if text := trim(unguard(field)); text != "" {
				literal := field[0] == '\'' && standIn(text) != nil
				l.cells = append(l.cells, cell{column: column, text: text, Detail: Detail{Literal: literal}})
			}
		}
		if err := visit(l); err != nil {
			return err
		}
	}
}

// A rationed reader keeps a parser from taking more than maxLine for one record, which it would hold many times over.
type rationed struct {
	from        io.Reader
	read, until int64
}

var errRationUsed = errors.New("a record is too long")

// allow gives a ration to the record that begins at that offset.
func (r *rationed) allow(offset int64) { r.until = offset + maxLine }

func (r *rationed) Read(p []byte) (int, error) {
	if r.read >= r.until {
		return 0, errRationUsed
	}
	n, err := r.from.Read(p[:min(int64(len(p)), r.until-r.read)])
	r.read += int64(n)
	return n, err
}

// runs reports whether a spreadsheet would take a cell for a formula, once any guards are off.
func runs(cell string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(cell, "' "))
	return strings.ContainsRune("=+-@\t\r＝＋－＠", first)
}

// needsGuard also holds for a text that would be read as a stand-in for a value.
func needsGuard(cell string) bool {
	return runs(cell) || standIn(trim(strings.TrimLeft(cell, "'"))) != nil
}

func guard(cell string) string {
	if needsGuard(cell) {
		return "'" + cell
	}
	return cell
}

// unguard takes off guard's apostrophe, and the ="012345" with which programs make a spreadsheet keep digits.
func unguard(cell string) string {
	if strings.HasPrefix(cell, "'") && needsGuard(cell) {
		return cell[1:]
	}
	if rest, isFormula := strings.CutPrefix(cell, `="`); isFormula {
		if text, closed := strings.CutSuffix(rest, `"`); closed && !strings.Contains(text, `"`) {
			return text
		}
	}
	return cell
}

func writeDelimited(w io.Writer, delimiter rune, rows iter.Seq[[]string]) error {
	if _, err := io.WriteString(w, "\ufeff"); err != nil { // or Excel takes it for GBK
		return err
	}
	out := csv.NewWriter(w)
	out.Comma, out.UseCRLF = delimiter, true
	for row := range rows {
		guarded := make([]string, len(row))
		for i, cell := range row {
			guarded[i] = guard(cell)
		}
		if err := out.Write(guarded); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}
