package roster

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

// A cellReader gives a row's cells as the fields of an edit, and gathers their faults. Each method
// returns nil for a column that the file does not have.
type cellReader struct {
	columns []sheet.Column
	row     sheet.Row
	faults  []gateway.ImportFault
	// repeats is how many records the row stands for. The sums count each of them, even in a faulty row,
	// since its ranges have been written out all the same.
	repeats             int
	rows, items, octets int
}

func (r *cellReader) fault(column, value string, err error) {
	value = fmt.Sprintf("%.256s", value)
	r.faults = append(r.faults, gateway.ImportFault{Row: r.row.Number, Column: column, Value: value, Problem: err.Error()})
}

var errEmptyLookup = errors.New("is a formula that gives 0, as a lookup of an empty cell does; " +
	`fill in what it looks up, or end the formula with &""`)

// begin moves to a row, and reports whether all of its cells hold values.
func (r *cellReader) begin(row sheet.Row) bool {
	r.row = row
	sound := len(r.faults)
	for _, column := range r.columns {
		name := column[0]
		detail := row.Detail(name)
		err := detail.Fault
		if detail.Nothing && (name == "name" || name == "password") {
			err = errEmptyLookup
		}
		switch {
		case err == nil, name == "name" && detail.Literal:
		case name == "password":
			r.fault(name, "", err)
		default:
			r.fault(name, row.Cells[name], err)
		}
	}
	return len(r.faults) == sound
}

func (r *cellReader) checkSize() error {
	const advice = "; import it in parts"
	switch {
	case r.rows > sheet.MaxRows:
		return fmt.Errorf("its ranges come to more than the limit of %d rows"+advice, sheet.MaxRows)
	case r.items > MaxItems:
		return fmt.Errorf("its rows name more than the limit of %d groups, permissions and networks"+advice, MaxItems)
	case r.octets > sheet.MaxText:
		return fmt.Errorf("its ranges come to more than the limit of %d MiB of text"+advice, sheet.MaxText>>20)
	}
	return nil
}

func (r *cellReader) keys(read func(string) ([]string, error)) []string {
	column := r.columns[0][0]
	cell := r.dialled(column)
	keys, err := read(cell)
	switch {
	case cell == "":
		err = errors.New("is empty")
	case r.row.Overflows:
		err = errors.New("its row has more cells than the header; put a list into one cell, in quotation marks in CSV")
	}
	if err != nil {
		r.fault(column, cell, err)
	}
	r.repeats = max(len(keys), 1)
	r.rows += r.repeats
	for name, text := range r.row.Cells {
		if name != column {
			r.octets += r.repeats * len(text)
		}
	}
	return keys
}

// dialled returns a cell that holds numbers. A format may add digits to a number, such as zeros before it.
func (r *cellReader) dialled(column string) string {
	if shown := r.row.Detail(column).Shown; shown != "" {
		if digits, err := sheet.Digits(shown); err == nil {
			return digits
		}
	}
	return r.row.Cells[column]
}

// text returns a cell as a spreadsheet shows it.
func (r *cellReader) text(column string) *string {
	cell, given := r.row.Cells[column]
	if !given {
		return nil
	}
	if shown := r.row.Detail(column).Shown; shown != "" && shown != sheet.Unknown {
		return &shown
	}
	return &cell
}

// filled is text for a field that an empty cell leaves as it is.
func (r *cellReader) filled(column string) *string {
	if r.row.Cells[column] == "" {
		return nil
	}
	return r.text(column)
}

var shortenedNumber = regexp.MustCompile(`^\d([.,]\d+)?E\+\d\d$`)

// password refuses what only stands in for one, since nobody can check a password once it is stored.
func (r *cellReader) password() *string {
	const column = "password"
	cell := r.filled(column)
	switch {
	case cell == nil:
	case r.row.Detail(column).Shown == sheet.Unknown:
		r.fault(column, "", errors.New("is a number whose format shows it otherwise; "+
			"format the column as text, and enter it again"))
	case shortenedNumber.MatchString(*cell):
		r.fault(column, "", sheet.ErrLostDigits)
	case len(*cell) >= 3 && strings.Trim(*cell, "*•●") == "":
		r.fault(column, "", errors.New("is masked; enter the password, or empty the cell to keep the stored one"))
	}
	return cell
}

func integer[T int | int64](r *cellReader, column string) *T {
	cell := r.row.Cells[column]
	if cell == "" {
		return nil
	}
	digits, err := sheet.Digits(cell)
	n, tooLarge := strconv.ParseInt(digits, 10, 32)
	if err == nil && tooLarge != nil {
		err = errors.New("is too large")
	}
	if err != nil {
		r.fault(column, cell, err)
	}
	return new(T(n))
}

func (r *cellReader) numbers(column string) *[]string {
	if r.text(column) == nil {
		return nil
	}
	const most = 1000
	all := []string{}
	for _, item := range sheet.List(r.dialled(column)) {
		numbers, err := sheet.Numbers(item)
		all = append(all, numbers...)
		if err == nil && len(all) > most {
			err = errors.New("makes too many")
		}
		if err != nil {
			r.fault(column, item, err)
			break
		}
	}
	r.items += r.repeats * len(all)
	return &all
}

func (r *cellReader) list(column string) *[]string {
	cell := r.row.Cells[column]
	if cell == "" && !r.row.Detail(column).EmptyList {
		return nil
	}
	items := sheet.List(strings.TrimSuffix(strings.ToLower(cell), "none"))
	r.items += r.repeats * len(items)
	return &items
}
