package sipstack

import (
	"fmt"
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/loop"
)

func publicRig(t *testing.T) *rig {
	r := newRig(t)
	r.Trusted = func(netip.AddrPort) bool { return false }
	r.Urgent = func(req *sip.Request) bool { return req.Recipient.User == "help" }
	r.Stack.Request = func(in *Incoming) { r.note(string(in.Method) + " " + in.Recipient.User) }
	return r
}

func requestTo(method, user string) []byte {
	return fmt.Appendf(nil, "%s sip:%s@x SIP/2.0\r\nVia: SIP/2.0/UDP x\r\nFrom: <sip:u@x>;tag=a\r\nTo: <sip:g@x>\r\nCall-ID: c\r\nCSeq: 1 %[1]s\r\n\r\n", method, user)
}

// waiting queues a request as if it had come that long ago.
func (r *rig) waiting(since time.Duration, method, user string) {
	r.queue(arrival{message: must(new(Dialect).Decode(requestTo(method, user))), flow: peer, at: r.Loop.Now().Add(-since)}, 100)
}

func TestStrangersWaitBehindThoseWhoAreKnown(t *testing.T) {
	r := publicRig(t)
	r.Know(peer, 1)
	r.receive(requestTo("REGISTER", "stranger"), Flow{Transport: UDP, Remote: netip.MustParseAddrPort("192.0.2.66:5060")}, nil)
	r.receive(requestTo("INVITE", "known"), peer, nil)
	r.Know(peer, 0)
	r.receive(requestTo("INVITE", "gone"), peer, nil)
	r.finish("INVITE known REGISTER stranger INVITE gone")
}

func TestAKnownFlowHasAnAllowanceForEachOfItsUsers(t *testing.T) {
	for _, users := range []int{1, 3} {
		r, in := publicRig(t), 0
		r.Know(peer, users)
		for range 10_000 {
			if ok, _ := r.letIn(requestTo("INVITE", "g"), peer, r.began); ok {
				in++
			}
		}
		if dropped := r.Counters.Values()["sip_dropped_overload"]; in != 2000*users || int(dropped) != 10_000-in {
			t.Errorf("%d users: %d let in, %d dropped", users, in, dropped)
		}
	}
}

func TestOnlyNewWorkIsTurnedAwayAndOnlyBehindAStandingBacklog(t *testing.T) {
	r := publicRig(t)
	r.waiting(time.Second, "INVITE", "stalled")
	r.Loop.Advance(0)
	for _, request := range [][2]string{{"INVITE", "late"}, {"MESSAGE", "late"}, {"INVITE", "help"}, {"OPTIONS", "alive"}} {
		r.waiting(time.Second, request[0], request[1])
	}
	r.waiting(0, "INVITE", "fresh")
	for range 2 * overdueBacklog {
		r.Loop.PostLater(func() {})
	}
	r.finish("INVITE stalled INVITE help OPTIONS alive 503 503 INVITE fresh")
	if wait := must(strconv.Atoi(Header(r.last(), "Retry-After"))); wait < 2 || wait > 10 {
		t.Errorf("Retry-After is %d", wait)
	}
}

func TestAFullQueueOfNewWorkLeavesRoomForWhatCannotWait(t *testing.T) {
	r := publicRig(t)
	for range loop.QueueLength {
		r.Loop.PostLater(func() {})
	}
	r.waiting(0, "INVITE", "ordinary")
	r.waiting(0, "INVITE", "help")
	r.finish("INVITE help")
}

func TestOneStrangersFloodLeavesRoomForAnother(t *testing.T) {
	r := publicRig(t)
	for range 2 * loop.IdleLength {
		if in, _ := r.letIn(requestTo("REGISTER", "flooder"), peer, r.began); in {
			r.Loop.PostIdle(func() {})
		}
	}
	newcomer := Flow{Transport: UDP, Remote: netip.MustParseAddrPort("192.0.2.66:5060")}
	r.receive(requestTo("REGISTER", "newcomer"), newcomer, nil)
	r.finish("REGISTER newcomer")
}
