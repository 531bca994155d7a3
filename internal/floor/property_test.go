package floor

import (
	"encoding/json"
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "1500")
	os.Exit(m.Run())
}

// world is what the legs, the gate and the home have been told.
type world struct {
	t       *rapid.T
	open    Leg
	granted map[Leg]bool // believes that it may talk
	asked   map[uint32]bool
	ended   bool
}

func (w *world) apply(actions []Action) {
	for _, a := range actions {
		switch a.Kind {
		case Open:
			if w.open != 0 {
				w.t.Fatalf("leg %d let in while %d is talking", a.Leg, w.open)
			}
			w.open = a.Leg
		case Shut:
			w.open = 0
		case Granted:
			if w.open != a.To {
				w.t.Fatalf("leg %d granted while the gate is open for %d", a.To, w.open)
			}
			w.granted[a.To] = true
		case Idle, Taken:
			for leg := range w.granted {
				if a.To == leg || a.To == 0 && leg != a.Leg {
					delete(w.granted, leg)
				}
			}
		case Revoked:
			delete(w.granted, a.To)
		case Ask:
			w.asked[a.Address] = true
		case GiveUp:
			delete(w.asked, a.Address)
		case Abandon:
			w.ended = true
		case Denied, Queued:
		}
	}
	if len(w.granted) > 1 {
		w.t.Fatalf("two talkers: %v", w.granted)
	}
}

func homeSays(s *State, choice int, c Claim, now time.Time) []Action {
	switch choice {
	case 0, 1:
		return s.HomeGranted(c.Address, now)
	case 2:
		return s.HomeDenied(c.Address, Busy, now)
	case 3:
		return s.HomeTaken(user(int(c.Leg)+3, 8), now)
	case 4:
		return s.HomeIdle(now)
	case 5:
		return s.HomeQueued(c.Address, 2)
	}
	return s.HomeRevoked(c.Address, PreEmpted, now)
}

// The home here says anything at any time, which covers every loss,
// duplication and reordering of its messages.
func (w *world) agreesWith(s *State) {
	if holder, _ := s.Holder(); holder.Leg != w.open {
		w.t.Fatalf("leg %d holds the floor but the gate is open for %d", holder.Leg, w.open)
	}
	if i := slices.IndexFunc(s.Pending, func(c Claim) bool { return !w.asked[c.Address] }); i >= 0 {
		w.t.Fatalf("%+v waits for a home that is not being asked", s.Pending[i])
	}
}

func TestNeverTwoTalkersAndNoFloorSticks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		now, s := start, New(DefaultTimers(), start)
		w := &world{t: t, granted: map[Leg]bool{}, asked: map[uint32]bool{}}
		tickUntil := func(end time.Time, talking bool) {
			for due := s.Deadline(now); !due.IsZero() && !due.After(end) && !w.ended; due = s.Deadline(now) {
				if due.After(now) {
					now = due
				}
				if talking {
					s.Heard(now, now)
				}
				w.apply(s.Tick(now))
			}
			now = end
		}
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			c := user(rapid.IntRange(1, 4).Draw(t, "user"), rapid.SampledFrom([]int{8, 11, 12, 15}).Draw(t, "priority"))
			if c.MayQueue = c.Leg%2 == 0; c.Leg == 4 { // as two users with one fallback number
				c.Address = user(3, 0).Address
			}
			switch event := rapid.IntRange(0, 15).Draw(t, "event"); {
			case w.ended:
			case event <= 2:
				w.apply(s.Request(c, now))
			case event == 3:
				delete(w.granted, c.Leg)
				w.apply(s.Release(c.Talker, now))
			case event == 4:
				delete(w.granted, c.Leg)
				w.apply(s.Leave(c.Leg, now))
			case event == 5:
				tickUntil(now.Add(time.Duration(rapid.IntRange(0, 40000).Draw(t, "ms"))*time.Millisecond), c.Leg < 4)
			case event == 6:
				clear(w.asked)
				w.apply(s.SetHome(rapid.SampledFrom([]Leg{0, home, home + 1}).Draw(t, "home"), now))
			case event == 7: // as after a takeover
				data, _ := json.Marshal(s)
				if s = (State{}); json.Unmarshal(data, &s) != nil {
					t.Fatalf("cannot read back %s", data)
				}
			case s.Home == 0:
			case event == 15:
				w.apply(s.HomeSilent(c.Address, now))
			default:
				w.apply(homeSays(&s, event-8, c, now))
			}
			w.agreesWith(&s)
		}
		for range 20 { // everyone falls silent, and the home's leg gives up on each request
			for len(s.Pending) > 0 {
				w.apply(s.HomeDenied(s.Pending[0].Address, HomeFailed, now))
			}
			tickUntil(now.Add(5*time.Second), false)
		}
		if !w.ended || w.open != 0 || len(s.Queue) > 0 || len(w.granted) > 0 {
			t.Fatalf("the floor sticks: %+v, %+v", s, w)
		}
	})
}
