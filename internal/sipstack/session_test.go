package sipstack

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
)

var peer = Flow{Transport: UDP, Remote: netip.MustParseAddrPort("192.0.2.2:5060")}

// A rig is a stack on a fake clock and a fake socket. It logs what the stack
// sends and what its handler hears, each with its time.
type rig struct {
	*Stack
	PacketConn
	t       *testing.T
	began   time.Time
	events  []string
	sent    []sip.Message
	session *Session
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, began: time.Unix(0, 0)}
	dialect := &Dialect{T1: DefaultT1}
	r.Stack = New(Config{
		Name: "sip", Loop: loop.NewManual(r.began), Log: slog.New(slog.DiscardHandler), Counters: new(counter.Set),
		Via:     func(Flow) (string, int) { return "192.0.2.1", 5060 },
		Dialect: func(netip.AddrPort) *Dialect { return dialect },
	})
	r.Stack.Request = func(in *Incoming) { r.session = in.Session(r) }
	r.udp = r
	return r
}

func (r *rig) Close() error { return nil }

func (r *rig) note(event string) {
	if at := r.Loop.Now().Sub(r.began); at > 0 {
		event = fmt.Sprintf("%s@%v", event, at)
	}
	r.events = append(r.events, event)
}

func (r *rig) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	if to != peer.Remote {
		r.t.Errorf("sent to %s, not along the flow", to)
	}
	switch m, _ := sip.ParseMessage(data); m := m.(type) {
	case *sip.Request:
		r.note(string(m.Method))
		r.sent = append(r.sent, m)
	case *sip.Response:
		r.note(fmt.Sprint(m.StatusCode))
		r.sent = append(r.sent, m)
	}
	return len(data), nil
}

func (r *rig) Answered(*sip.Response) { r.note("answered") }
func (r *rig) Confirmed(*sip.Request) { r.note("confirmed") }
func (r *rig) Request(in *Incoming)   { r.note("got " + string(in.Method)); in.Respond(200, Content{}) }
func (r *rig) Failed(f Failure)       { r.note(fmt.Sprintf("failed(%v,%v)", f.Cancelled, f.Refusal != nil)) }

func (r *rig) deliver(text string) {
	r.receive([]byte(text), peer, nil)
	r.Loop.Advance(0)
}

// request has no branch and no To tag, like some of the standard's examples,
// and a Via and Contact that lead nowhere.
func (r *rig) request(method string, seq int) {
	r.deliver(fmt.Sprintf("%s sip:g@192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/UDP 198.51.100.9\r\nFrom: <sip:u@x>;tag=a\r\nTo: <sip:g@x>\r\n"+
		"Call-ID: c\r\nCSeq: %d %[1]s\r\nContact: <sip:u@198.51.100.9>\r\n\r\n", method, seq))
}

func (r *rig) answer(to sip.Message, status int) {
	res := sip.NewResponseFromRequest(to.(*sip.Request), status, "x", nil)
	res.To().Params.Add("tag", "b")
	r.deliver(res.String())
}

func (r *rig) invite() sip.Message {
	r.session = r.Invite(Outgoing{Flow: peer, URI: "sip:u@198.51.100.9", From: "sip:g@x", To: "sip:u@x"}, r)
	return r.sent[0]
}

// finish lets every timer run out, and checks the whole story and that nothing is left.
func (r *rig) finish(want string) {
	r.t.Helper()
	r.Loop.Advance(time.Hour)
	if got := strings.Join(r.events, " "); got != want {
		r.t.Errorf("got  %s\nwant %s", got, want)
	}
	if left := len(r.servers) + len(r.invites) + len(r.clients) + len(r.sessions) + r.Loop.Timers(); left != 0 || !r.Settled() {
		r.t.Errorf("%d transactions, sessions and timers are left; settled=%v", left, r.Settled())
	}
}

func (r *rig) last() sip.Message { return r.sent[len(r.sent)-1] }

func TestA2xxIsRepeatedUntilItsAckAndThenByeEndsTheSession(t *testing.T) {
	r := newRig(t)
	r.request("INVITE", 1)
	r.session.Accept(Content{})
	r.Loop.Advance(32 * time.Second)
	r.answer(r.last(), 200)
	r.finish("100 200 200@500ms 200@1.5s 200@3.5s 200@7.5s 200@11.5s 200@15.5s 200@19.5s 200@23.5s 200@27.5s 200@31.5s BYE@32s failed(false,false)@32s")
}

