package journal

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// Holdings are what a member has: the size of each segment, and the newest one that it has dropped.
type Holdings struct {
	Sizes map[string]int64 `json:"sizes"`
	Floor string           `json:"floor"`
}

// Holdings returns the journal's, for another member's Send.
func (j *Journal[T]) Holdings() Holdings {
	j.mu.Lock()
	defer j.mu.Unlock()
	h := Holdings{map[string]int64{}, j.floor}
	for name, s := range j.segments {
		h.Sizes[name] = s.size
		if s.damaged { // so that the whole of it is sent
			h.Sizes[name] = 0
		}
	}
	return h
}

// Send writes what another member lacks, and then each of our own entries as it
// is written, until the context ends. Each piece is a line with the segment's
// name, an offset and a length, and then those octets.
func (j *Journal[T]) Send(ctx context.Context, theirs Holdings, send func(piece []byte) error) error {
	sent := map[string]int64{}
	lacks := func(p part) bool {
		size, held := theirs.Sizes[p.name]
		return max(size, sent[p.name]) < p.size && (held || p.name > theirs.Floor)
	}
	backlog := j.parts()
	for ctx.Err() == nil {
		j.mu.Lock()
		grown := j.grown
		j.mu.Unlock()
		// The newest goes first, so that a long backlog does not hold up today's entries.
		backlog = slices.DeleteFunc(backlog, func(p part) bool { return !lacks(p) })
		due := append(slices.DeleteFunc(j.parts(), func(p part) bool { return !p.ours || !lacks(p) }), backlog[max(len(backlog)-1, 0):]...)
		if len(due) == 0 {
			select {
			case <-grown:
			case <-ctx.Done():
			}
			continue
		}
		p := slices.MaxFunc(due, func(a, b part) int { return strings.Compare(a.name, b.name) })
		piece, err := j.piece(p, max(theirs.Sizes[p.name], sent[p.name], 0))
		if sent[p.name] = p.size; err == nil {
			err = send(piece)
		}
		if err != nil && !gone(err) && !errors.Is(err, io.EOF) { // a file that is lost or cut short must not hold up the rest
			return err
		}
	}
	return nil
}

func (j *Journal[T]) piece(p part, from int64) ([]byte, error) {
	file, err := os.Open(j.path(p.name))
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	line := fmt.Appendf(nil, "%s %d %d\n", p.name, from, p.size-from)
	piece := slices.Concat(line, make([]byte, p.size-from))
	_, err = file.ReadAt(piece[len(line):], from)
	return piece, err
}

// Receive stores what another member's Send writes, until that ends.
func (j *Journal[T]) Receive(from io.Reader) error {
	for reader := bufio.NewReader(from); ; {
		line, err := reader.ReadSlice('\n')
		if errors.Is(err, io.EOF) && len(line) == 0 {
			return nil
		} else if err != nil {
			return err
		}
		var name string
		var offset, length int64
		_, err = fmt.Sscanf(string(line), "%s %d %d\n", &name, &offset, &length)
		match := segmentName.FindStringSubmatch(name)
		if err != nil || match == nil || offset < 0 || length < 1 || length > segmentSize+maxEntry || offset > segmentSize+maxEntry-length {
			return fmt.Errorf("%.80q does not begin a piece of a segment", line)
		}
		data := make([]byte, length)
		if _, err = io.ReadFull(reader, data); err == nil && match[1] == formatVersion { // a newer one is copied after our own upgrade
			err = j.store(name, offset, data)
		}
		if err != nil {
			return err
		}
	}
}

func (j *Journal[T]) store(name string, offset int64, data []byte) error {
	j.mu.Lock()
	held := j.segments[name]
	damaged := held != nil && held.damaged
	j.mu.Unlock()
	if damaged && offset == 0 {
		return j.mend(held, data)
	}
	j.copying.Lock()
	defer j.copying.Unlock()
	j.mu.Lock()
	s := j.segments[name]
	if s == nil {
		s = &segment{name: name}
	}
	size := s.size
	j.mu.Unlock()
	// Two members may send the same, and one may be ahead of a segment that has been dropped here.
	if s.ours || offset > size || offset+int64(len(data)) <= size {
		return nil
	}
	if last := data[len(data)-1]; last != '\n' && bytes.IndexByte(data, 0) < 0 {
		return fmt.Errorf("a piece of %s ends within a line", name)
	}
	return j.extend(s, size, data[size-offset:])
}
