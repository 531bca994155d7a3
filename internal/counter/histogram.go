package counter

import (
	"sync/atomic"
	"time"
)

// Bounds are the upper ends of a histogram's buckets. One more takes the rest.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond, time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 30 * time.Millisecond, 100 * time.Millisecond, 300 * time.Millisecond, time.Second, 3 * time.Second,
}

// A Histogram counts how long something has taken. It is safe for concurrent use and does not allocate.
type Histogram struct {
	counts [len(Bounds) + 1]atomic.Uint64
	sum    atomic.Int64
}

// Observe counts n events that each took that long.
func (h *Histogram) Observe(d time.Duration, n int) {
	i := 0
	for i < len(Bounds) && d > Bounds[i] {
		i++
	}
	h.counts[i].Add(uint64(n))
	h.sum.Add(int64(d) * int64(n))
}

// A Spread is a histogram at one moment.
type Spread struct {
	Counts [len(Bounds) + 1]uint64
	Sum    time.Duration
}

// Count is that of all its events.
func (s Spread) Count() (n uint64) {
	for _, count := range s.Counts {
		n += count
	}
	return n
}

// Since returns what has been added after an earlier moment.
func (s Spread) Since(earlier Spread) Spread {
	for i := range s.Counts {
		s.Counts[i] -= earlier.Counts[i]
	}
	s.Sum -= earlier.Sum
	return s
}

// Within returns the least bound that this share of the events kept to: 0 if
// there were none, and twice the last bound if they kept to none.
func (s Spread) Within(share float64) time.Duration {
	total, n := s.Count(), uint64(0)
	for i, bound := range Bounds {
		if n += s.Counts[i]; total > 0 && float64(n) >= share*float64(total) {
			return bound
		}
	}
	return 2 * Bounds[len(Bounds)-1] * time.Duration(min(total, 1))
}

// Histogram returns the one of that name, making it on first use.
func (s *Set) Histogram(name string) *Histogram {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.histograms == nil {
		s.histograms = map[string]*Histogram{}
	}
	if s.histograms[name] == nil {
		s.histograms[name] = new(Histogram)
	}
	return s.histograms[name]
}

// Spreads returns the current state of each histogram.
func (s *Set) Spreads() map[string]Spread {
	s.mu.Lock()
	defer s.mu.Unlock()
	spreads := map[string]Spread{}
	for name, h := range s.histograms {
		spread := Spread{Sum: time.Duration(h.sum.Load())}
		for i := range h.counts {
			spread.Counts[i] = h.counts[i].Load()
		}
		spreads[name] = spread
	}
	return spreads
}