func TestRepeatedRequestsGetTheSameAnswerAndAreHandledOnce(t *testing.T) {
	r := newRig(t)
	r.request("INVITE", 1)
	r.request("INVITE", 1)
	r.session.Accept(Content{})
	r.request("INVITE", 1)
	r.request("ACK", 1)
	r.request("ACK", 1)
	r.request("BYE", 2)
	r.session.Forget()
	r.request("BYE", 2)
	r.request("BYE", 3)
	r.finish("100 100 200 200 confirmed got BYE 200 200 481")
}

func TestEveryRepeated2xxIsAcknowledged(t *testing.T) {
	r := newRig(t)
	invite := r.invite()
	r.Loop.Advance(2 * time.Second)
	r.answer(invite, 200)
	r.answer(invite, 200)
	r.session.Hangup(0, Content{})
	r.answer(r.last(), 200)
	r.answer(invite, 200)
	r.finish("INVITE INVITE@500ms INVITE@1.5s ACK@2s answered@2s ACK@2s BYE@2s ACK@2s")
}

func TestCancelGets200AndTheInvite487(t *testing.T) {
	r := newRig(t)
	r.request("INVITE", 1)
	r.request("CANCEL", 1)
	r.Loop.Advance(time.Second)
	r.request("ACK", 1)
	r.request("CANCEL", 7)
	r.finish("100 200 487 failed(true,false) 487@500ms 481@1s")
}

func TestA2xxThatCrossesCancelGetsAckThenBye(t *testing.T) {
	r := newRig(t)
	invite := r.invite()
	r.session.Hangup(0, Content{})
	r.Loop.Advance(time.Second) // no CANCEL before a provisional answer, and no more INVITEs
	r.answer(invite, 100)
	if cancel := r.last(); cancel.Via().Value() != invite.Via().Value() {
		t.Errorf("CANCEL has Via %s, INVITE had %s", cancel.Via(), invite.Via())
	}
	r.answer(r.last(), 200)
	r.answer(invite, 200)
	r.answer(r.last(), 200)
	r.finish("INVITE CANCEL@1s ACK@1s BYE@1s")
}

func TestByeWaitsForTheAck(t *testing.T) {
	r := newRig(t)
	r.request("INVITE", 1)
	r.session.Accept(Content{})
	r.session.Hangup(0, With("Why", "because"))
	r.Loop.Advance(100 * time.Millisecond)
	r.request("ACK", 1)
	if Header(r.last(), "Why") != "because" {
		t.Errorf("the BYE lost its cause:\n%s", r.last())
	}
	r.answer(r.last(), 200)
	r.finish("100 200 BYE@100ms")
}

func TestARefusalIsAcknowledgedEachTime(t *testing.T) {
	r := newRig(t)
	invite := r.invite()
	r.answer(invite, 486)
	r.answer(invite, 486)
	r.finish("INVITE ACK failed(false,true) ACK")
}

func TestAnUnansweredRequestTimesOut(t *testing.T) {
	r := newRig(t)
	r.Send(Outgoing{Flow: peer, Method: sip.OPTIONS, URI: "sip:x", From: "sip:x", To: "sip:x", Timeout: 12 * time.Second},
		func(res *sip.Response) { r.note(fmt.Sprint(res == nil)) })
	r.finish("OPTIONS OPTIONS@500ms OPTIONS@1.5s OPTIONS@3.5s OPTIONS@7.5s OPTIONS@11.5s true@12s")
}

func TestAStoredDialogGoesOnInAnotherStack(t *testing.T) {
	old := newRig(t)
	invite := old.invite()
	old.answer(invite, 200)
	data, _ := json.Marshal(old.session.Dialog)
	var d Dialog
	if err := json.Unmarshal(data, &d); err != nil {
		t.Fatal(err)
	}
	r := newRig(t)
	r.Resume(d, r).Hangup(0, Content{})
	bye := r.last()
	if bye.CallID().Value() != invite.CallID().Value() || bye.From().Value() != invite.From().Value() || tagOf(bye.To().Params) != "b" || bye.CSeq().SeqNo < 2 {
		t.Errorf("the BYE is not in the dialog:\n%s", bye)
	}
	r.answer(bye, 200)
	r.finish("BYE")
}

func TestMalformedRequestsGet400OrAreCounted(t *testing.T) {
	r := newRig(t)
	r.deliver(strings.Replace(tidy, "2 BYE", "2 INVITE", 1))
	r.deliver(strings.Replace(tidy, "Length: 0", "Length: 10", 1))
	r.deliver(strings.Replace(tidy, "Content-Length: 0", "Require: 100rel", 1))
	r.deliver("\x16\x03\x01junk")
	r.deliver("\r\n\r\n")
	r.finish("400 400 420")
	if got := r.Counters.Values()["sip_dropped_malformed"]; got != 3 {
		t.Errorf("counted %d, want 3", got)
	}
}
