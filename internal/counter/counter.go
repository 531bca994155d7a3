// Package counter names and holds the daemon's event counts.
package counter

import (
	"strings"
	"sync"
	"sync/atomic"
)

// A Counter only goes up. It is safe for concurrent use and does not allocate.
type Counter struct{ n atomic.Uint64 }

// Inc counts one event.
func (c *Counter) Inc() { c.n.Add(1) }

// Add counts n events.
func (c *Counter) Add(n int) { c.n.Add(uint64(n)) }

// A Set holds counters by name. Its zero value is ready for concurrent use.
// Names are public interface: docs/operations.md lists every one.
type Set struct {
	mu         sync.Mutex
	byName     map[string]*Counter
	histograms map[string]*Histogram
}

// Counter returns the counter of that name, making it on first use. Owners
// fetch theirs when they start, so that a count of zero is listed too.
func (s *Set) Counter(name string) *Counter {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byName == nil {
		s.byName = map[string]*Counter{}
	}
	if s.byName[name] == nil {
		s.byName[name] = new(Counter)
	}
	return s.byName[name]
}

// Values returns the current counts.
func (s *Set) Values() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := make(map[string]uint64, len(s.byName))
	for name, c := range s.byName {
		values[name] = c.n.Load()
	}
	return values
}

// Drop takes apart the name of a counter of drops, and reports whether it is one.
func Drop(name string) (where, cause string, is bool) { return strings.Cut(name, "_dropped_") }
