package rate

import (
	"math"
	"testing"
	"time"
)

func TestAForecastScalesLastingWorkToTheStreamsThatAreOpen(t *testing.T) {
	const us = time.Microsecond
	for name, c := range map[string]struct {
		each, spell, stall time.Duration // of each millisecond's turn, of those in the last period, and of one of them
		added              int           // to 1,000 streams, each millisecond
		asked              int
		want               float64
	}{
		"steady":                {700 * us, 0, 0, 0, 1000, 0.7},
		"a burst of calls":      {700 * us, 0, 0, 0, 1500, 1.05},
		"calls have ended":      {900 * us, 0, 0, 0, 500, 0.45},
		"one stall":             {300 * us, 0, 2 * time.Second, 0, 1000, 0},
		"one slow period":       {700 * us, 200 * us, 0, 0, 1000, 0.8},
		"growing":               {600 * us, 0, 0, 1, 2000, 0.8},
		"growing from a little": {100 * us, 0, 0, 100, 100_000, 0},
	} {
		now := time.Now()
		g := Gauge{since: now}
		for turn := range 1001 {
			took := c.each
			if turn >= 750 {
				took += c.spell
			}
			if turn == 1000 {
				took += c.stall
			}
			g.Worked(now, took, 1000+turn*c.added)
			now = now.Add(max(took, time.Millisecond))
		}
		if got, later := g.Forecast(now, c.asked), g.Forecast(now.Add(time.Second), c.asked); math.Abs(got-c.want) > 0.01 || later != 0 {
			t.Errorf("%s: %.2f and then %.2f, want %.2f and then 0", name, got, later, c.want)
		}
	}
}
