// Package journal keeps entries that are only ever added: call records, the
// audit log and the history of alarms.
//
// A journal is a directory of segments, each a file with one line of JSON for
// an entry. A segment has one author and only grows, so the boxes of a pair
// agree by copying each other's missing octets, with no quorum and nothing to
// merge. Beside each segment is an index, which can always be made again.
package journal

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/textfile"
)

const (
	// formatVersion is in each segment's name, and covers its entries too.
	formatVersion = "1"
	// segmentSize and segmentAge end a segment. They are the steps in which old entries go.
	segmentSize = 4 << 20
	segmentAge  = 24 * time.Hour
	maxEntry    = 1 << 20
	// maxWaiting holds some minutes of the rated load, for a disk that has stalled.
	maxWaiting = 65536
	syncPause  = 50 * time.Millisecond
	retryPause = time.Second
)

// segmentName begins with the time at which the segment was begun, so names sort by age.
var segmentName = regexp.MustCompile(`^\d{8}T\d{6}\.\d{6}-[A-Z2-7]{8}\.v(\d+)\.jsonl$`)

// Facts are what an entry can be found and summed by.
type Facts struct {
	Time  time.Time
	Terms []string
	// Class is one of a few texts, on one line, that sums are kept apart by.
	Class   string
	Amounts Amounts
}

// Amounts are an entry's figures. Its type says what they mean.
type Amounts [4]uint64

// An Entry is plain data that can be written as JSON.
type Entry interface{ Facts() Facts }

// Limits say when old entries go: after Keep, or sooner to stay within MaxBytes.
type Limits struct {
	Keep     time.Duration
	MaxBytes int64
}

// Config describes a journal.
type Config struct {
	// Name is that of its directory in DataDir, and prefixes its counters.
	Name, DataDir string
	Limits
	Log      *slog.Logger
	Counters *counter.Set
}

// A Journal is safe for concurrent use. Add never waits for the disk.
type Journal[T Entry] struct {
	dir             string
	log             *slog.Logger
	woken, untidy   chan struct{}
	closed          chan struct{}
	workers         sync.WaitGroup
	lost, displaced *counter.Counter
	mended          *counter.Counter
	calendar        calendar

	tidying sync.Mutex // goes before the others
	stock   stock      // under tidying
	// writing is held over each change to our own segments. It goes before mu.
	writing sync.Mutex
	current *segment // ours, and still growing
	began   time.Time
	copying sync.Mutex // the same for other members' segments; it goes after writing

	mu       sync.Mutex
	limits   Limits
	segments map[string]*segment
	waiting  []T
	floor    string        // the newest segment that has been dropped
	grown    chan struct{} // closed and replaced when we have written
	wanting  chan struct{} // closed and replaced when damage is found
	copied   uint64
	fault    error
	missing  []string  // listed segments that are gone with their indexes
	crowded  time.Time // when a segment last went before its time
}

type segment struct {
	name string
	ours bool  // written in this life of the daemon
	size int64 // of its whole lines; under the journal's mu
	// damaged is the header's verdict, under the journal's mu.
	damaged bool

	indexing sync.Mutex
	header   header    // as far as it has been indexed
	built    []byte    // the index, while it is not in its file
	verified time.Time // when both files were last compared with their checksums
}

// Open reads a journal's directory, making it if need be.
func Open[T Entry](config Config) (*Journal[T], error) {
	j := &Journal[T]{
		dir: filepath.Join(config.DataDir, config.Name), log: config.Log, limits: config.Limits, segments: map[string]*segment{},
		woken: make(chan struct{}, 1), untidy: make(chan struct{}, 1), closed: make(chan struct{}), grown: make(chan struct{}),
		lost: config.Counters.Counter(config.Name + "_lost"), displaced: config.Counters.Counter(config.Name + "_displaced"),
		mended: config.Counters.Counter(config.Name + "_mended"), wanting: make(chan struct{}),
	}
	if err := os.MkdirAll(j.dir, 0o700); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(j.dir)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		// An index without its segment shows that the segment has been lost.
		name := strings.TrimSuffix(file.Name(), indexSuffix)
		switch match := segmentName.FindStringSubmatch(name); {
		case strings.HasPrefix(file.Name(), textfile.Unfinished):
			_ = os.Remove(j.path(file.Name()))
		case match == nil, j.segments[name] != nil:
		case match[1] != formatVersion:
			return nil, fmt.Errorf("%s has format %s and this release reads %s; run the release that wrote it, or a later one", j.path(file.Name()), match[1], formatVersion)
		default:
			s := &segment{name: name}
			if s.size, err = wholeLines(j.path(s.name)); err != nil && !gone(err) {
				return nil, err
			}
			j.segments[s.name] = s
		}
	}
	j.stock.names = map[string]bool{}
	for _, name := range readList(j.dir) {
		j.stock.names[name] = true
	}
	j.takeStock()
	j.calendar = newCalendar(time.Now(), j.parts())
	j.workers.Go(j.drain)
	j.workers.Go(j.keepTidy)
	return j, nil
}

// Name is that of its Config.
func (j *Journal[T]) Name() string { return filepath.Base(j.dir) }

func (j *Journal[T]) path(name string) string { return filepath.Join(j.dir, name) }

