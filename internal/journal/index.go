package journal

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/fnv"
	"io"
	"math"
	"os"
	"slices"
	"sort"
	"strings"

	"trunkgate/internal/textfile"
)

// An index is a header, the classes on a line each, a row for each entry in the
// order of the segment, and the postings, sorted:
//
//	row:     | time (8) | offset (4) | length (4) | class (4) | amounts (4 × 8) |
//	posting: | hash of a term (8) | row (4) |
//
// Change the magic with this layout, or with what any entry's Facts are. An
// index that does not fit is simply made again.
const (
	indexSuffix = ".index"
	indexMagic  = 0x54474932
	headerSize  = 52
	rowSize     = 52
	postingSize = 12
)

var order = binary.LittleEndian

type header struct {
	Magic, Covered, Classes, Rows, Postings uint32
	First, Last                             int64
	// Seal is the checksum of the segment's first Sealed octets, from when those were last seen sound.
	Sealed, Seal uint32
	// Damaged is 1 if the segment breaks that seal, or has a line that is no entry.
	Damaged uint32
	// Sum is the checksum of the index itself, with this field left out.
	Sum uint32
}

func (h header) size() int64 {
	return headerSize + int64(h.Classes) + int64(h.Rows)*rowSize + int64(h.Postings)*postingSize
}

type row struct {
	time                  int64
	offset, length, class uint32
	amounts               Amounts
}

func (r row) appendTo(b []byte) []byte {
	b = order.AppendUint32(order.AppendUint32(order.AppendUint32(order.AppendUint64(b, uint64(r.time)), r.offset), r.length), r.class)
	for _, amount := range r.amounts {
		b = order.AppendUint64(b, amount)
	}
	return b
}

func rowIn(b []byte) row {
	return row{int64(order.Uint64(b)), order.Uint32(b[8:]), order.Uint32(b[12:]), order.Uint32(b[16:]),
		Amounts{order.Uint64(b[20:]), order.Uint64(b[28:]), order.Uint64(b[36:]), order.Uint64(b[44:])}}
}

// hashOf stands for a term. With 64 bits, two are not expected ever to meet in a segment.
func hashOf(term string) uint64 {
	h := fnv.New64a()
	_, _ = io.WriteString(h, term)
	return h.Sum64()
}

// buildIndex passes over damaged lines, so that each costs only itself.
func buildIndex[T Entry](data []byte) (header, []byte) { return rebuildIndex[T](data, header{}) }

// rebuildIndex is buildIndex for a segment that must still hold what an earlier index has sealed.
func rebuildIndex[T Entry](data []byte, earlier header) (header, []byte) {
	type posting struct {
		hash uint64
		row  uint32
	}
	var postings []posting
	var rows []byte
	var classes []string
	h, offset := header{Magic: indexMagic, Covered: uint32(len(data)), First: math.MaxInt64, Last: math.MinInt64}, 0
	for line := range bytes.Lines(data) {
		var entry T
		offset += len(line)
		if line[0] != '{' || json.Unmarshal(line, &entry) != nil {
			h.Damaged = 1
			continue
		}
		facts := entry.Facts()
		name := strings.ReplaceAll(facts.Class, "\n", " ")
		class := slices.Index(classes, name)
		if class < 0 {
			class, classes = len(classes), append(classes, name)
		}
		for _, term := range facts.Terms {
			postings = append(postings, posting{hashOf(term), h.Rows})
		}
		at := facts.Time.UnixNano()
		rows = row{at, uint32(offset - len(line)), uint32(len(line)), uint32(class), facts.Amounts}.appendTo(rows)
		h.Rows, h.First, h.Last = h.Rows+1, min(h.First, at), max(h.Last, at)
	}
	slices.SortFunc(postings, func(a, b posting) int { return cmp.Or(cmp.Compare(a.hash, b.hash), cmp.Compare(a.row, b.row)) })
	postings = slices.Compact(postings)
	names := strings.Join(classes, "\n")
	h.Classes, h.Postings = uint32(len(names)), uint32(len(postings))
	h.seal(data, earlier)
	index, _ := binary.Append(make([]byte, 0, h.size()), order, h) // its size is fixed
	index = append(append(index, names...), rows...)
	for _, p := range postings {
		index = order.AppendUint32(order.AppendUint64(index, p.hash), p.row)
	}
	h.Sum = indexSum(index)
	order.PutUint32(index[headerSize-4:], h.Sum)
	return h, index
}

// An index reads one, and keeps the first error.
type index struct {
	header
	from io.ReaderAt
	err  error
}

var errIndex = errors.New("the index does not fit its file; try again")

func readHeader(from io.ReaderAt, size int64) (h header, ok bool) {
	err := binary.Read(io.NewSectionReader(from, 0, size), order, &h)
	return h, err == nil && h.Magic == indexMagic && h.size() == size
}

