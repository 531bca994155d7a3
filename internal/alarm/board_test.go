package alarm

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
)

// A rig is some members on one fake clock, with one history.
type rig struct {
	now     time.Time
	history []Event
	read    int
}

func (r *rig) board(name string, seat uint32) *Board {
	b := &Board{Box: name, Seat: seat, Seats: 3, Dropped: &counter.Counter{}, Tell: func(e Event) { r.history = append(r.history, e) }}
	b.Learn(r.history)
	return b
}

// step lets time pass and a member look, and returns what has happened since the last step.
func (r *rig) step(d time.Duration, b *Board, role Role, kinds ...string) string {
	var faults []gateway.Alarm
	for _, kind := range kinds {
		faults = append(faults, gateway.Alarm{Kind: kind, Source: "x", Severity: "major"})
	}
	r.now = r.now.Add(d)
	b.Learn(r.history)
	b.Observe(r.now, role, faults)
	var told []string
	for _, e := range r.history[r.read:] {
		told = append(told, fmt.Sprint(e.Event, " ", e.ID))
	}
	r.read = len(r.history)
	return strings.Join(told, ", ")
}

func want(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func newRig() *rig { return &rig{now: time.Unix(1_800_000_000, 0)} }

const s = time.Second

func TestAFlappingFaultStandsUntilItHasBeenAwayAMinute(t *testing.T) {
	r := newRig()
	a := r.board("a", 0)
	for _, id := range []string{"3", "6"} {
		want(t, r.step(s, a, Active, "core_down"), "raised "+id)
		want(t, r.step(s, a, Active), "cleared "+id)
	}
	want(t, r.step(s, a, Active, "core_down"), "raised 9")
	for range 100 {
		want(t, r.step(30*s, a, Active)+r.step(s, a, Active, "core_down"), "")
	}
	want(t, fmt.Sprint(a.Standing()[0].Flapping), "true")
	want(t, r.step(59*s, a, Active), "")
	want(t, r.step(s, a, Active), "cleared 9")
	want(t, r.step(s, a, Active, "core_down")+r.step(s, a, Active), "raised 12cleared 12")
	for range 5 { // a call for help is never damped
		if got := r.step(s, a, Active, "emergency_alert") + r.step(s, a, Active); !strings.Contains(got, "cleared") {
			t.Fatal(got)
		}
	}
}

func TestABriefLossIsNoAlarmAndABriefEmergencyWaitsToBeSeen(t *testing.T) {
	r := newRig()
	a := r.board("a", 0)
	want(t, r.step(s, a, Active, "standby_lost")+r.step(s/2, a, Active)+r.step(s/2, a, Active, "standby_lost"), "")
	want(t, r.step(s, a, Active, "standby_lost", "emergency_call"), "raised 3, raised 6")
	want(t, r.step(10*time.Minute, a, Active), "cleared 3")
	a.Acknowledge(r.now, 6, "王")
	want(t, r.step(0, a, Active), "acknowledged 6, cleared 6")
}

func TestTheNewActiveBoxInheritsAlarmsWithTheirAcknowledgements(t *testing.T) {
	r := newRig()
	a, b := r.board("a", 0), r.board("b", 1)
	want(t, r.step(s, a, Active, "core_down", "peer_down", "disk_low"), "raised 3, raised 6, raised 9")
	a.Acknowledge(r.now, 3, "王")
	want(t, r.step(time.Hour, b, Passive, "clock_skew"), "acknowledged 3")
	want(t, r.step(s, b, Active), "") // a has died, and b's heartbeats have not yet timed out
	want(t, r.step(15*s, b, Active, "core_down"), "")
	want(t, r.step(5*s, b, Active, "core_down"), "cleared 6")
	want(t, fmt.Sprint(len(b.Standing()), b.Standing()[0].AcknowledgedBy), "2王")
	a = r.board("a", 0) // only it can tell that its disk has been mended
	want(t, r.step(s, a, Passive)+r.step(20*s, a, Passive), "cleared 9")
	want(t, r.step(s, b, Active), "cleared 3")
}

func TestTheListIsBoundedButHasRoomForEmergencies(t *testing.T) {
	r, counters := newRig(), &counter.Set{}
	a := r.board("a", 0)
	a.Dropped = counters.Counter("dropped")
	var faults []gateway.Alarm
	for n := range maxStanding + 7 {
		faults = append(faults, gateway.Alarm{Kind: "link_quiet", Source: fmt.Sprint(n), Severity: "major"})
	}
	faults = append(faults, gateway.Alarm{Kind: "emergency_call", Severity: "critical"})
	a.Observe(r.now, Active, faults)
	a.Observe(r.now.Add(s), Active, faults)
	want(t, fmt.Sprint(len(a.Standing()), a.Standing()[0].Kind, counters.Values()), "5001emergency_callmap[dropped:7]")
}

func TestEveryAlarmClearsInTheEndWhateverThePairGoesThrough(t *testing.T) {
	_ = flag.Set("rapid.seed", "1")
	rapid.Check(t, func(t *rapid.T) {
		r := newRig()
		boards := []*Board{r.board("a", 0), r.board("b", 1)}
		for range 40 {
			n := rapid.IntRange(0, 1).Draw(t, "member")
			if rapid.IntRange(0, 5).Draw(t, "restart") == 0 {
				boards[n] = r.board(boards[n].Box, uint32(n))
			}
			kinds := rapid.SliceOfN(rapid.SampledFrom([]string{"core_down", "disk_low", "takeover", "standby_lost"}), 0, 3).Draw(t, "faults")
			r.step(time.Duration(rapid.IntRange(0, 30).Draw(t, "seconds"))*s, boards[n], Role(rapid.IntRange(0, 2).Draw(t, "role")), kinds...)
		}
		for range 3 {
			r.step(time.Hour, boards[0], Active)
			r.step(0, boards[1], Passive)
		}
		counts := map[uint32][]string{}
		for _, e := range r.history {
			counts[e.ID] = append(counts[e.ID], e.Event)
		}
		for id, events := range counts {
			if !slices.Equal(events, []string{Raised, Cleared}) || len(boards[0].Standing())+len(boards[1].Standing()) > 0 {
				t.Fatalf("alarm %d was %v", id, events)
			}
		}
	})
}

func TestEachKindIsWordedInBothLanguagesAndInTheManual(t *testing.T) {
	manual, _ := os.ReadFile("../../docs/monitoring.md")
	for name, kind := range Kinds {
		if slices.Contains([]string{kind.English.Title, kind.English.Advice, kind.Chinese.Title, kind.Chinese.Advice}, "") || !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("%s is not fully described", name)
		}
	}
}
