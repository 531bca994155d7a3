package journal

import (
	"os"
	"time"
)

const tidyEvery = time.Minute

// SetLimits changes them, and applies them soon.
func (j *Journal[T]) SetLimits(limits Limits) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if limits != j.limits {
		j.limits, j.floor = limits, "" // the other box may still have what is wanted now
		nudge(j.untidy)
	}
}

func (j *Journal[T]) keepTidy() {
	tidying, counting := time.NewTicker(tidyEvery), time.NewTicker(stockEvery)
	defer tidying.Stop()
	defer counting.Stop()
	j.tidy()
	for {
		select {
		case <-j.untidy:
			j.tidy()
		case <-tidying.C:
			j.tidy()
		case <-counting.C:
			j.tidying.Lock()
			j.takeStock()
			j.tidying.Unlock()
		case <-j.closed:
			return
		}
	}
}

// tidy indexes what has grown, and drops the oldest segments that are past a limit.
func (j *Journal[T]) tidy() {
	j.tidying.Lock()
	defer j.tidying.Unlock()
	j.takeStock()
	j.mu.Lock()
	limits := j.limits
	j.mu.Unlock()
	parts := j.parts()
	headers, total := make([]header, len(parts)), int64(0)
	for i, p := range parts {
		select {
		case <-j.closed:
			return
		default:
		}
		var err error
		if headers[i], err = j.verify(p, false); gone(err) {
			j.forget(p.segment)
		}
		p.indexing.Lock()
		j.saveIndex(p.segment)
		p.indexing.Unlock()
		total += p.size + headers[i].size()
	}
	expired := j.calendar.date(time.Now()).Add(-limits.Keep).UnixNano()
	for i, p := range parts {
		// The room of a segment with its index is left for what is being written.
		h := headers[i]
		old, crowded := (h.Rows > 0 || h.Sealed > 0) && h.Last < expired, total > limits.MaxBytes-2*segmentSize && i < len(parts)-1
		if (old || crowded) && j.drop(p) {
			if total -= p.size + h.size(); !old {
				j.displaced.Add(int(h.Rows))
				j.mu.Lock()
				j.crowded = time.Now()
				j.mu.Unlock()
			}
		}
	}
}

func (j *Journal[T]) forget(s *segment) {
	j.mu.Lock()
	defer j.mu.Unlock()
	delete(j.segments, s.name)
}

// drop spares a segment that has grown since it was judged.
func (j *Journal[T]) drop(p part) bool {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.copying.Lock()
	defer j.copying.Unlock()
	if p.segment.size != p.size {
		return false
	}
	if j.current == p.segment {
		j.current = nil
	}
	j.forget(p.segment)
	delete(j.stock.names, p.name)
	j.saveList()
	j.mu.Lock()
	j.floor = max(j.floor, p.name)
	j.mu.Unlock()
	p.indexing.Lock()
	defer p.indexing.Unlock()
	_ = os.Remove(j.path(p.name + indexSuffix))
	if err := os.Remove(j.path(p.name)); err != nil && !gone(err) {
		j.log.Error("cannot remove old entries", "error", err)
	}
	return true
}
