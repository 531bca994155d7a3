package daemon

import (
	"testing"
	"time"
)

func TestSharedBootsGrowIfEitherTheStoreOrTheClockIsRight(t *testing.T) {
	now := time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)
	seen := nextBoots(0, now)
	for name, next := range map[string]uint32{
		"in the same minute":      nextBoots(seen, now),
		"with the clock at 1970":  nextBoots(seen, time.Unix(0, 0)),
		"with the record missing": nextBoots(0, now.Add(time.Minute)),
	} {
		if next != seen+1 {
			t.Errorf("%s, %d follows %d", name, next, seen)
		}
	}
}
