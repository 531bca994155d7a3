package media

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	gaugeTime = 250 * time.Millisecond
	// A worker is congested if it would work for more than congestedShare of its time once the
	// streams that are being set up have begun. Below loadedShare that forecast would rest on too little.
	congestedShare, loadedShare = 0.75, 0.4
)

// A gauge follows the share of its time that a worker works.
type gauge struct {
	busy    time.Duration
	since   time.Time
	streams [3]int // at the ends of the last periods, oldest first

	congested atomic.Int64 // when it last was, since the engine's epoch
}

// worked counts a turn, during which the worker had that many streams.
func (g *gauge) worked(epoch, woke time.Time, took time.Duration, streams int) {
	g.busy += min(took, gaugeTime/10) // one stall of the machine is no congestion
	now := woke.Add(took)
	if passed := now.Sub(g.since); passed >= gaugeTime {
		g.streams = [3]int{g.streams[1], g.streams[2], streams}
		share, growth := float64(g.busy)/float64(passed), max(float64(streams)/float64(max(g.streams[0], 1)), 1)
		if share > loadedShare && share*growth > congestedShare {
			g.congested.Store(int64(now.Sub(epoch)))
		}
		g.busy, g.since = 0, now
	}
}

// Congested reports whether a worker has lately had too little time to spare for more calls.
func (e *Engine) Congested() bool {
	return slices.ContainsFunc(e.workers, func(w *worker) bool {
		at := time.Duration(w.gauge.congested.Load())
		return at != 0 && time.Since(e.epoch)-at < 4*gaugeTime
	})
}