func (x *index) read(offset int64, into []byte) []byte {
	if _, err := x.from.ReadAt(into, offset); err != nil && len(into) > 0 {
		x.err = cmp.Or(x.err, err)
	}
	return into
}

func (x *index) classes() []string {
	return strings.Split(string(x.read(headerSize, make([]byte, x.Classes))), "\n")
}

func (x *index) rowsAt() int64 { return headerSize + int64(x.Classes) }

// having returns the numbers of the rows that have a term, in order.
func (x *index) having(term string) []uint32 {
	hash, start, one := hashOf(term), x.rowsAt()+int64(x.Rows)*rowSize, make([]byte, 8)
	hashAt := func(i int) uint64 { return order.Uint64(x.read(start+int64(i)*postingSize, one)) }
	first := sort.Search(int(x.Postings), func(i int) bool { return hashAt(i) >= hash })
	var rows []uint32
	for step := 16; first < int(x.Postings); first, step = first+step, step*4 {
		piece := x.read(start+int64(first)*postingSize, make([]byte, min(step, int(x.Postings)-first)*postingSize))
		for posting := range slices.Chunk(piece, postingSize) {
			if order.Uint64(posting) != hash {
				return rows
			}
			rows = append(rows, order.Uint32(posting[8:]))
		}
	}
	return rows
}

// each visits the rows that have all the terms. room is used again from one index to the next.
func (x *index) each(terms []string, room *[]byte, visit func(row)) {
	var wanted []uint32
	for i, term := range terms {
		having := x.having(term)
		if i > 0 {
			having = slices.DeleteFunc(having, func(n uint32) bool { _, found := slices.BinarySearch(wanted, n); return !found })
		}
		if wanted = having; len(wanted) == 0 {
			return
		}
	}
	const rowsInARead = 64 // that cost as much as a read of its own
	var all []byte
	if len(terms) == 0 || len(wanted) > int(x.Rows)/rowsInARead {
		*room = slices.Grow((*room)[:0], int(x.Rows)*rowSize)
		all = x.read(x.rowsAt(), (*room)[:int(x.Rows)*rowSize])
	}
	for rest := all; len(terms) == 0 && len(rest) > 0 && x.err == nil; rest = rest[rowSize:] {
		visit(rowIn(rest))
	}
	for _, n := range wanted {
		switch {
		case n >= x.Rows || x.err != nil:
			x.err = cmp.Or(x.err, errIndex)
		case all != nil:
			visit(rowIn(all[n*rowSize:]))
		default:
			visit(rowIn(x.read(x.rowsAt()+int64(n)*rowSize, make([]byte, rowSize))))
		}
	}
}

// indexed returns the header of an index that covers the part, making that if need be.
func (j *Journal[T]) indexed(p part) (header, error) {
	p.indexing.Lock()
	defer p.indexing.Unlock()
	if p.header.Magic == 0 {
		p.header = loadHeader(j.path(p.name + indexSuffix))
		if int64(p.header.Covered) > p.size { // the segment has been cut short
			return j.reindex(p.segment)
		}
		j.noteDamage(p.segment)
	}
	if p.header.Magic != 0 && int64(p.header.Covered) >= p.size {
		return p.header, nil
	}
	h, err := j.reindex(p.segment)
	if p.size >= segmentSize {
		j.saveIndex(p.segment)
	}
	return h, err
}

// reindex needs the segment's lock. It makes the index from what the file holds now.
func (j *Journal[T]) reindex(s *segment) (header, error) {
	j.mu.Lock()
	size := s.size
	j.mu.Unlock()
	data, err := os.ReadFile(j.path(s.name))
	if gone(err) && exists(j.path(s.name+indexSuffix)) { // we remove the index first
		err = nil
	}
	if err != nil {
		return header{}, err
	}
	s.header, s.built = rebuildIndex[T](data[:min(int64(len(data)), size)], s.header)
	j.noteDamage(s)
	return s.header, nil
}

// saveIndex needs the segment's lock. An index that cannot be saved stays in memory.
func (j *Journal[T]) saveIndex(s *segment) {
	if s.built != nil && textfile.Replace(j.path(s.name+indexSuffix), func(w io.Writer) error { _, err := w.Write(s.built); return err }) == nil {
		s.built = nil
	}
}

// withIndex lends out the index that indexed has made sure of.
func (j *Journal[T]) withIndex(s *segment, use func(*index)) error {
	s.indexing.Lock()
	defer s.indexing.Unlock()
	x := index{header: s.header, from: bytes.NewReader(s.built)}
	if s.built == nil {
		file, err := os.Open(j.path(s.name + indexSuffix))
		if err != nil { // somebody has removed the index
			if _, err = j.reindex(s); err != nil {
				return err
			}
			x.header, x.from = s.header, bytes.NewReader(s.built)
		} else {
			defer func() { _ = file.Close() }()
			x.from = file
		}
	}
	use(&x)
	return x.err
}
