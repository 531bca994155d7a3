package counter

import (
	"testing"
	"time"
)

func TestPercentilesAreTheBoundsThatEventsKeptTo(t *testing.T) {
	var set Set
	h := set.Histogram("h")
	h.Observe(time.Minute, 1)
	before := set.Spreads()["h"]
	h.Observe(time.Millisecond, 95)
	h.Observe(11*time.Millisecond, 5)
	s := set.Spreads()["h"].Since(before)
	got := [...]time.Duration{s.Within(0.95), s.Within(0.99), s.Sum, before.Within(0.5), Spread{}.Within(0.5)}
	if want := [...]time.Duration{time.Millisecond, 30 * time.Millisecond, 150 * time.Millisecond, 6 * time.Second, 0}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
