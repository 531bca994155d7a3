package mcx

import (
	"testing"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/mcx/mcpt"
)

func TestANoticeThatWasOvertakenIsDropped(t *testing.T) {
	var order noticeOrder
	now := time.Unix(1000, 0)
	for i, step := range []struct {
		number    uint16
		after     time.Duration
		overtaken bool
	}{
		{number: 65535},
		{number: 1},
		{number: 0, overtaken: true},
		{number: 65535, overtaken: true},
		{number: 1},                         // a repeat
		{number: 0, after: 2 * time.Second}, // a server that counts afresh
	} {
		now = now.Add(step.after)
		idle := mcpt.Message{Type: mcpt.Idle}.WithNumber(mcpt.Sequence, step.number)
		if got := order.overtaken(idle, now); got != step.overtaken {
			t.Errorf("step %d: number %d overtaken is %t", i, step.number, got)
		}
	}
}

func TestOnlyATakenFloorIsQueuedFor(t *testing.T) {
	for cause, want := range map[uint16]floor.Reason{
		1: floor.Busy, 2: floor.HomeFailed, 3: floor.NotAllowed, 4: floor.TooSoon,
		5: floor.NotAllowed, 6: floor.HomeFailed, 255: floor.HomeFailed,
	} {
		if got := denialFor(cause); got != want {
			t.Errorf("cause %d: got reason %d, want %d", cause, got, want)
		}
	}
}
