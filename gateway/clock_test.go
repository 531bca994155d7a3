package gateway

import (
	"testing"
	"time"
)

func TestStoredTimesAreMovedToOurClock(t *testing.T) {
	now := time.Date(2026, 12, 1, 8, 0, 0, 0, time.UTC)
	for name, c := range map[string]struct {
		stored     time.Time
		skew, want time.Duration
	}{
		"a sound clock":              {now.Add(-time.Minute), 0, 0},
		"no stored time":             {time.Time{}, 0, 0},
		"a delayed pulse":            {now, -2 * time.Second, 0},
		"a clock that has gone back": {now.Add(time.Hour), 0, -time.Hour},
		"the other box is ahead":     {now.Add(time.Hour - time.Second), time.Hour, -time.Hour},
		"the other box is behind":    {now.Add(-time.Hour), -time.Hour, time.Hour},
	} {
		if got := clockShift(now, c.stored, c.skew); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
	const rest = `,"never":"0001-01-01T00:00:00Z","name":"at \"2026-12-01T08:00:00Z\""}`
	got := shiftTimes([]byte(`{"due":["2026-12-01T16:00:00.5+08:00"]`+rest), -time.Hour)
	if want := `{"due":["2026-12-01T15:00:00.5+08:00"]` + rest; string(got) != want {
		t.Errorf("got %s", got)
	}
}
