package journal

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"time"
)

// maxPageBytes ends a page early if its entries are large.
const maxPageBytes = 8 << 20

// ErrCursor is a cursor that no Page gave.
var ErrCursor = errors.New("is not the next of an earlier page")

// A Query matches the entries that have all its terms, from Since up to but
// not including Until. A zero time sets no bound.
type Query struct {
	Since, Until time.Time
	Terms        []string
}

func (q Query) span() (first, last int64) {
	bound := func(t time.Time, none int64) int64 {
		if t.IsZero() {
			return none
		}
		return int64(t.Sub(time.Unix(0, 0))) // which saturates, where UnixNano would wrap
	}
	return bound(q.Since, math.MinInt64), max(bound(q.Until, math.MaxInt64), math.MinInt64+1) - 1
}

// A Page is entries, newest first. Next is the cursor for older ones, or empty at the end.
type Page[T Entry] struct {
	Entries []T    `json:"entries"`
	Next    string `json:"next"`
}

// A place is an entry's, in an order that is the same on both boxes.
type place struct {
	time           int64
	segment        string
	offset, length uint32
}

func newerFirst(a, b place) int {
	return cmp.Or(cmp.Compare(b.time, a.time), strings.Compare(b.segment, a.segment), cmp.Compare(b.offset, a.offset))
}

type candidate struct {
	*segment
	last int64
}

// gone reports whether an error is that of a segment which was dropped meanwhile.
func gone(err error) bool { return errors.Is(err, fs.ErrNotExist) }

// candidates returns the segments that reach into a span, the one with the newest entry first.
func (j *Journal[T]) candidates(ctx context.Context, first, last int64) ([]candidate, error) {
	var list []candidate
	for _, p := range j.parts() {
		h, err := j.indexed(p)
		if err = cmp.Or(ctx.Err(), err); err != nil && !gone(err) {
			return nil, err
		}
		if h.Rows > 0 && h.Last >= first && h.First <= last {
			list = append(list, candidate{p.segment, h.Last})
		}
	}
	slices.SortFunc(list, func(a, b candidate) int { return cmp.Compare(b.last, a.last) })
	return list, nil
}

// Search returns up to limit matching entries that are older than the cursor, which may be empty.
func (j *Journal[T]) Search(ctx context.Context, q Query, cursor string, limit int) (Page[T], error) {
	page, err := j.search(ctx, q, cursor, limit)
	for range mostRetries {
		if !j.recoverFrom(err) {
			break
		}
		page, err = j.search(ctx, q, cursor, limit)
	}
	return page, err
}

func (j *Journal[T]) search(ctx context.Context, q Query, cursor string, limit int) (Page[T], error) {
	first, last := q.span()
	after := place{time: math.MaxInt64}
	if cursor != "" {
		if _, err := fmt.Sscanf(cursor, "%d_%d_%s", &after.time, &after.offset, &after.segment); err != nil {
			return Page[T]{}, ErrCursor
		}
	}
	candidates, err := j.candidates(ctx, first, min(last, after.time))
	if err != nil {
		return Page[T]{}, err
	}
	var places []place // the newest so far, and one more to tell whether there is a next page
	var room []byte
	for _, c := range candidates {
		if len(places) > limit && c.last < places[limit].time {
			break
		}
		err := j.withIndex(c.segment, func(x *index) {
			x.each(q.Terms, &room, func(r row) {
				if p := (place{r.time, c.name, r.offset, r.length}); r.time >= first && r.time <= last && newerFirst(after, p) < 0 {
					places = append(places, p)
				}
			})
		})
		if err = cmp.Or(ctx.Err(), err); err != nil && !gone(err) {
			return Page[T]{}, misfit{j.path(c.name), err}
		}
		slices.SortFunc(places, newerFirst)
		places = places[:min(len(places), limit+1)]
	}
	return j.page(places, limit)
}

func (j *Journal[T]) page(places []place, limit int) (page Page[T], err error) {
	var file *os.File
	defer func() { _ = file.Close() }()
	page.Entries = []T{}
	size := 0
	for i, p := range places {
		if i > 0 && (i == limit || size > maxPageBytes) {
			page.Next = fmt.Sprintf("%d_%d_%s", places[i-1].time, places[i-1].offset, places[i-1].segment)
			break
		}
		if file == nil || p.segment != places[i-1].segment {
			_ = file.Close()
			if file, err = os.Open(j.path(p.segment)); gone(err) {
				continue
			} else if err != nil {
				return page, err
			}
		}
		var entry T
		line := make([]byte, min(p.length, maxEntry))
		if _, err = file.ReadAt(line, int64(p.offset)); err != nil || json.Unmarshal(line, &entry) != nil {
			return page, misfit{j.path(p.segment), cmp.Or(err, errIndex)}
		}
		page.Entries, size = append(page.Entries, entry), size+len(line)
	}
	return page, nil
}

// Sum visits the figures of each matching entry, in no order. It reads only the indexes.
func (j *Journal[T]) Sum(ctx context.Context, q Query, visit func(unixNano int64, class string, amounts Amounts)) error {
	first, last := q.span()
	candidates, err := j.candidates(ctx, first, last)
	if err != nil {
		return err
	}
	var room []byte
	for _, c := range candidates {
		err := j.withIndex(c.segment, func(x *index) {
			classes := x.classes()
			x.each(q.Terms, &room, func(r row) {
				if int(r.class) >= len(classes) {
					x.err = errIndex
				} else if r.time >= first && r.time <= last {
					visit(r.time, classes[r.class], r.amounts)
				}
			})
		})
		if err = cmp.Or(ctx.Err(), err); err != nil && !gone(err) {
			err = misfit{j.path(c.name), err}
			j.recoverFrom(err) // for the next time, since some entries have been visited
			return err
		}
	}
	return nil
}

// Terms takes names and values in turn, and returns a term for each value that is not empty.
func Terms(pairs ...string) []string {
	terms := make([]string, 0, len(pairs)/2)
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			terms = append(terms, pair[0]+" "+pair[1])
		}
	}
	return terms
}

// Stamp writes a time for a spreadsheet.
func Stamp(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05.000Z07:00") }
