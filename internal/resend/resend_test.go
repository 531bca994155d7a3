package resend

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"trunkgate/internal/loop"
)

func TestAMessageIsRepeatedUntilItIsAnsweredReplacedOrGivenUp(t *testing.T) {
	l := loop.NewManual(time.Unix(0, 0))
	var set Set
	var events []string
	start := func(name string, talker uint32, release bool) {
		note := func(what string) func() {
			return func() { events = append(events, fmt.Sprint(what, l.Now().Unix())) }
		}
		set.Start(l, &Message{Talker: talker, Release: release, Tries: 3, Every: time.Second, Send: note(name), Unanswered: note("!" + name)})
	}
	start("a", 1, false)
	start("b", 2, false)
	start("c", 3, false)
	l.Advance(time.Second)
	start("B", 2, true)
	set.Stop(func(talker uint32, release bool) bool { return talker != 1 && !release })
	if !set.Releasing(2) || set.Releasing(1) || set.Releasing(3) {
		t.Error("only talker 2 is releasing")
	}
	l.Advance(time.Minute)
	if got, want := strings.Join(events, " "), "a0 b0 c0 a1 b1 c1 B1 a2 B2 !a3 B3"; got != want || set.Releasing(2) || l.Timers() != 0 {
		t.Errorf("got %s with %d timers left, want %s", got, l.Timers(), want)
	}
}
