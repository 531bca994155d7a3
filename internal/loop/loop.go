// Package loop runs the control plane: one goroutine that owns all signalling
// state and handles messages and timers one at a time, in order.
package loop

import (
	secure "crypto/rand"
	"log/slog"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"trunkgate/internal/counter"
)

// QueueLength bounds each of the queues. It holds the answers of the
// largest group several times over.
const QueueLength = 16384

// IdleLength bounds that of PostIdle.
const IdleLength = 4096

// timersInARow keeps thousands that fall due together from holding up the queues.
const timersInARow = 64

// A Loop runs functions one at a time. The Posts, Backlog, Do, Await and Stop may be
// called from any goroutine; everything else only from a function that the
// loop is running. Such a function must never block.
type Loop struct {
	urgent, normal, later, idle chan func()
	quit, done                  chan struct{}

	began, now time.Time
	manual     bool
	deferred   []func()
	timers     timerHeap
	serial     uint64
	random     *rand.Rand

	log              *slog.Logger
	overflow, panics *counter.Counter
}

// Start returns a running loop on the real clock.
func Start(log *slog.Logger, counters *counter.Set) *Loop {
	l := newLoop(log, counters)
	go l.run()
	return l
}

// NewManual returns a loop on a fake clock, without a goroutine. The caller's
// goroutine stands in for it and drives it with Advance.
func NewManual(start time.Time) *Loop {
	l := newLoop(slog.Default(), new(counter.Set))
	l.manual, l.began, l.now = true, start, start
	return l
}

func newLoop(log *slog.Logger, counters *counter.Set) *Loop {
	var seed [32]byte
	_, _ = secure.Read(seed[:]) // never fails
	return &Loop{
		random:   rand.New(rand.NewChaCha8(seed)),
		urgent:   make(chan func(), QueueLength),
		normal:   make(chan func(), QueueLength),
		later:    make(chan func(), QueueLength),
		idle:     make(chan func(), IdleLength),
		quit:     make(chan struct{}),
		done:     make(chan struct{}),
		began:    time.Now(),
		log:      log,
		overflow: counters.Counter("control_dropped_queue_full"),
		panics:   counters.Counter("control_panics"),
	}
}

// Now is the time at which the running function began.
func (l *Loop) Now() time.Time { return l.now }

// Random returns the loop's source of chance. Nobody can predict it, but a
// simulation that fixes crypto/rand can replay it.
func (l *Loop) Random() *rand.Rand { return l.random }

// Post queues f. When the queue is full, f is dropped and counted, and Post
// reports false.
func (l *Loop) Post(f func()) bool { return l.offer(l.normal, f) }

// PostUrgent is Post for work that must not wait behind a signalling flood:
// floor control in calls that are already up.
func (l *Loop) PostUrgent(f func()) bool { return l.offer(l.urgent, f) }

// PostLater is Post for new work, which waits until what has been begun is finished.
func (l *Loop) PostLater(f func()) bool { return l.offer(l.later, f) }

// PostIdle is Post for strangers' work, which runs only when no other waits.
func (l *Loop) PostIdle(f func()) bool { return l.offer(l.idle, f) }

// Backlog returns how much waits from PostLater, and from PostIdle.
func (l *Loop) Backlog() (later, idle int) { return len(l.later), len(l.idle) }

func (l *Loop) offer(queue chan func(), f func()) bool {
	select {
	case queue <- f:
		return true
	default:
		l.overflow.Inc()
		return false
	}
}

// Do runs f on the loop and waits for it. It is never dropped, and reports
// false only if the loop has stopped. The loop itself must not call it.
func (l *Loop) Do(f func()) bool {
	if l.manual {
		f()
		return true
	}
	return l.do(l.normal, f)
}

// Await returns once the loop has taken a turn, or stopped. A backlog does not hold it up.
func (l *Loop) Await() { l.do(l.urgent, func() {}) }

func (l *Loop) do(queue chan func(), f func()) bool {
	ran := make(chan struct{})
	select {
	case queue <- func() { defer close(ran); f() }:
	case <-l.done:
		return false
	}
	select {
	case <-ran:
		return true
	case <-l.done:
		return false
	}
}

// Defer runs f once the running function has returned; on a manual loop, at once.
func (l *Loop) Defer(f func()) {
	if l.manual {
		f()
	} else {
		l.deferred = append(l.deferred, f)
	}
}

// Stop ends the loop and waits for it. Queued work and timers are abandoned.
func (l *Loop) Stop() {
	close(l.quit)
	<-l.done
}

// Advance moves a manual loop's clock on by d, running queued work and each
// timer at its own time.
func (l *Loop) Advance(d time.Duration) {
	end := l.now.Add(d)
	for {
		switch {
		case len(l.urgent) > 0:
			(<-l.urgent)()
		case len(l.normal) > 0:
			(<-l.normal)()
		case len(l.later) > 0:
			(<-l.later)()
		case len(l.idle) > 0:
			(<-l.idle)()
		case len(l.timers) > 0 && !l.due().After(end):
			l.now = l.due()
			l.popTimer()()
		default:
			l.now = end
			return
		}
	}
}

func (l *Loop) run() {
	defer close(l.done)
	alarm := time.NewTimer(time.Hour)
	defer alarm.Stop()
	var armed time.Time
	for {
		if len(l.timers) > 0 && !l.due().Equal(armed) {
			armed = l.due()
			alarm.Reset(time.Until(armed))
		}
		later, idle := l.later, l.idle
		if len(l.urgent)+len(l.normal) > 0 {
			later, idle = nil, nil
		} else if len(later) > 0 {
			idle = nil
		}
		select {
		case f := <-l.urgent:
			l.call(f)
		case f := <-later:
			l.call(f)
		case f := <-idle:
			l.call(f)
		case f := <-l.normal:
			// Only what is waiting now goes first, so neither queue starves.
			for range len(l.urgent) {
				l.call(<-l.urgent)
			}
			l.call(f)
		case <-alarm.C:
			armed = time.Time{}
			for n, now := 0, time.Now(); n < timersInARow && len(l.timers) > 0 && !l.due().After(now); n++ {
				l.call(l.popTimer())
			}
		case <-l.quit:
			return
		}
	}
}

// call keeps a fault in one message's handler from taking every call down.
func (l *Loop) call(f func()) {
	defer func() {
		if fault := recover(); fault != nil {
			l.panics.Inc()
			l.log.Error("internal fault", "panic", fault, "stack", string(debug.Stack()))
		}
		for _, f := range l.deferred {
			f()
		}
		l.deferred = l.deferred[:0]
	}()
	l.now = time.Now()
	f()
}
