// Package audit keeps the log of acts that someone may have to answer for.
package audit

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	formatVersion = 1
	fileName      = "audit.log"
	maxFileSize   = 16 << 20
	oldFiles      = 15
)

// An Entry is one act. It is stored as a line of JSON.
type Entry struct {
	Format  int       `json:"format"`
	Time    time.Time `json:"time"`
	Action  string    `json:"action"`
	By      string    `json:"by"`
	Target  string    `json:"target"`
	Outcome string    `json:"outcome"`
}

// A Log appends to audit.log in a directory. It is safe for concurrent use.
type Log struct {
	Dir string

	mu      sync.Mutex
	maxSize int64 // for tests
}

func (l *Log) path(age int) string {
	if age == 0 {
		return filepath.Join(l.Dir, fileName)
	}
	return filepath.Join(l.Dir, fmt.Sprint(fileName, ".", age))
}

// Append returns once the entry is on disk.
func (l *Log) Append(e Entry) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.rotate(); err != nil {
		return err
	}
	file, err := os.OpenFile(l.path(0), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	e.Format = formatVersion
	line, _ := json.Marshal(e) // plain data cannot fail
	if torn(file) {
		line = append([]byte("\n"), line...)
	}
	_, err = file.Write(append(line, '\n'))
	return errors.Join(err, file.Sync(), file.Close())
}

// torn reports whether a crash or a full disk has left half a line.
func torn(file *os.File) bool {
	var last [1]byte
	info, err := file.Stat()
	if err == nil {
		_, err = file.ReadAt(last[:], info.Size()-1)
	}
	return err == nil && last[0] != '\n'
}

func (l *Log) rotate() error {
	if l.maxSize == 0 {
		l.maxSize = maxFileSize
	}
	if info, _ := os.Stat(l.path(0)); info == nil || info.Size() < l.maxSize {
		return nil
	}
	for age := oldFiles; age > 0; age-- {
		if err := os.Rename(l.path(age-1), l.path(age)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Latest returns up to n of the newest entries, oldest first.
func (l *Log) Latest(n int) ([]Entry, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entries := []Entry{}
	for age := 0; age <= oldFiles && len(entries) < n; age++ {
		older, err := read(l.path(age))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		entries = append(older, entries...)
	}
	return append([]Entry{}, entries[max(len(entries)-n, 0):]...), nil
}

func read(path string) ([]Entry, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	var entries []Entry
	lines := bufio.NewScanner(file)
	for lines.Scan() {
		var e Entry
		if json.Unmarshal(lines.Bytes(), &e) == nil { // a torn line was never confirmed
			entries = append(entries, e)
		}
	}
	return entries, lines.Err()
}
