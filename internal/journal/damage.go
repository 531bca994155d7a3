package journal

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"trunkgate/internal/textfile"
)

const (
	// verifyEvery is how often a segment that seemed sound is read again.
	verifyEvery = 24 * time.Hour
	// mostRetries is how many damaged segments one search gets past.
	mostRetries = 8
)

// DamageAdvice says what to do about a damaged file.
const DamageAdvice = "In a pair it is mended from the other box, if that has it. Otherwise put a copy back while " +
	"the daemon is stopped, or accept the loss by moving the file and its .index away"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func indexSum(index []byte) uint32 {
	return crc32.Update(crc32.Checksum(index[:headerSize-4], castagnoli), castagnoli, index[headerSize:])
}

// loadHeader returns the header of an index file, or none if the file is not as it was written.
func loadHeader(path string) header {
	index, _ := os.ReadFile(path)
	h, fits := readHeader(bytes.NewReader(index), int64(len(index)))
	if !fits || indexSum(index) != h.Sum {
		return header{}
	}
	return h
}

// holds reports whether a segment still begins with what has been sealed.
func (h header) holds(data []byte) bool {
	return len(data) >= int(h.Sealed) && crc32.Checksum(data[:h.Sealed], castagnoli) == h.Seal
}

// seal covers all of a sound segment. A damaged one keeps its earlier seal, by which a repair is recognised.
func (h *header) seal(data []byte, earlier header) {
	if h.Damaged == 0 && earlier.holds(data) {
		h.Sealed, h.Seal = uint32(len(data)), crc32.Checksum(data, castagnoli)
		return
	}
	h.Sealed, h.Seal, h.Damaged = earlier.Sealed, earlier.Seal, 1
	if earlier.Sealed > 0 { // so that it still goes in its time
		h.Last = max(h.Last, earlier.Last)
	}
}

func isEntry(line []byte) bool {
	return line[0] == '{' && line[len(line)-1] == '\n' && json.Valid(line)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// noteDamage needs the segment's lock, and publishes its header's verdict.
func (j *Journal[T]) noteDamage(s *segment) {
	j.mu.Lock()
	defer j.mu.Unlock()
	found := s.header.Damaged != 0 && !s.damaged
	s.damaged = s.header.Damaged != 0
	if found {
		j.log.Error("a journal's file is damaged", "file", j.path(s.name))
		close(j.wanting)
		j.wanting = make(chan struct{})
	}
}

// DamageFound returns a channel that is closed when more damage is found, which Holdings then asks for.
func (j *Journal[T]) DamageFound() <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.wanting
}

// damage needs the journal's lock.
func (j *Journal[T]) damage() error {
	var names []string
	for name, s := range j.segments {
		if s.damaged {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil
	}
	first := j.path(slices.Min(names))
	if len(names) > 1 {
		first += fmt.Sprintf(", like %d more,", len(names)-1)
	}
	return fmt.Errorf("%s is damaged, so entries are missing or wrong. %s", first, DamageAdvice)
}

// verify is indexed, but compares both files with their checksums if that is due, or if they are suspect.
func (j *Journal[T]) verify(p part, suspect bool) (header, error) {
	if h, err := j.indexed(p); err != nil {
		return h, err
	}
	p.indexing.Lock()
	defer p.indexing.Unlock()
	damaged := p.header.Damaged != 0
	info, err := os.Stat(j.path(p.name))
	shrunk := err != nil || info.Size() < int64(p.header.Covered)
	if !suspect && !damaged && !shrunk && time.Since(p.verified) < verifyEvery {
		return p.header, nil
	}
	p.verified = time.Now()
	data, err := os.ReadFile(j.path(p.name))
	indexSound := p.built != nil || loadHeader(j.path(p.name+indexSuffix)) == p.header
	if err == nil && !damaged && indexSound && p.header.holds(data) {
		return p.header, nil
	}
	return j.reindex(p.segment)
}

// A misfit is an error in reading a segment by its index.
type misfit struct {
	path  string
	cause error
}

func (m misfit) Error() string { return m.path + ": " + m.cause.Error() }
func (m misfit) Unwrap() error { return m.cause }

// recoverFrom makes the index again after a misfit, and reports whether another try is worthwhile.
func (j *Journal[T]) recoverFrom(err error) bool {
	m, is := errors.AsType[misfit](err)
	if !is || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return false
	}
	parts := j.parts()
	i := slices.IndexFunc(parts, func(p part) bool { return p.name == filepath.Base(m.path) })
	if i < 0 {
		return true
	}
	_, err = j.verify(parts[i], true)
	return err == nil
}

// mend lays the sound lines of another member's copy over a damaged segment. Both have each line at the same
// offset, so two copies with different holes make a whole one.
func (j *Journal[T]) mend(s *segment, theirs []byte) error {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.copying.Lock()
	defer j.copying.Unlock()
	s.indexing.Lock()
	defer s.indexing.Unlock()
	j.mu.Lock()
	wanted, size := j.segments[s.name] == s && s.damaged, s.size
	j.mu.Unlock()
	if !wanted {
		return nil
	}
	ours, _ := os.ReadFile(j.path(s.name)) // what cannot be read is taken from the copy
	ours = ours[:min(int64(len(ours)), size)]
	merged := overlay(ours, theirs)
	if bytes.Equal(merged, ours) {
		return nil
	}
	err := textfile.Replace(j.path(s.name), func(w io.Writer) error { _, err := w.Write(merged); return err })
	if err != nil {
		return err
	}
	if j.current == s {
		j.current = nil
	}
	j.mu.Lock()
	s.size = int64(len(merged))
	j.copied++
	j.mu.Unlock()
	h, err := j.reindex(s)
	j.saveIndex(s)
	if err == nil && h.Damaged == 0 {
		j.mended.Inc()
		j.log.Warn("a journal's file has been mended from another member", "file", j.path(s.name))
	}
	return err
}

func overlay(ours, theirs []byte) []byte {
	merged := make([]byte, max(len(ours), len(theirs)))
	copy(merged, theirs)
	copy(merged, ours)
	offset := 0
	for line := range bytes.Lines(theirs) {
		if isEntry(line) {
			copy(merged[offset:], line)
		}
		offset += len(line)
	}
	return merged
}

// Inspect returns the paths of the damaged segments in a journal's directory. It changes nothing, and the
// journal may be in use.
func Inspect(dir string) (damaged []string, err error) {
	files, err := os.ReadDir(dir)
	if err != nil && !gone(err) {
		return nil, err
	}
	seen := map[string]bool{}
	for _, file := range files {
		name := strings.TrimSuffix(file.Name(), indexSuffix)
		if seen[name] || !segmentName.MatchString(name) {
			continue
		}
		seen[name] = true
		path := filepath.Join(dir, name)
		h := loadHeader(path + indexSuffix) // first, since the segment may grow
		data, err := os.ReadFile(path)
		if err != nil && !gone(err) {
			return nil, err
		}
		dropped := err != nil && !exists(path+indexSuffix)
		if !dropped && (!h.holds(data) || hasDamagedLine(data[h.Sealed:])) {
			damaged = append(damaged, path)
		}
	}
	return damaged, nil
}

// hasDamagedLine allows the half line that a crash, or a write under way, leaves at the end.
func hasDamagedLine(data []byte) bool {
	for line := range bytes.Lines(data) {
		torn := line[len(line)-1] != '\n' && bytes.IndexByte(line, 0) < 0
		if !torn && !isEntry(line) {
			return true
		}
	}
	return false
}
