package sheet

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A collector makes rows of the lines below a header.
type collector struct {
	Table
	wanted vocabulary
	header *header
	// unheaded marks the columns that have values but no heading.
	unheaded [sheetColumns]bool
	text     int // the octets that the rows hold
	// totals, hidden and above count the rows that Notes tell of.
	totals, hidden, above tally
}

type tally struct{ count, first int }

func (t *tally) add(row int) {
	if t.count == 0 {
		t.first = row
	}
	t.count++
}

func collect(lines source, wanted vocabulary, h *header) (*collector, error) {
	if h == nil {
		return nil, wanted.errNoHeader()
	}
	if h.clash != nil {
		return nil, h.clash
	}
	c := &collector{Table: h.table(), wanted: wanted, header: h}
	c.strays = []straySource{wanted.straysAround(h, lines)}
	if err := lines(c.add); err != nil {
		return nil, err
	}
	for column, filled := range c.unheaded {
		if filled && len(c.Ignored) < maxIgnored {
			c.Ignored = append(c.Ignored, columnLetters(column)+" (no heading)")
		}
	}
	c.note(c.totals, "leaving out the rows of totals")
	c.note(c.above, "leaving out the rows above the header")
	c.note(c.hidden, "taking the hidden rows too")
	return c, nil
}

func (c *collector) note(t tally, what string) {
	if t.count > 0 {
		c.Notes = append(c.Notes, fmt.Sprintf("%s: %d, from row %d on", what, t.count, t.first))
	}
}

func (c *collector) add(l line) error {
	if l.number < c.header.first && len(l.cells) > 1 && looksLikeKey(l.textAt(c.header.key)) {
		c.above.add(l.number)
	}
	if l.number <= c.header.last || !slices.ContainsFunc(l.cells, c.isWanted) {
		return nil
	}
	if repeated, err := c.repeatsHeader(l); repeated {
		return err
	}
	if c.isTotal(l) {
		c.totals.add(l.number)
		return nil
	}
	if l.hidden {
		c.hidden.add(l.number)
	}
	row := Row{Number: l.number, Cells: make(map[string]string, len(c.header.names))}
	for _, name := range c.header.names {
		row.Cells[name] = ""
	}
	for i, cell := range l.cells {
		switch {
		case c.isWanted(cell):
			if cell.Fault == nil {
				cell.Fault = standIn(cell.text)
			}
			// A copy, or the cell would keep its whole line in memory.
			row.set(c.header.names[cell.column], strings.Clone(cell.text), cell.Detail)
			c.text += len(cell.text) + len(cell.Shown)
		case cell.column >= c.header.width:
			row.Overflows = true
		case c.header.headings[cell.column] == "":
			c.unheaded[cell.column] = true
			row.Overflows = row.Overflows || i > 0 && c.continues(l.cells[i-1], cell)
		}
	}
	c.Rows = append(c.Rows, row)
	return checkSize(len(c.Rows), c.text)
}

func checkSize(rows, text int) error {
	switch {
	case rows > MaxRows:
		return errTooManyRows
	case text > MaxText:
		return errTooMuchText
	}
	return nil
}

func (c *collector) isWanted(cell cell) bool { return c.header.names[cell.column] != "" }

// continues reports whether a cell without a heading holds one more number like that in the wanted cell beside it.
func (c *collector) continues(left, right cell) bool {
	return c.isWanted(left) && left.column == right.column-1 &&
		len(left.text) >= 3 && len(left.text) == len(right.text) && allDigits(left.text) && allDigits(right.text)
}

// repeatsHeader finds the header of a second file that was joined to the first. Its columns must be the same.
func (c *collector) repeatsHeader(l line) (bool, error) {
	key := l.textAt(c.header.key)
	if key == "" || key[0] >= '0' && key[0] <= '9' || c.wanted.meaningOf(key).column == "" {
		return false, nil
	}
	for column, name := range c.header.names {
		if c.wanted.meaningOf(l.textAt(column)).column != name {
			return true, fmt.Errorf("row %d begins another list, with other columns; import each by itself", l.number)
		}
	}
	return true, nil
}

// isTotal finds a row that sums or counts those above it. Its label comes first, or just after a count.
func (c *collector) isTotal(l line) bool {
	const shortestPlanNumber = 7
	if isTotalLabel(l.cells[0].text) {
		// "Total" may be a name. Beside a number, it is a label only in a column that is not taken.
		first := l.cells[0]
		return !c.isWanted(first) || first.column == c.header.key || first.text[0] > unicode.MaxASCII ||
			len(l.textAt(c.header.key)) < shortestPlanNumber
	}
	key := l.textAt(c.header.key)
	return len(l.cells) == 2 && len(key) < shortestPlanNumber && isTotalLabel(l.cells[1].text)
}

var totalLabels = []string{
	"合计", "总计", "小计", "共计", "总数", "汇总", "总人数", "合计人数", "total", "totals", "subtotal", "grandtotal", "sum",
}

func isTotalLabel(text string) bool {
	const longest = 24
	return len(text) <= longest && !allDigits(text) && slices.Contains(totalLabels, plain(text))
}

var errErrorValue = errors.New("is a spreadsheet's error, not a value; mend its formula or widen its column")

var errDitto = errors.New("stands for the cell above; write the value itself in each row")

var dittos = []string{"同上", "同前", "〃", "同上。"}

// standIn returns the fault of a text that takes the place of a value, or nil.
func standIn(text string) error {
	switch {
	case isErrorValue(text):
		return errErrorValue
	case slices.Contains(dittos, text):
		return errDitto
	}
	return nil
}

var errorValues = []string{
	"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#FIELD!", "#ERROR!",
	"#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#GETTING_DATA",
}

// isErrorValue finds what a spreadsheet has saved as text in place of a value: an error, or the marks with which
// it fills a column that is too narrow.
func isErrorValue(text string) bool {
	if code, isCalc := strings.CutPrefix(text, "Err:5"); isCalc {
		return len(code) == 2 && allDigits(code)
	}
	return strings.HasPrefix(text, "#") &&
		(slices.Contains(errorValues, text) || len(text) >= 3 && strings.Trim(text, "#") == "")
}
