package floor

import (
	"testing"
	"time"
)

func TestAnEmergencyOverrulesAHomeThatDeniesIt(t *testing.T) {
	for _, reason := range []Reason{Busy, HomeFailed, NotAllowed, TooSoon} {
		b := newBench(t, home)
		b.HomeTaken(user(7, 14), b.now)
		b.want(b.Request(user(1, Emergency), b.now), "ask(1)>9")
		b.want(b.HomeDenied(1, reason, b.now), "shut taken(1) open(1) granted>1")
		b.want(b.HomeTaken(user(7, 14), b.now), "")
		b.want(b.HomeRevoked(1, PreEmpted, b.now), "")
		b.pass(time.Second, true, "1s: ask(1)>9")
		b.want(b.HomeDenied(1, reason, b.now), "")
		b.pass(time.Second, true, "1s: ask(1)>9")
		b.want(b.HomeGranted(1, b.now), "")
		b.pass(10*time.Second, true, "")
		b.want(b.Release(user(1, 0).Talker, b.now), "shut giveup(1)>9 idle")
	}
}

func TestAnEmergencyOverrulesAHomeThatStallsOrQueuesIt(t *testing.T) {
	b := newBench(t, home)
	b.Request(user(2, 8), b.now)
	b.HomeGranted(2, b.now)
	b.Request(user(3, 8), b.now)
	b.want(b.Request(user(1, Emergency), b.now), "ask(1)>9")
	b.want(b.HomeQueued(1, 1), "")
	b.pass(2*time.Second, true, "500ms: shut revoked>2/preempted taken(1) open(1) granted>1 giveup(2)>9, 1s: ask(1)>9, 2s: ask(1)>9")
	b.want(b.HomeGranted(3, b.now), "denied>3/busy taken(1)>3 giveup(3)>9")
}

func TestAnEmergencyWaitsOnlyForAnother(t *testing.T) {
	b := newBench(t, home)
	b.HomeTaken(user(7, 8), b.now) // by its voice
	b.HomeTaken(user(7, Emergency), b.now)
	b.Request(patient(1, Emergency), b.now)
	b.pass(time.Second, true, "")
	b.want(b.HomeDenied(1, Busy, b.now), "queued>1#1 taken(7)>1")
	b.want(b.HomeIdle(b.now), "shut idle ask(1)>9")
	b.pass(500*time.Millisecond, false, "500ms: taken(1) open(1) granted>1")
	b.want(b.HomeTaken(user(8, Emergency), b.now), "shut giveup(1)>9 revoked>1/preempted taken(8) open(8)")
}

func TestAHomeMayEndAnEmergencysTurnButNotForbidIt(t *testing.T) {
	b := newBench(t, home)
	b.Request(user(1, Emergency), b.now)
	b.HomeGranted(1, b.now)
	b.pass(2*time.Second, true, "")
	b.want(b.HomeIdle(b.now), "")
	b.want(b.Tick(b.now), "ask(1)>9")
	b.HomeGranted(1, b.now)
	b.want(b.HomeRevoked(1, NotAllowed, b.now), "")
	b.pass(time.Second, true, "1s: ask(1)>9")
	b.HomeGranted(1, b.now)
	b.want(b.HomeRevoked(1, PreEmpted, b.now), "shut revoked>1/preempted giveup(1)>9")
}

func TestAnEmergencyKeepsTheFloorWhenAReturningHomeDeniesIt(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, Emergency), b.now)
	b.want(b.SetHome(home, b.now), "ask(1)>9")
	b.want(b.HomeDenied(1, Busy, b.now), "")
	b.pass(time.Second, true, "1s: ask(1)>9")
}

func TestAnEmergencyDisplacesAClaimWithItsAddress(t *testing.T) {
	b := newBench(t, home)
	twin := user(2, Emergency)
	twin.Address = 1
	b.Request(user(1, 8), b.now)
	b.want(b.Request(twin, b.now), "denied>1/busy ask(1)>9")
	b.want(b.HomeGranted(1, b.now), "taken(1) open(1) granted>2")
}

func TestAnEmergencyEndsTheGraceOfALongBurst(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	b.pass(30*time.Second, true, "30s: revoked>1/long")
	b.want(b.Request(user(1, Emergency), b.now), "granted>1")
	b.pass(20*time.Second, true, "")
}

func TestThoseWhoAnswerAnEmergencyDoNotWaitForASilentHome(t *testing.T) {
	b := newBench(t, home)
	b.Request(user(2, 8), b.now)
	b.Request(user(3, 8), b.now)
	b.want(b.HomeSilent(2, b.now), "taken(2) open(2) granted>2")
	b.want(b.HomeSilent(3, b.now), "denied>3/failed taken(2)>3")
}

func TestATalkerWhoDeclaresKeepsTheFloorUntilItsEmergencyEnds(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	b.want(b.Promote(user(2, 0).Talker, Emergency, b.now), "")
	b.want(b.Promote(user(1, 0).Talker, Emergency, b.now), "granted>1")
	b.want(b.Request(user(2, 14), b.now), "denied>2/busy taken(1)>2")
	b.EndEmergency()
	b.want(b.Request(user(2, Emergency), b.now), "shut revoked>1/preempted taken(2) open(2) granted>2")
}

func TestOneWhoDeclaresInTheQueueTakesTheFloor(t *testing.T) {
	b := newBench(t, 0)
	b.Request(user(1, 8), b.now)
	b.Request(patient(2, 8), b.now)
	b.want(b.Promote(user(2, 0).Talker, Emergency, b.now), "shut revoked>1/preempted taken(2) open(2) granted>2")
}
