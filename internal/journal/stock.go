package journal

import (
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"trunkgate/internal/textfile"
)

// An index shows that its segment is gone, but nothing in a directory can show that both are, or the directory
// itself. So a list of the segments is kept beside it. Removing the list accepts a loss.

const (
	listSuffix = ".files"
	stockEvery = 2 * time.Second
)

// A stock is what a journal should hold.
type stock struct {
	names map[string]bool
	saved bool // the list has been on disk, so that its absence means something
}

func readList(dir string) []string {
	text, _ := os.ReadFile(dir + listSuffix) // Without a list, nothing is known to be missing.
	return slices.DeleteFunc(strings.Fields(string(text)), func(name string) bool {
		return !segmentName.MatchString(name)
	})
}

func vanished(path string) bool {
	_, errFile := os.Stat(path)
	if !gone(errFile) {
		return false
	}
	_, errIndex := os.Stat(path + indexSuffix)
	return gone(errIndex)
}

func lossOf(dir string, missing []string) error {
	if len(missing) == 0 {
		return nil
	}
	const text = "%s has lost %d of its files, the oldest being %s. In a pair they come back from the other box, " +
		"if that has them. Otherwise put copies back while the daemon is stopped, or accept the loss by removing %s"
	return fmt.Errorf(text, dir, len(missing), slices.Min(missing), dir+listSuffix)
}

// Missing says which segments have been removed from a journal's directory, if any have. The journal may be in use.
func Missing(dir string) error {
	missing := slices.DeleteFunc(readList(dir), func(name string) bool { return !vanished(filepath.Join(dir, name)) })
	still := readList(dir) // A running daemon strikes a segment off before it drops it.
	return lossOf(dir, slices.DeleteFunc(missing, func(name string) bool { return !slices.Contains(still, name) }))
}

// takeStock compares the directory with the list, and brings that up to date. It needs the tidying lock.
func (j *Journal[T]) takeStock() {
	if j.stock.saved && !exists(j.dir+listSuffix) {
		j.stock = stock{names: map[string]bool{}}
	}
	j.mu.Lock()
	held, floor := maps.Clone(j.segments), j.floor
	for name, s := range held {
		j.stock.names[name] = true
		if s.damaged { // It is reported already, and moving it away accepts that.
			delete(j.stock.names, name)
		}
	}
	j.mu.Unlock()
	var missing []string
	for name := range j.stock.names {
		switch {
		case exists(j.path(name)):
		case !vanished(j.path(name)):
			if held[name] != nil {
				nudge(j.untidy) // which finds the index without its segment
			}
		case name <= floor: // Its time would be over by now.
			delete(j.stock.names, name)
		default:
			missing = append(missing, name)
		}
	}
	j.noteMissing(missing)
	j.saveList()
}

func (j *Journal[T]) noteMissing(missing []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, name := range missing {
		delete(j.segments, name)
	}
	if len(missing) > len(j.missing) {
		j.log.Error("a journal's files have been removed", "directory", j.dir, "files", len(missing))
		close(j.wanting)
		j.wanting = make(chan struct{})
	}
	j.missing = missing
}

// saveList needs the tidying lock. After a failure, the next stocktaking tries again.
func (j *Journal[T]) saveList() {
	names := slices.Sorted(maps.Keys(j.stock.names))
	if slices.Equal(names, readList(j.dir)) {
		j.stock.saved = len(names) > 0
		return
	}
	err := textfile.Replace(j.dir+listSuffix, func(w io.Writer) error {
		_, err := io.WriteString(w, strings.Join(names, "\n")+"\n")
		return err
	})
	j.stock.saved = j.stock.saved || err == nil
}
