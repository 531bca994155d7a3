package rate

import (
	"testing"
	"time"
)

func TestCongestionIsLastingWorkOrWorkThatIsOnItsWay(t *testing.T) {
	const us = time.Microsecond
	for name, c := range map[string]struct {
		each, stall time.Duration // of each millisecond's turn, and of one of them
		added       int           // to 1,000 streams, each millisecond
		want        bool
	}{
		"steady":                {700 * us, 0, 0, false},
		"one stall":             {300 * us, 2 * time.Second, 0, false},
		"too much":              {800 * us, 0, 0, true},
		"growing":               {700 * us, 0, 1, true},
		"growing from a little": {100 * us, 0, 100, false},
	} {
		g, now := Gauge{streams: [3]int{1000, 1000, 1000}}, time.Now()
		for turn := range 1000 {
			took := c.each
			if turn == 500 {
				took += c.stall
			}
			g.Worked(now, took, 1000+turn*c.added)
			now = now.Add(max(took, time.Millisecond))
		}
		if g.Congested(now) != c.want || g.Congested(now.Add(time.Second)) {
			t.Errorf("%s: congested is not %v, or does not pass", name, c.want)
		}
	}
}
