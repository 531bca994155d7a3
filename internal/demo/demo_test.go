package demo

import (
	"strings"
	"testing"
	"time"

	"trunkgate/internal/sim"
)

func TestTheDemoPasses(t *testing.T) {
	var story strings.Builder
	if err := Run(t.Context(), Options{Out: &story}); err != nil || !strings.Contains(story.String(), "scenes passed") {
		t.Fatalf("%v\n%s", err, &story)
	}
}

func TestTheDemoFailsOnOneWrongBit(t *testing.T) {
	flip := func(p sim.Packet) []time.Duration {
		if p.Class == sim.Voice && p.Radio && p.Inbound {
			p.Data[len(p.Data)-1] ^= 1
		}
		return []time.Duration{0}
	}
	var story strings.Builder
	if err := Run(t.Context(), Options{Out: &story, impair: flip}); err == nil || !strings.Contains(err.Error(), "the radio side heard 300 octets that are not") {
		t.Fatalf("%v\n%s", err, &story)
	}
}
