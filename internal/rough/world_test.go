package rough

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"testing/synctest"
	"time"
)

// A world is one run. Only the test's goroutine touches it, except where a
// field says otherwise.
type world struct {
	seed   uint64
	chance *rand.Rand
	began  time.Time
	agenda agenda
	serial int
	fault  *fault

	net    *network
	ladder ladder
	site   *site

	groups    []*group
	people    []*person
	terminals []*terminal
	core      *core
	partner   *partner
	policy    *policyFunction // nil in most runs, since HTTP/2 is slow
	bursts    []*burst
}

// A fault is the first rule that a run broke.
type fault struct {
	rule    string
	detail  string
	parties []string // whose packets the short ladder shows
}

func (w *world) fail(rule string, parties []string, format string, values ...any) {
	if w.fault == nil {
		w.fault = &fault{rule, fmt.Sprintf(format, values...), parties}
	}
}

// An appointment is something that a peer will do.
type appointment struct {
	when   time.Time
	serial int
	do     func()
}

func (a *appointment) cancel() {
	if a != nil {
		a.do = nil
	}
}

type agenda []*appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(*appointment)) }

func (a agenda) Less(i, j int) bool {
	if a[i].when.Equal(a[j].when) {
		return a[i].serial < a[j].serial
	}
	return a[i].when.Before(a[j].when)
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

func (w *world) after(d time.Duration, do func()) *appointment {
	w.serial++
	a := &appointment{time.Now().Add(d), w.serial, do}
	heap.Push(&w.agenda, a)
	return a
}

// pass lets that much time go by, or less if a rule is broken.
func (w *world) pass(d time.Duration) { w.until(d, func() bool { return false }) }

// until runs the world until the condition holds, and reports whether it did so in time.
func (w *world) until(patience time.Duration, holds func() bool) bool {
	over := false
	limit := w.after(patience, func() { over = true })
	defer limit.cancel()
	alarm := time.NewTimer(patience)
	defer alarm.Stop()
	for w.fault == nil && !over {
		synctest.Wait()
		w.net.collect()
		if holds() {
			return true
		}
		w.step(alarm)
	}
	return false
}

// step keeps the next appointment, or else sleeps until it is due or the gateway has sent something.
func (w *world) step(alarm *time.Timer) {
	for w.agenda[0].do == nil {
		heap.Pop(&w.agenda)
	}
	next := w.agenda[0]
	wait := time.Until(next.when)
	if wait <= 0 {
		heap.Pop(&w.agenda)
		next.do()
		return
	}
	alarm.Reset(wait)
	select {
	case <-alarm.C:
	case <-w.net.sent:
	}
}

func (w *world) happens(probability float64) bool { return w.chance.Float64() < probability }

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.chance.Int64N(int64(most-least)+1))
}

func pick[T any](w *world, choices []T) T { return choices[w.chance.IntN(len(choices))] }
