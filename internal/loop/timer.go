package loop

import (
	"container/heap"
	"time"
)

// A Timer is a function waiting for its time. It belongs to its loop, so a
// stopped timer never fires.
type Timer struct {
	loop   *Loop
	when   time.Time
	serial uint64 // orders timers that are due at the same time
	index  int    // in the heap; -1 once fired or stopped
	f      func()
}

// After runs f on the loop once d has passed.
func (l *Loop) After(d time.Duration, f func()) *Timer {
	l.serial++
	t := &Timer{loop: l, when: l.now.Add(max(d, 0)), serial: l.serial, f: f}
	heap.Push(&l.timers, t)
	return t
}

// Eventually is After for tidying up. It may be a tenth of a second late, so that many share one waking.
func (l *Loop) Eventually(d time.Duration, f func()) *Timer {
	const grain = 100 * time.Millisecond
	if d < 20*grain {
		return l.After(d, f)
	}
	return l.After(d+(grain-(l.now.Sub(l.began)+d)%grain)%grain, f)
}

// At runs f on the loop at the given time, or at once if that has passed.
func (l *Loop) At(when time.Time, f func()) *Timer { return l.After(when.Sub(l.now), f) }

// Timers is the number of timers waiting.
func (l *Loop) Timers() int { return len(l.timers) }

// Stop cancels the timer. A nil, fired or stopped timer is left alone.
func (t *Timer) Stop() {
	if t != nil && t.index >= 0 {
		heap.Remove(&t.loop.timers, t.index)
		t.f = nil
	}
}

func (l *Loop) popTimer() func() {
	t := l.timers[0]
	f := t.f
	t.Stop()
	return f
}

type timerHeap []*Timer

func (h *timerHeap) Len() int { return len(*h) }

func (h *timerHeap) Less(i, j int) bool {
	a, b := (*h)[i], (*h)[j]
	if a.when.Equal(b.when) {
		return a.serial < b.serial
	}
	return a.when.Before(b.when)
}

func (h *timerHeap) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].index, s[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.index = nil, -1
	*h = (*h)[:last]
	return t
}
