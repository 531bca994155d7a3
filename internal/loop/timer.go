package loop

import "time"

// A Timer is a function waiting for its time. It belongs to its loop, so a
// stopped timer never fires.
type Timer struct {
	loop  *Loop
	index int // in the heap; -1 once fired or stopped
	f     func()
}

// After runs f on the loop once d has passed.
func (l *Loop) After(d time.Duration, f func()) *Timer {
	const longest = 100 * 365 * 24 * time.Hour // so that the sum cannot overflow
	l.serial++
	t := &Timer{loop: l, f: f}
	l.timers.add(slot{l.now.Sub(l.began) + min(max(d, 0), longest), l.serial, t})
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
		t.loop.timers.remove(t.index)
		t.index, t.f = -1, nil
	}
}

// due returns when the first timer is. There must be one.
func (l *Loop) due() time.Time { return l.began.Add(l.timers[0].when) }

func (l *Loop) popTimer() func() {
	t := l.timers[0].timer
	f := t.f
	t.Stop()
	return f
}