// wholeLines returns a segment's size without the half line that a crash may have left.
func wholeLines(path string) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	var last [1]byte
	if _, err = file.ReadAt(last[:], info.Size()-1); err == nil && last[0] == '\n' {
		return info.Size(), nil
	}
	data, err := os.ReadFile(path)
	whole := bytes.LastIndexByte(data, '\n') + 1
	if bytes.IndexByte(data[whole:], 0) >= 0 { // we write no zeros, so this is damage and must be seen
		whole = len(data)
	}
	return int64(whole), err
}

// Close writes what is waiting.
func (j *Journal[T]) Close() {
	close(j.closed)
	j.workers.Wait()
	j.tidying.Lock()
	defer j.tidying.Unlock()
	j.takeStock()
	j.writing.Lock()
	defer j.writing.Unlock()
	if j.current != nil { // so that its last entries are sealed too
		_, _ = j.indexed(part{j.current, j.current.size})
		j.current.indexing.Lock()
		defer j.current.indexing.Unlock()
		j.saveIndex(j.current)
	}
}

// Add has an entry written soon. If too many are waiting it is dropped, and counted.
func (j *Journal[T]) Add(entry T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.waiting) >= maxWaiting {
		j.lost.Inc()
		return
	}
	j.waiting = append(j.waiting, entry)
	nudge(j.woken)
}

// Write returns once the entries, and all that were added before, are on disk.
// After an error they wait for the disk as added ones do.
func (j *Journal[T]) Write(entries ...T) error {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.mu.Lock()
	entries, j.waiting = append(j.waiting, entries...), nil
	j.mu.Unlock()
	var err error
	for len(entries) > 0 && err == nil {
		var n int
		n, err = j.writeSome(entries)
		entries = entries[n:]
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if err != nil && j.fault == nil {
		j.log.Error("cannot write to a journal", "error", err)
	}
	if j.fault = err; err != nil {
		entries = append(entries, j.waiting...)
		j.waiting = entries[:min(len(entries), maxWaiting)]
		j.lost.Add(len(entries) - len(j.waiting))
		nudge(j.woken)
	}
	return err
}

// writeSome writes as many entries as the current segment takes.
func (j *Journal[T]) writeSome(entries []T) (n int, err error) {
	if j.current == nil || time.Since(j.began) > segmentAge {
		j.began = time.Now()
		j.current = &segment{ours: true, name: j.began.UTC().Format("20060102T150405.000000-") + rand.Text()[:8] + ".v" + formatVersion + ".jsonl"}
	}
	s := j.current
	var lines []byte
	for ; n < len(entries) && s.size+int64(len(lines)) < segmentSize; n++ {
		if line, err := json.Marshal(entries[n]); err == nil && len(line) < maxEntry {
			lines = append(append(lines, line...), '\n')
		} else {
			j.lost.Inc()
		}
	}
	if err = j.extend(s, s.size, lines); err != nil {
		return 0, err
	}
	if s.size >= segmentSize {
		j.current = nil
	}
	return n, nil
}

// extend puts lines at the end of a segment, over anything torn that is there.
func (j *Journal[T]) extend(s *segment, size int64, lines []byte) error {
	flags := os.O_WRONLY
	if size == 0 {
		flags |= os.O_CREATE
		_ = os.Mkdir(j.dir, 0o700) // in case somebody has removed it
	}
	file, err := os.OpenFile(j.path(s.name), flags, 0o600)
	if errors.Is(err, os.ErrNotExist) && s.ours { // somebody has removed it
		j.current = nil
	}
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(lines, size); err == nil {
		err = file.Sync()
	}
	if err != nil {
		_ = file.Truncate(size) // or the lines would be there twice
	}
	if err = errors.Join(err, file.Close()); err == nil && size == 0 {
		err = textfile.SyncDirectory(j.dir)
	}
	if err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if s.size, j.segments[s.name] = size+int64(len(lines)), s; s.ours {
		close(j.grown)
		j.grown = make(chan struct{})
	} else {
		j.copied++
	}
	if s.size >= segmentSize {
		nudge(j.untidy)
	}
	return nil
}

func (j *Journal[T]) drain() {
	defer func() { _ = j.Write() }() // it is logged
	for {
		select {
		case <-j.woken:
		case <-j.closed:
			return
		}
		pause := syncPause
		if j.Write() != nil {
			pause = retryPause
		}
		select {
		case <-time.After(pause):
		case <-j.closed:
		}
	}
}

// A part is a segment as far as it went at one moment.
type part struct {
	*segment
	size int64
}

// parts returns every segment, oldest first.
func (j *Journal[T]) parts() []part {
	j.mu.Lock()
	defer j.mu.Unlock()
	parts := make([]part, 0, len(j.segments))
	for s := range maps.Values(j.segments) {
		parts = append(parts, part{s, s.size})
	}
	slices.SortFunc(parts, func(a, b part) int { return strings.Compare(a.name, b.name) })
	return parts
}

// Health is how a journal is doing.
type Health struct {
	// Fault is why entries cannot be written now.
	Fault error
	// Crowded is when entries last went before their time, for want of room.
	Crowded time.Time
	// Damage names the files whose entries cannot all be read or trusted.
	Damage error
	// Copied changes whenever another member's entries arrive.
	Copied uint64
}

// Health returns the journal's.
func (j *Journal[T]) Health() Health {
	j.mu.Lock()
	defer j.mu.Unlock()
	damage := errors.Join(j.damage(), lossOf(j.dir, j.missing))
	return Health{Fault: j.fault, Crowded: j.crowded, Damage: damage, Copied: j.copied}
}

func nudge(woken chan struct{}) {
	select {
	case woken <- struct{}{}:
	default:
	}
}
