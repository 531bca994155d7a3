package rate

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	gaugeTime = 250 * time.Millisecond
	// Below loadedShare of a worker's time, a forecast would rest on too little.
	loadedShare = 0.4
)

// epoch turns the monotonic clock into a number.
var epoch = time.Now()

// A Gauge follows the share of its time that a worker works. Only the worker calls Worked.
type Gauge struct {
	busy    time.Duration
	since   time.Time
	share   float64 // in the last period
	streams [3]int  // at the ends of the last periods, oldest first

	each  atomic.Uint64 // one stream's share, as a float's bits
	until atomic.Int64  // when that is out of date, since the epoch
}

// Worked counts a turn, during which the worker had that many streams, or 0 if it cannot tell.
func (g *Gauge) Worked(woke time.Time, took time.Duration, streams int) {
	g.busy += min(took, gaugeTime/10) // one stall of the machine is no congestion
	now := woke.Add(took)
	passed := now.Sub(g.since)
	if passed < gaugeTime {
		return
	}
	share, each := float64(g.busy)/float64(passed), 0.0
	g.streams = [3]int{g.streams[1], g.streams[2], streams}
	// The work is put down to the older streams alone, since the newer may not have begun.
	if mean := (g.share + share) / 2; mean > loadedShare {
		each = mean / float64(max(min(g.streams[0], streams), 1))
	}
	g.each.Store(math.Float64bits(each))
	g.until.Store(int64(now.Sub(epoch) + 4*gaugeTime))
	g.busy, g.since, g.share = 0, now, share
}

// Forecast returns the share of its time that the worker would need for that many streams, or 0 while it has little to do.
func (g *Gauge) Forecast(now time.Time, streams int) float64 {
	if now.Sub(epoch) >= time.Duration(g.until.Load()) {
		return 0
	}
	return math.Float64frombits(g.each.Load()) * float64(max(streams, 1))
}
