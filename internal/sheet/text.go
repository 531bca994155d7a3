package sheet

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
)

// readDelimited takes the delimiter that gives the best header.
func readDelimited(text string, columns []Column) ([]line, error) {
	delimiter, best := ',', 0
	for _, candidate := range ",;\t|，" {
		lines, _ := split(text, candidate, true, headerWithin)
		if _, found := headerIn(lines, columns); found > best {
			delimiter, best = candidate, found
		}
	}
	// Being lax from the start would let one unclosed quote swallow the rows after it.
	lines, err := split(text, delimiter, false, MaxRows+headerWithin)
	if errors.Is(err, csv.ErrBareQuote) {
		lines, err = split(text, delimiter, true, MaxRows+headerWithin)
	}
	if fault, ok := errors.AsType[*csv.ParseError](err); ok {
		err = fmt.Errorf("line %d: a quotation mark is not closed, or has text after it", fault.StartLine)
	}
	return lines, err
}

func split(text string, delimiter rune, lax bool, most int) ([]line, error) {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.LazyQuotes, r.FieldsPerRecord, r.TrimLeadingSpace = delimiter, lax, -1, delimiter != '\t'
	var lines []line
	for len(lines) <= most {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return lines, nil
		}
		if err != nil {
			return lines, err
		}
		number, _ := r.FieldPos(0)
		for i, cell := range cells {
			if cells[i] = unguard(cell); lax && most > headerWithin && strings.Count(cell, "\n") > 0 && strings.ContainsRune(cell, delimiter) {
				return lines, &csv.ParseError{StartLine: number}
			}
		}
		lines = append(lines, line{number, cells})
	}
	return lines, errTooManyRows
}

// runs reports whether a spreadsheet would take a cell for a formula, once any guards are off.
func runs(cell string) bool {
	return strings.IndexAny(strings.TrimLeft(cell, "' "), "=+-@\t\r＝＋－＠") == 0
}

func guard(cell string) string {
	if runs(cell) {
		return "'" + cell
	}
	return cell
}

func unguard(cell string) string {
	if runs(cell) {
		return strings.TrimPrefix(cell, "'")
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

// jsonBelow finds JSON under a comment, so that the refusal names the right format.
var jsonBelow = regexp.MustCompile(`\n\[\s*\{\s*"`)

func looksLikeJSON(text string) bool {
	rest, listed := strings.CutPrefix(strings.TrimSpace(text), "[")
	rest = strings.TrimSpace(rest)
	return strings.HasPrefix(rest, "{") || listed && rest == "]" || jsonBelow.MatchString(text[:min(len(text), 4096)])
}

// readJSON takes a list of objects.
func readJSON(text string) ([]line, error) {
	var objects []map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &objects); err != nil {
		if fault, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fmt.Errorf("line %d: %w", 1+strings.Count(text[:fault.Offset], "\n"), err)
		}
		return nil, errors.New("must be a list of objects, one for each row")
	}
	if len(objects) > MaxRows {
		return nil, errTooManyRows
	}
	var header []string
	for _, object := range objects {
		for key := range object {
			if !slices.Contains(header, key) {
				if header = append(header, key); len(header) > 100 {
					return nil, errors.New("has more than 100 different keys")
				}
			}
		}
	}
	slices.Sort(header)
	lines := []line{{0, header}}
	for i, object := range objects {
		cells := make([]string, len(header))
		for j, key := range header {
			cells[j] = textOf(object[key], true)
		}
		lines = append(lines, line{i + 1, cells})
	}
	return lines, nil
}

func textOf(value json.RawMessage, mayBeList bool) string {
	var text string
	var list []json.RawMessage
	switch {
	case value == nil:
		return absent
	case json.Unmarshal(value, &text) == nil:
		return text
	case mayBeList && json.Unmarshal(value, &list) == nil:
		items := make([]string, len(list))
		for i, item := range list {
			items[i] = textOf(item, false)
		}
		return strings.Join(items, ";")
	}
	return string(value)
}

func writeJSON(w io.Writer, rows [][]string) error {
	objects := make([]map[string]string, len(rows)-1)
	for i, row := range rows[1:] {
		objects[i] = map[string]string{}
		for j, cell := range row {
			objects[i][rows[0][j]] = cell
		}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", " ")
	return encoder.Encode(objects)
}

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
