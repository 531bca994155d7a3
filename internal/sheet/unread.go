package sheet

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Stray is a cell that was not taken, though it may stand for a row of the list.
type Stray struct {
	// Where names its place, and Advice says how to settle what it means.
	Text, Where, Advice string
}

// A straySource gives each stray cell to visit, until that fails.
type straySource func(visit func(Stray) error) error

// Strays goes through the cells of the other sheets, those above the header, and those under a heading that could
// have been the first column's. It reads the file again, and stops at the first error that visit returns.
func (t Table) Strays(visit func(Stray) error) error {
	for _, strays := range t.strays {
		if err := strays(visit); err != nil {
			return err
		}
	}
	return nil
}

// straysAround gives those that share the list's own sheet or text.
func (v vocabulary) straysAround(h *header, lines source) straySource {
	var rivals []int
	for column, heading := range h.headings {
		if column != h.key && v.meaningOf(heading).column == v.key[0] {
			rivals = append(rivals, column)
		}
	}
	return func(visit func(Stray) error) error {
		err := lines(func(l line) error {
			if l.number >= h.first && len(rivals) == 0 {
				return errEnough
			}
			for _, c := range l.cells {
				stray := Stray{Text: c.text}
				switch {
				case l.number < h.first:
					stray.Where = fmt.Sprintf("row %d, above the header", l.number)
					stray.Advice = "move or delete that row"
				case slices.Contains(rivals, c.column):
					stray.Where = fmt.Sprintf("row %d, in the ignored column %q", l.number, h.headings[c.column])
					stray.Advice = "rename the column that does not hold the list's numbers"
				default:
					continue
				}
				if err := visit(stray); err != nil {
					return err
				}
			}
			return nil
		})
		if errors.Is(err, errEnough) {
			return nil
		}
		return err
	}
}

// straysOn gives every cell of a sheet.
func (b *book) straysOn(sheet link) straySource {
	const advice = "put all rows on one sheet, or name the list's sheet with --sheet"
	where := fmt.Sprintf("the sheet %q", sheet.name)
	return func(visit func(Stray) error) error {
		return (&worksheet{book: b, part: sheet.part}).lines(func(l line) error {
			for _, c := range l.cells {
				if err := visit(Stray{c.text, where, advice}); err != nil {
					return err
				}
				if c.Shown == "" {
					continue
				}
				if err := visit(Stray{c.Shown, where, advice}); err != nil {
					return err
				}
			}
			return nil
		})
	}
}

// looksLikeKey reports whether a text could be a number, a range or an MC ID.
func looksLikeKey(text string) bool {
	const shortest = 3
	digits, err := Digits(text)
	return err == nil && len(digits) >= shortest || numberRange.MatchString(text) ||
		strings.HasPrefix(strings.ToLower(text), "sip:")
}

// hidesRows reports whether a quoted cell runs over what would be rows, were its quotation marks ordinary text.
// The cell stands in that column of a text file.
func (h *header) hidesRows(text string, column int, delimiter rune) bool {
	if !strings.Contains(text, "\n") || !strings.ContainsRune(text, delimiter) && column == h.key {
		return false
	}
	at := h.key - column // The cell's first line begins in its own column, and the others in the first.
	for part := range strings.SplitSeq(text, "\n") {
		fields := strings.Split(part, string(delimiter))
		if len(fields) > 1 && at >= 0 && at < len(fields) && looksLikeKey(strings.Trim(trim(fields[at]), `"`)) {
			return true
		}
		at = h.key
	}
	return false
}
