package floor

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const home Leg = 9

var (
	start       = time.Unix(1000, 0)
	kindNames   = []string{"", "granted", "denied", "revoked", "queued", "taken", "idle", "ask", "giveup", "open", "shut", "abandon"}
	reasonNames = []string{"", "/busy", "/failed", "/soon", "/forbidden", "/long", "/preempted"}
)

func user(n, priority int) Claim {
	return Claim{Talker: Talker{Leg: Leg(n), Number: fmt.Sprint(n), Address: uint32(n)}, Priority: priority}
}

func patient(n, priority int) Claim {
	c := user(n, priority)
	c.MayQueue = true
	return c
}

// describe writes an action as kind(talker)>leg/reason#position.
func describe(actions []Action) string {
	var words []string
	for _, a := range actions {
		word := kindNames[a.Kind]
		if a.Address != 0 && (a.To != a.Leg || a.Leg == 0) {
			word += fmt.Sprintf("(%d)", a.Address)
		}
		if a.To != 0 {
			word += fmt.Sprintf(">%d", a.To)
		}
		if word += reasonNames[a.Reason]; a.Kind == Queued {
			word += fmt.Sprintf("#%d", a.Position)
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

type bench struct {
	*State
	t   *testing.T
	now time.Time
}

func newBench(t *testing.T, decider Leg) *bench {
	s := New(DefaultTimers(), start)
	s.SetHome(decider, start)
	return &bench{&s, t, start}
}

func (b *bench) want(actions []Action, want string) {
	b.t.Helper()
	if got := describe(actions); got != want {
		b.t.Fatalf("got  %s\nwant %s", got, want)
	}
}

// pass runs the clock, with the holder talking or not, and checks what happens when.
func (b *bench) pass(d time.Duration, talking bool, want string) {
	b.t.Helper()
	var events []string
	began, end := b.now, b.now.Add(d)
	for due := b.Deadline(b.now); !due.IsZero() && !due.After(end); due = b.Deadline(b.now) {
		if b.now = due; talking {
			b.Heard(began, due)
		}
		if text := describe(b.Tick(due)); text != "" {
			events = append(events, fmt.Sprintf("%v: %s", due.Sub(began), text))
		}
	}
	if b.now = end; talking {
		b.Heard(began, end)
	}
	if got := strings.Join(events, ", "); got != want {
		b.t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func TestGrantDenyRelease(t *testing.T) {
	b := newBench(t, 0)
	b.want(b.Request(user(1, 8), b.now), "taken(1) open(1) granted>1")
	b.want(b.Request(user(1, 8), b.now), "granted>1")
	b.want(b.Request(user(2, 11), b.now), "denied>2/busy taken(1)>2")
	b.want(b.Release(user(2, 0).Talker, b.now), "taken(1)>2")
	b.want(b.Stray(user(2, 0).Talker), "revoked>2/forbidden taken(1)>2")
	b.want(b.Release(user(1, 0).Talker, b.now), "shut idle")
	b.want(b.Release(user(1, 0).Talker, b.now), "idle>1")
}

func TestPreEmptionNeedsAPreEmptiveAndHigherPriority(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	b.want(b.Request(user(2, 12), b.now), "shut revoked>1/preempted taken(2) open(2) granted>2")
	b.want(b.Request(user(3, 12), b.now), "denied>3/busy taken(2)>3")
	b.want(b.Request(user(1, Emergency), b.now), "shut revoked>2/preempted taken(1) open(1) granted>1")
}

func TestQueueOrdersByPriorityThenStampThenArrival(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	late, early := patient(2, 8), patient(3, 8)
	late.Stamp, early.Stamp = 200, 100
	b.want(b.Request(late, b.now), "queued>2#1 taken(1)>2")
	b.want(b.Request(early, b.now), "queued>3#1 taken(1)>3")
	b.want(b.Request(patient(4, 8), b.now), "queued>4#3 taken(1)>4")
	b.want(b.Request(patient(5, 11), b.now), "queued>5#1 taken(1)>5")
	b.want(b.Request(late, b.now), "queued>2#3")
	b.want(b.Leave(3, b.now), "")
	b.want(b.Position(early.Talker), "queued>3#0")
	b.want(b.Leave(1, b.now), "shut taken(5) open(5) granted>5")
	// Its user is not asking any more, so a lost grant is repeated.
	b.pass(4*time.Second, false, "1s: granted>5, 2s: granted>5, 3s: granted>5, 4s: shut taken(2) open(2) granted>2")
}

func TestSilenceFreesTheFloorAndIdleRepeatsUntilInactivity(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	b.pass(10*time.Second, true, "")
	b.pass(time.Hour, false, "4s: shut idle, 5s: idle, 6s: idle, 8s: idle, 11s: idle, 16s: idle, 24s: idle, 34s: abandon")
}

func TestALongBurstIsRevokedAndPenalised(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	b.pass(33*time.Second, true, "30s: revoked>1/long, 31s: revoked>1/long, 32s: revoked>1/long, 33s: shut idle")
	b.want(b.Request(user(1, 8), b.now.Add(4999*time.Millisecond)), "denied>1/soon")
	penalised := *b.State
	b.want(penalised.Request(user(1, Emergency), b.now), "taken(1) open(1) granted>1")
	b.want(b.Request(user(1, 8), b.now.Add(5*time.Second)), "taken(1) open(1) granted>1")
}

func TestOnlyTheCallerOrAnEmergencyTalksInABroadcast(t *testing.T) {
	b := newBench(t, 0)
	b.Only = "1"
	b.want(b.Request(user(2, 14), b.now), "denied>2/forbidden")
	b.want(b.Request(user(1, 8), b.now), "taken(1) open(1) granted>1")
	b.want(b.Request(user(2, Emergency), b.now), "shut revoked>1/preempted taken(2) open(2) granted>2")
}

func TestNothingIsGrantedBeforeTheHomeHas(t *testing.T) {
	b := newBench(t, home)
	b.want(b.Request(user(1, 8), b.now), "ask(1)>9")
	b.want(b.Request(user(1, 8), b.now), "")
	b.want(b.Request(user(2, 8), b.now), "ask(2)>9")
	b.want(b.HomeIdle(b.now), "")
	b.want(b.HomeGranted(2, b.now), "taken(2) open(2) granted>2")
	b.want(b.HomeGranted(2, b.now), "")
	b.want(b.HomeDenied(1, Busy, b.now), "denied>1/busy taken(2)>1")
	b.want(b.Release(user(2, 0).Talker, b.now), "shut giveup(2)>9 idle")
	b.want(b.HomeGranted(2, b.now), "giveup(2)>9")
}

func TestARadioBreaksIn(t *testing.T) {
	b := newBench(t, home)
	b.Request(user(1, 8), b.now)
	b.HomeGranted(1, b.now)
	b.want(b.HomeRevoked(1, PreEmpted, b.now), "shut revoked>1/preempted giveup(1)>9")
	b.want(b.HomeTaken(user(7, 13), b.now), "taken(7) open(7)")
	b.want(b.HomeTaken(user(7, 13), b.now), "")
	b.pass(time.Minute, true, "") // the home keeps a radio's time
	b.pass(4*time.Second, false, "4s: shut idle")
}

func TestTheQueueWaitsForTheHome(t *testing.T) {
	b := newBench(t, home)
	b.HomeTaken(user(7, 8), b.now)
	b.want(b.Request(patient(1, 8), b.now), "ask(1)>9")
	b.want(b.HomeDenied(1, Busy, b.now), "queued>1#1 taken(7)>1")
	b.want(b.HomeIdle(b.now), "shut idle ask(1)>9")
	b.want(b.HomeGranted(1, b.now), "taken(1) open(1) granted>1")
}

func TestLosingAndRegainingTheHome(t *testing.T) {
	b := newBench(t, home)
	b.HomeTaken(user(7, 8), b.now)
	b.Request(user(1, 8), b.now)
	b.want(b.SetHome(0, b.now), "shut taken(1) open(1) granted>1")
	b.want(b.SetHome(8, b.now), "ask(1)>8")
	b.want(b.HomeIdle(b.now), "")
	b.want(b.HomeGranted(1, b.now), "")
	b.want(b.Release(user(1, 0).Talker, b.now), "shut giveup(1)>8 idle")
}

func TestAnIdleJustAfterAGrantIsCheckedAndALaterOneIsAnswered(t *testing.T) {
	b := newBench(t, home)
	b.Request(user(1, 8), b.now)
	b.HomeGranted(1, b.now)
	b.want(b.HomeIdle(b.now), "ask(1)>9")
	b.want(b.HomeIdle(b.now), "")
	b.want(b.HomeGranted(1, b.now), "")
	b.pass(time.Second, true, "")
	b.want(b.HomeIdle(b.now), "shut revoked>1/forbidden giveup(1)>9 idle")
}

func TestAClaimInTheHomesQueueIsAskedAgainOnAnIdleFloor(t *testing.T) {
	b := newBench(t, home)
	b.HomeTaken(user(7, 8), b.now)
	b.Request(patient(1, 8), b.now)
	b.want(b.HomeQueued(1, 1), "queued>1#1")
	b.pass(5*time.Second, true, "")
	b.want(b.HomeIdle(b.now), "shut idle") // the grant between the two was lost
	b.want(b.Tick(b.now), "ask(1)>9")
	b.want(b.HomeGranted(1, b.now), "taken(1) open(1) granted>1")
}
