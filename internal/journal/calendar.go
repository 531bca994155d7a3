package journal

import "time"

const (
	// longSilence is a gap since the newest segment after which the clock is doubted.
	longSilence = 30 * 24 * time.Hour
	// doubtTime is how long a clock that has leapt ahead must stay so before entries go by it.
	doubtTime = 24 * time.Hour
	// leastLeap is a step of the clock that is more than a correction.
	leastLeap = time.Hour
)

// A calendar gives the date by which old entries go. A clock that is wrongly years ahead would remove
// them all at once, so the calendar follows a leap only after an operator has had time to notice it.
type calendar struct {
	// trusted was the date at the moment checked, whose monotonic reading measures the time since.
	trusted, checked time.Time
}

func newCalendar(now time.Time, parts []part) calendar {
	c := calendar{trusted: now.Round(0), checked: now}
	if len(parts) == 0 {
		return c
	}
	const layout = "20060102T150405"
	newest, err := time.Parse(layout, parts[len(parts)-1].name[:len(layout)])
	if err == nil && now.Sub(newest) > longSilence {
		c.trusted = newest
	}
	return c
}

func (c *calendar) date(now time.Time) time.Time {
	passed := now.Sub(c.checked)
	expected := c.trusted.Add(passed)
	if now.Round(0).Sub(expected) > leastLeap && passed < doubtTime {
		return expected
	}
	c.trusted, c.checked = now.Round(0), now
	return now
}
