package sheet

import (
	"errors"
	"fmt"
	"slices"
)

// A merge is a range of cells that shows the value of its top left one. The others are blank, or hold unseen values.
type merge struct{ top, bottom, left, right int32 }

var errMergedAcross = errors.New("is merged with a cell of another column; give each column its own cell")

// spread makes each merged value hold for every row that it spans.
func (c *collector) spread(merges []merge) error {
	for column, name := range c.header.names {
		// No cell lies in two ranges, which bounds the work however many ranges there are.
		covered := 0
		for _, m := range merges {
			if column < int(m.left) || column > int(m.right) {
				continue
			}
			if err := c.checkHeading(m, column); err != nil {
				return err
			}
			rows := c.Rows[c.firstFrom(int(m.top)):c.firstFrom(int(m.bottom)+1)]
			covered += len(rows)
			if covered > len(c.Rows) {
				return errDamaged
			}
			c.fill(rows, name, m, column)
		}
	}
	return checkSize(len(c.Rows), c.text)
}

// firstFrom returns the index of the first row with at least that number.
func (c *collector) firstFrom(number int) int {
	at, _ := slices.BinarySearchFunc(c.Rows, number, func(r Row, number int) int { return r.Number - number })
	return at
}

// checkHeading refuses a heading that is merged over the next column too, if that has values which would be lost.
func (c *collector) checkHeading(m merge, column int) error {
	inHeader := int(m.top) <= c.header.last && int(m.bottom) >= c.header.last
	if inHeader && column < int(m.right) && c.unheaded[column+1] {
		return fmt.Errorf("row %d: the heading %q spans several columns with values; put them into one",
			m.top, c.header.headings[column])
	}
	return nil
}

func (c *collector) fill(rows []Row, name string, m merge, column int) {
	var text string
	var detail Detail
	if column != int(m.left) {
		detail.Fault = errMergedAcross
	} else if len(rows) > 0 && rows[0].Number == int(m.top) {
		text, detail = rows[0].Cells[name], rows[0].Detail(name)
	}
	for i := range rows {
		c.text += len(text) - len(rows[i].Cells[name])
		rows[i].set(name, text, detail)
	}
}
