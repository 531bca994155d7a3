package rate

import (
	"testing"
	"time"
)

func TestABurstThenTheSteadyRate(t *testing.T) {
	table := Table[string]{Limit: Limit{Every: time.Second, Burst: 3}, Size: 10}
	now, allowed := time.Unix(1000, 0), 0
	for range 100 { // ten seconds
		if table.Take("a", now) {
			allowed++
		}
		now = now.Add(100 * time.Millisecond)
	}
	if allowed != 12 || !table.Allows("b", now) {
		t.Fatalf("allowed %d, want 12, and another key must be unaffected", allowed)
	}
}

func TestATableStaysBoundedAndRemembersABusyKey(t *testing.T) {
	table := Table[int]{Limit: Limit{Every: time.Hour, Burst: 1}, Size: 10}
	now := time.Unix(1000, 0)
	table.Take(-1, now)
	for key := range 1000 {
		table.Take(key, now)
		if table.Take(-1, now) || len(table.young)+len(table.old) > 20 {
			t.Fatalf("after %d keys: %d kept, or the busy key was forgotten", key, len(table.young)+len(table.old))
		}
	}
}
