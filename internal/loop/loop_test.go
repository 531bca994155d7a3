package loop

import (
	"log/slog"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trunkgate/internal/counter"
)

func TestTimersFireInOrderAtTheirOwnTime(t *testing.T) {
	start := time.Unix(0, 0)
	l := NewManual(start)
	var fired []time.Duration
	note := func() { fired = append(fired, l.Now().Sub(start)) }
	l.After(3*time.Second, note)
	l.After(time.Second, func() { note(); l.After(time.Second, note) })
	l.After(1500*time.Millisecond, note).Stop()
	l.After(time.Minute, note)
	l.Advance(10 * time.Second)
	if want := []time.Duration{time.Second, 2 * time.Second, 3 * time.Second}; !slices.Equal(fired, want) || l.Timers() != 1 {
		t.Fatalf("fired at %v with %d left, want %v with 1 left", fired, l.Timers(), want)
	}
}

func TestAnyTimersThatAreNotStoppedFireByTimeAndThenByAge(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := NewManual(time.Unix(0, 0))
		delays := rapid.SliceOfN(rapid.IntRange(0, 40), 30, 300).Draw(t, "delays")
		var timers []*Timer
		var fired, want []int
		for i, delay := range delays {
			timers, want = append(timers, l.After(time.Duration(delay), func() { fired = append(fired, i) })), append(want, i)
			if stopped := rapid.IntRange(0, 2*i).Draw(t, "stopped"); stopped <= i {
				timers[stopped].Stop()
				want = slices.DeleteFunc(want, func(n int) bool { return n == stopped })
			}
		}
		l.After(math.MaxInt64, func() { t.Error("a timer for never has fired") })
		slices.SortStableFunc(want, func(a, b int) int { return delays[a] - delays[b] })
		if l.Advance(time.Hour); !slices.Equal(fired, want) {
			t.Fatalf("fired %v, want %v", fired, want)
		}
	})
}

func TestTimersThatFallDueTogetherLetUrgentWorkThrough(t *testing.T) {
	const timers = 10_000
	l := Start(slog.New(slog.DiscardHandler), new(counter.Set))
	defer l.Stop()
	fired, seen := 0, make(chan int)
	l.Do(func() {
		l.After(0, func() { l.PostUrgent(func() { seen <- fired }) })
		for range timers {
			l.After(0, func() { fired++ })
		}
	})
	if n := <-seen; n == timers {
		t.Error("it waited for them all")
	}
}

func TestAPanicIsCountedAndTheLoopGoesOn(t *testing.T) {
	var counters counter.Set
	l := Start(slog.New(slog.DiscardHandler), &counters)
	l.Post(func() { panic("fault") })
	fired := make(chan struct{})
	l.Do(func() { l.After(time.Millisecond, func() { close(fired) }) })
	<-fired
	l.Stop()
	if got := counters.Values()["control_panics"]; got != 1 {
		t.Errorf("control_panics = %d, want 1", got)
	}
	if l.Do(func() {}) {
		t.Error("Do ran on a stopped loop")
	}
}

func TestAFloodIsDroppedAndUrgentWorkGoesFirst(t *testing.T) {
	var counters counter.Set
	l := Start(slog.New(slog.DiscardHandler), &counters)
	defer l.Stop()
	ran, ahead := 0, -1
	l.Do(func() {
		for range QueueLength + 5 {
			l.Post(func() { ran++ })
		}
		l.PostUrgent(func() { ahead = ran })
	})
	l.Do(func() {})
	if dropped := counters.Values()["control_dropped_queue_full"]; dropped != 5 || ran != QueueLength || ahead != 0 {
		t.Fatalf("dropped %d, ran %d, %d ahead of the urgent one; want 5, %d, 0", dropped, ran, ahead, QueueLength)
	}
}
