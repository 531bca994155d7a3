package transmit

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "500")
	os.Exit(m.Run())
}

var start = time.Unix(1e9, 0)

func never(Leg) time.Time { return time.Time{} }

func want(t *testing.T, got []Action, actions ...Action) {
	t.Helper()
	if !slices.Equal(got, actions) {
		t.Fatalf("got %v, want %v", got, actions)
	}
}

// The low-altitude standard's 8.6.9.2.
func TestTheLowestSenderIsDisplacedAndToldUntilItStops(t *testing.T) {
	s := State{Limit: 2, Inactivity: time.Minute, Legs: []Leg{1, 2, 3}}
	s.Request(1, 5, start)
	s.Request(2, 6, start)
	want(t, s.Request(3, 5, start), Action{Kind: Rejected, To: 3, Reason: Full})
	revoked := Action{Kind: Revoked, To: 1, Reason: PreEmpted}
	want(t, s.Request(3, 9, start), revoked, Action{Ended, 2, 1, 0}, Action{Ended, 3, 1, 0}, Action{Granted, 3, 0, 0}, Action{Started, 1, 3, 0}, Action{Started, 2, 3, 0})
	for _, leg := range s.Legs {
		s.Noted(leg)
	}
	want(t, s.Tick(never, start.Add(time.Second)), revoked)
	want(t, s.Stop(1, start), Action{Kind: Stopped, To: 1})
	want(t, s.Tick(never, start.Add(2*time.Second)))
}

func TestASilentSenderLosesItsPlaceAndAnIdleCallEnds(t *testing.T) {
	s := State{Limit: 1, Inactivity: time.Minute, Legs: []Leg{1}}
	s.Request(1, 5, start)
	seen := func(Leg) time.Time { return start.Add(5 * time.Second) }
	want(t, s.Tick(seen, start.Add(14*time.Second)))
	want(t, s.Tick(seen, start.Add(15*time.Second)), Action{Revoked, 1, 0, Silent}, Action{Kind: Idle, To: 1})
	s.Stop(1, start.Add(16*time.Second))
	want(t, s.Tick(seen, start.Add(74*time.Second)))
	want(t, s.Tick(seen, start.Add(75*time.Second)), Action{Kind: Abandon})
}

func TestEveryLegKnowsWhoSendsAndTheLimitHolds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, now := State{Limit: 2, Inactivity: time.Hour, IdleSince: start, Automatic: rapid.Bool().Draw(t, "automatic")}, start
		believes := map[[2]Leg]bool{} // that the second is sending
		for range 60 {
			leg, other := Leg(rapid.IntRange(1, 4).Draw(t, "leg")), Leg(rapid.IntRange(1, 4).Draw(t, "other"))
			var actions []Action
			switch event := rapid.IntRange(0, 7).Draw(t, "event"); {
			case !slices.Contains(s.Legs, leg):
				for about := range Leg(5) {
					delete(believes, [2]Leg{leg, about})
				}
				actions = s.Join(leg)
			case event <= 2:
				actions = s.Request(leg, int(other), now)
			case event == 3:
				actions = s.Stop(leg, now)
			case event == 4:
				actions = s.Leave(leg, now)
			case event == 5:
				actions = s.Receive(leg, other)
			case event == 6:
				actions = s.StopReceiving(leg, other)
			default:
				now = now.Add(4 * time.Second)
				actions = s.Tick(never, now)
			}
			for _, a := range actions {
				if !slices.Contains(s.Legs, a.To) {
					t.Fatalf("%v is for a leg that has gone", a)
				}
				if about, news := map[Kind]Leg{Granted: a.To, Revoked: a.To, Stopped: a.To, Started: a.About, Ended: a.About}[a.Kind]; news {
					believes[[2]Leg{a.To, about}] = a.Kind == Granted || a.Kind == Started
				}
			}
			for _, to := range s.Legs {
				for about := range Leg(5) {
					if sender := s.Sender(about); believes[[2]Leg{to, about}] != (sender != nil) {
						t.Fatalf("%d is wrong about %d: %+v", to, about, s)
					}
				}
			}
			for _, sender := range s.Senders {
				viewers := slices.Sorted(slices.Values(sender.Viewers))
				valid := slices.DeleteFunc(slices.Sorted(slices.Values(s.Legs)), func(l Leg) bool { return l == sender.Leg || !slices.Contains(viewers, l) })
				if len(s.Senders) > s.Limit || fmt.Sprint(viewers) != fmt.Sprint(valid) {
					t.Fatalf("%+v", s)
				}
			}
		}
	})
}
