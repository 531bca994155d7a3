package sheet

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

const (
	// headerWithin is how many lines that are not blank may come before the header ends.
	headerWithin = 50
	// headerWidth is how many cells of such a line are looked at.
	headerWidth = 1000
	// headerGap is how many blank lines end the search for a better header.
	headerGap = 1000
	// maxHeading bounds the octets of a heading, not counting a remark in brackets.
	maxHeading = 80
	// maxIgnored bounds the columns that are named as ignored.
	maxIgnored = 100
)

// A vocabulary holds the headings that mean something, in their plain form.
type vocabulary struct {
	key      Column
	meanings map[string]meaning
}

// A meaning is a heading's column. Of two headings for one column, that with the lower rank counts.
type meaning struct {
	column string
	rank   int
}

func vocabularyOf(columns []Column) vocabulary {
	v := vocabulary{key: columns[0], meanings: map[string]meaning{}}
	for _, column := range columns {
		rank := 0
		for _, heading := range column {
			if heading == Otherwise {
				rank++
			} else {
				v.meanings[plain(heading)] = meaning{column[0], rank}
			}
		}
	}
	return v
}

func (v vocabulary) meaningOf(heading string) meaning { return v.meanings[plain(heading)] }

func (v vocabulary) errNoHeader() error {
	headings := slices.DeleteFunc(slices.Clone(v.key), func(heading string) bool { return heading == Otherwise })
	return fmt.Errorf("has no header row with a column named %s", strings.Join(headings, " or "))
}

// Matches reports whether a heading is one of the column's.
func (c Column) Matches(heading string) bool {
	return vocabularyOf([]Column{c}).meaningOf(heading).column != ""
}

// plain leaves the letters and digits of a heading, in lower case. A remark in brackets does not count.
func plain(heading string) string {
	heading, _, _ = strings.Cut(width.Fold.String(shorten(heading)), "(")
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

func shorten(heading string) string {
	if len(heading) <= maxHeading {
		return heading
	}
	return strings.ToValidUTF8(heading[:maxHeading], "") + "…"
}

// A header says what each column of a file means.
type header struct {
	first, last int            // the numbers of its lines
	width       int            // a value beyond this many columns has overflowed
	headings    map[int]string // as the file has them, by column
	names       map[int]string // of the wanted columns
	key         int            // the column of the first of them
	keyRank     int
	clash       error // two headings mean the same
}

var errEnough = errors.New("enough has been read")

// findHeader returns the line that has the first column and the most others, or nil.
func (v vocabulary) findHeader(lines source) (*header, error) {
	var head []line
	err := lines(func(l line) error {
		if len(head) == headerWithin || len(head) > 0 && l.number > head[len(head)-1].number+headerGap {
			return errEnough
		}
		if len(l.cells) > 0 {
			l.cells = slices.Clone(l.cells[:min(len(l.cells), headerWidth)])
			for i := range l.cells {
				l.cells[i].text = shorten(l.cells[i].text)
			}
			head = append(head, l)
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	var best *header
	for i := range head {
		if h := v.headerAt(head, i); h != nil && (best == nil || len(h.names) > len(best.names)) {
			best = h
		}
	}
	return best, err
}

// headerAt reads one line as the header. A header may take several lines, with headings merged downwards. Such a
// heading stands in its top line alone, so the lines that adjoin this one fill its gaps.
func (v vocabulary) headerAt(head []line, at int) *header {
	main := head[at]
	key := slices.IndexFunc(main.cells, func(c cell) bool { return v.meaningOf(c.text).column == v.key[0] })
	if key < 0 {
		return nil
	}
	h := &header{first: main.number, last: main.number, width: main.width, headings: map[int]string{}}
	for _, c := range main.cells {
		h.headings[c.column] = c.text
	}
	for _, above := range slices.Backward(head[max(at-2, 0):at]) {
		if above.number == h.first-1 && v.complete(h, above, false) {
			h.first--
		}
	}
	for _, below := range head[at+1 : min(at+3, len(head))] {
		if below.number == h.last+1 && below.textAt(main.cells[key].column) == "" && v.complete(h, below, true) {
			h.last++
		}
	}
	v.name(h)
	return h
}

// complete takes the headings that an adjoining line has for columns without a meaning, and reports whether it had
// any. A heading above counts only over a gap. One below also outweighs the heading that spans it.
func (v vocabulary) complete(h *header, l line, below bool) (took bool) {
	for _, c := range l.cells {
		own := h.headings[c.column]
		if v.meaningOf(c.text).column != "" && (own == "" || below && v.meaningOf(own).column == "") {
			h.headings[c.column] = c.text
			h.width = max(h.width, c.column+1)
			took = true
		}
	}
	return took
}

// name gives each wanted column to the heading of the best rank.
func (v vocabulary) name(h *header) {
	best := map[string]int{}
	for _, heading := range h.headings {
		m := v.meaningOf(heading)
		if rank, seen := best[m.column]; !seen || m.rank < rank {
			best[m.column] = m.rank
		}
	}
	h.names = map[int]string{}
	taken := map[string]int{}
	for _, column := range slices.Sorted(maps.Keys(h.headings)) {
		m := v.meaningOf(h.headings[column])
		switch other, clash := taken[m.column]; {
		case m.column == "" || m.rank > best[m.column]:
		case clash:
			h.clash = fmt.Errorf("row %d: the columns %q and %q both mean %s; remove or rename one",
				h.last, h.headings[other], h.headings[column], m.column)
		default:
			taken[m.column], h.names[column] = column, m.column
		}
	}
	h.key, h.keyRank = taken[v.key[0]], best[v.key[0]]
}

// table returns one without rows.
func (h *header) table() Table {
	t := Table{Headings: map[string]string{}}
	for _, column := range slices.Sorted(maps.Keys(h.headings)) {
		if name := h.names[column]; name != "" {
			t.Headings[name] = h.headings[column]
		} else if len(t.Ignored) < maxIgnored {
			t.Ignored = append(t.Ignored, h.headings[column])
		}
	}
	return t
}
