package rate

import (
	"sync/atomic"
	"time"
)

const (
	gaugeTime = 250 * time.Millisecond
	// A worker is congested if it would work for more than congestedShare of its time once the
	// streams that are being set up have begun. Below loadedShare that forecast would rest on too little.
	congestedShare, loadedShare = 0.75, 0.4
)

// epoch turns the monotonic clock into a number.
var epoch = time.Now()

// A Gauge follows the share of its time that a worker works. Only the worker calls Worked.
type Gauge struct {
	busy    time.Duration
	since   time.Time
	streams [3]int // at the ends of the last periods, oldest first

	congested atomic.Int64 // until when, since the epoch
}

// Worked counts a turn, during which the worker had that many streams, or 0 if it cannot tell.
func (g *Gauge) Worked(woke time.Time, took time.Duration, streams int) {
	g.busy += min(took, gaugeTime/10) // one stall of the machine is no congestion
	now := woke.Add(took)
	if passed := now.Sub(g.since); passed >= gaugeTime {
		g.streams = [3]int{g.streams[1], g.streams[2], streams}
		share, growth := float64(g.busy)/float64(passed), max(float64(streams)/float64(max(g.streams[0], 1)), 1)
		if share > loadedShare && share*growth > congestedShare {
			g.congested.Store(int64(now.Sub(epoch) + 4*gaugeTime))
		}
		g.busy, g.since = 0, now
	}
}

// Congested reports whether the worker has lately had too little time to spare for more.
func (g *Gauge) Congested(now time.Time) bool {
	return now.Sub(epoch) < time.Duration(g.congested.Load())
}
