package alarm

import (
	"fmt"
	"testing"

	"trunkgate/gateway"
)

func TestEachCallForHelpIsAnAlarmOfItsOwn(t *testing.T) {
	r := newRig()
	b := r.board("a", 0)
	see := func(who, occurrence string) (told string) {
		alarm := gateway.Alarm{Kind: "emergency_call", Source: "group", Severity: "critical", Text: who}
		before := len(r.history)
		b.Observe(r.now, Active, nil, gateway.Incident{Alarm: alarm, Occurrence: occurrence})
		for _, e := range r.history[before:] {
			told += fmt.Sprint(e.Event, " ", e.ID, ";")
		}
		return told
	}
	want(t, see("A", ""), "raised 3;")
	want(t, see("A", "1"), "") // as after an upgrade
	b.Acknowledge(r.now, 3, "op")
	want(t, see("B", "2"), "cleared 3;raised 6;")
	want(t, see("C", "3"), "raised 9;") // B's stands until it is acknowledged
	want(t, see("C", "4"), "cleared 9;raised 12;")
	b.Acknowledge(r.now, 12, "op")
	b = r.board("b", 1)
	want(t, see("C", "4"), "")
}
