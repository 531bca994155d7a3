// Package backupfile reads and writes a backup one record at a time, so that its size costs no memory.
//
// A backup is text: the mark, a header, one record a line, and a line with the SHA-256 of all that.
package backupfile

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"

	"trunkgate/gateway"
)

// Mark is a backup's first line.
const Mark = "trunkgate backup\n"

const (
	// MaxSize bounds a backup. A directory at its limits makes about half of it.
	MaxSize = 512 << 20
	// A directory holds at most so many records.
	maxUsers, maxGroups, maxAircraft = 1_000_000, 100_000, 20_000
	maxRecords                       = maxUsers + maxGroups + maxAircraft
	// maxLine is several times a user who is in every group that one may be in.
	maxLine = 64 << 10
	// format is the store's, which covers the records.
	format = 1
)

// A Fault is what is wrong with a file, as against an error in reading it. It reads on from the file's name.
type Fault string

func (f Fault) Error() string { return string(f) }

// The faults that others find too.
const (
	ErrForeign  Fault = "is not a file that `trunkgate backup` wrote"
	ErrChecksum Fault = "does not match its checksum: it was cut short, edited, or copied as text"
	ErrTooLarge Fault = "is larger than the limit of 512 MiB"
)

type header struct {
	Format  uint64 `json:"format"`
	Records int    `json:"records"`
}

// Begins reports whether a file that begins so is a backup, even one whose line ends have been changed.
func Begins(head []byte) bool { return bytes.HasPrefix(head, []byte(Mark[:len(Mark)-1])) }

// Write writes a backup of that many records.
func Write(to io.Writer, count int, records iter.Seq[gateway.Change]) error {
	sum := sha256.New()
	buffered := bufio.NewWriter(io.MultiWriter(to, sum))
	_, _ = buffered.WriteString(Mark) // Flush reports it
	encoder := json.NewEncoder(buffered)
	if err := encoder.Encode(header{format, count}); err != nil {
		return err
	}
	for record := range records {
		if err := encoder.Encode(record); err != nil {
			return err
		}
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(to, "sha256 %x\n", sum.Sum(nil))
	return err
}

// Check reads a backup to its end, or to the first sign that it is none, and returns the number of its records.
func Check(from io.Reader) (records int, err error) {
	// Counting lines by how they begin finds a table that is too large long before decoding them would.
	tables := []struct {
		name         string
		limit, count int
	}{{"users", maxUsers, 0}, {"groups", maxGroups, 0}, {"aircraft", maxAircraft, 0}}
	var excess error
	err = scan(from, func(line []byte) bool {
		records++
		name := tableOf(line)
		for i := range tables {
			table := &tables[i]
			if string(name) == table.name {
				table.count++
			}
			if table.count > table.limit {
				excess = Fault(fmt.Sprintf("is beyond the limit of %d %s", table.limit, table.name))
			}
		}
		return excess == nil
	})
	return records, cmp.Or(err, excess)
}

// tableOf returns the first value on a record's line, which names its table.
func tableOf(line []byte) []byte {
	_, value, _ := bytes.Cut(line, []byte(":"))
	name, _, _ := bytes.Cut(bytes.TrimLeft(value, ` "`), []byte(`"`))
	return name
}

// Records yields a backup's records, and ends with an error if the file turns out to be faulty.
func Records(from io.Reader) iter.Seq2[gateway.Change, error] {
	return func(yield func(gateway.Change, error) bool) {
		count := 0
		err := scan(from, func(line []byte) bool {
			count++
			var record gateway.Change
			if json.Unmarshal(line, &record) != nil {
				yield(gateway.Change{}, Fault(fmt.Sprintf("is damaged: record %d cannot be read", count)))
				return false
			}
			return yield(record, nil)
		})
		if err != nil {
			yield(gateway.Change{}, err)
		}
	}
}

// scan visits the line of each record, until visit returns false.
func scan(from io.Reader, visit func(line []byte) bool) error {
	lines := lineReader{Reader: bufio.NewReaderSize(from, maxLine)}
	head, err := lines.Peek(len(Mark))
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !Begins(head) {
		return ErrForeign
	}
	sum := sha256.New()
	var h header
	for n := -2; n < h.Records; n++ { // the mark and the header come before the records
		line, err := lines.next()
		if err != nil {
			return err
		}
		_, _ = sum.Write(line) // a hash cannot fail
		if n == -1 {
			if h, err = parseHeader(line); err != nil {
				return err
			}
		}
		if n >= 0 && !visit(line) {
			return nil
		}
	}
	last, err := lines.next()
	if err != nil {
		return err
	}
	if string(last) != fmt.Sprintf("sha256 %x\n", sum.Sum(nil)) {
		return ErrChecksum
	}
	if _, err = lines.ReadByte(); err == nil {
		return ErrChecksum
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func parseHeader(line []byte) (h header, err error) {
	switch err = json.Unmarshal(line, &h); {
	case err != nil || h.Records < 0:
		return h, ErrChecksum
	case h.Format != format:
		const text = "has format %d and this release reads %d; run the release that wrote it, or a later one"
		return h, Fault(fmt.Sprintf(text, h.Format, format))
	case h.Records > maxRecords:
		return h, Fault(fmt.Sprintf("has %d records, and the limit is %d", h.Records, maxRecords))
	}
	return h, nil
}

type lineReader struct {
	*bufio.Reader
	size int
}

func (r *lineReader) next() ([]byte, error) {
	line, err := r.ReadSlice('\n')
	r.size += len(line)
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return nil, Fault(fmt.Sprintf("has a line that is longer than the limit of %d KiB", maxLine>>10))
	case errors.Is(err, io.EOF):
		return nil, ErrChecksum
	case r.size > MaxSize:
		return nil, ErrTooLarge
	}
	return line, err
}
