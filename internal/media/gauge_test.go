package media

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
		e := newRig(NVOC, false).engine
		g, now := &e.workers[0].gauge, e.epoch
		g.streams = [3]int{1000, 1000, 1000}
		for turn := range 1000 {
			took := c.each
			if turn == 500 {
				took += c.stall
			}
			g.worked(e.epoch, now, took, 1000+turn*c.added)
			now = now.Add(max(took, time.Millisecond))
		}
		if e.Congested() != c.want {
			t.Errorf("%s: congested is not %v", name, c.want)
		}
	}
}
