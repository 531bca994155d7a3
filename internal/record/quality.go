package record

import (
	"fmt"
	"math"
	"time"
)

// Quality is how a leg's media fared. A direction of which nothing is known is left out.
type Quality struct {
	// Inbound is what the gateway measured of the packets from the party.
	Inbound Reception `json:"inbound,omitzero"`
	// Outbound is what the party's RTCP reported of the packets to it.
	Outbound Reception `json:"outbound,omitzero"`
}

// Reception is the loss and jitter in one direction.
type Reception struct {
	Expected    uint64  `json:"packets_expected"`
	Lost        uint64  `json:"packets_lost"`
	LossPercent float64 `json:"loss_percent"`
	// Jitter is the highest that the estimate of RFC 3550 6.4.1 was, in milliseconds.
	Jitter float64 `json:"jitter_ms"`
}

// NewReception rounds the figures to two decimal places. Without expected packets it returns the zero value.
func NewReception(expected, lost uint64, jitter time.Duration) Reception {
	if expected == 0 {
		return Reception{}
	}
	round := func(value float64) float64 { return math.Round(100*value) / 100 }
	return Reception{
		Expected: expected, Lost: lost,
		LossPercent: round(100 * float64(lost) / float64(expected)),
		Jitter:      round(jitter.Seconds() * 1000),
	}
}

// String is empty if nothing is known.
func (r Reception) String() string {
	if r.Expected == 0 {
		return ""
	}
	return fmt.Sprintf("%d of %d lost (%g%%), jitter %g ms", r.Lost, r.Expected, r.LossPercent, r.Jitter)
}
