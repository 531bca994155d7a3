package sipstack

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

// A holder keeps each request in its dialog for the test to answer.
type holder struct {
	*rig
	held *Incoming
}

func (h *holder) Request(in *Incoming) { in.Hold(); h.held = in }

func (h *holder) within(method string, seq int, contact string) {
	h.deliver(fmt.Sprintf("%s sip:g@x SIP/2.0\r\nVia: SIP/2.0/UDP x\r\nFrom: <sip:u@x>;tag=a\r\nTo: <sip:g@x>;tag=%s\r\n"+
		"Call-ID: c\r\nCSeq: %d %[1]s\r\nContact: <%[4]s>\r\n\r\n", method, h.session.LocalTag, seq, contact))
}

func answeredCall(t *testing.T) *holder {
	h := &holder{rig: newRig(t)}
	h.Stack.Request = func(in *Incoming) { h.session = in.Session(h) }
	h.request("INVITE", 1)
	h.session.Accept(With("Contact", "<sip:g@192.0.2.1>"))
	h.request("ACK", 1)
	return h
}

func TestAnAcceptedUpdateRefreshesBothTargets(t *testing.T) {
	h := answeredCall(t)
	h.within("UPDATE", 2, "sip:new@x")
	h.held.Respond(sip.StatusOK, Content{})
	if ours := Header(h.last(), "Contact"); ours != "<sip:g@192.0.2.1>" || h.session.Target != "sip:new@x" {
		t.Errorf("the 200 has Contact %q, and the target is %s", ours, h.session.Target)
	}
}

func TestARefusedReinviteLeavesTheSessionAsItWas(t *testing.T) {
	h := answeredCall(t)
	h.within("INVITE", 2, "sip:new@x")
	if h.session.Reinvite(Content{}, nil) {
		t.Error("our re-INVITE crossed the peer's")
	}
	h.within("INVITE", 3, "sip:new@x")
	if Header(h.last(), "Retry-After") == "" {
		t.Errorf("an overlapping re-INVITE got:\n%s", h.last())
	}
	h.held.Respond(sip.StatusNotAcceptableHere, Content{})
	h.request("ACK", 2)
	h.request("ACK", 3)
	h.session.Reinvite(Content{}, func(res *sip.Response) { h.note(fmt.Sprint("refused ", res.StatusCode)) })
	h.answer(h.last(), sip.StatusNotAcceptableHere)
	if !h.session.MayReinvite() || h.session.Target != "sip:u@198.51.100.9" {
		t.Errorf("the session has changed: %+v", h.session)
	}
	h.session.Forget()
	h.finish("100 200 confirmed 500 488 INVITE ACK refused 488")
}

func TestAHeldAckCarriesTheAnswerAndIsNeverLeftOut(t *testing.T) {
	r := newRig(t)
	invite := r.invite()
	r.session.HoldAck()
	r.answer(invite, 200)
	r.answer(invite, 200)
	r.session.Ack(Content{}.WithBody("application/sdp", []byte("v=0")))
	r.answer(invite, 200)
	if string(r.last().Body()) != "v=0" {
		t.Errorf("the repeated ACK lacks the answer:\n%s", r.last())
	}
	r.session.Reinvite(Content{}, func(*sip.Response) { r.note("offered") })
	r.session.HoldAck()
	r.answer(r.last(), 200)
	r.session.Hangup(0, Content{})
	r.answer(r.last(), 200)
	r.finish("INVITE answered ACK ACK INVITE offered ACK BYE")
}

func TestAnInviteUnderWayFollowsItsPeerToANewFlow(t *testing.T) {
	old := Flow{Transport: UDP, Remote: netip.MustParseAddrPort("203.0.113.5:9")}

	incoming := newRig(t)
	incoming.udp = new(postbox)
	incoming.receive(requestTo("INVITE", "g"), old, nil)
	incoming.Loop.Advance(0)
	incoming.session.Accept(Content{})
	incoming.udp = incoming
	incoming.session.Move(peer)
	incoming.request("INVITE", 1)
	incoming.request("ACK", 1)
	incoming.Loop.Advance(time.Hour)
	incoming.session.Forget()
	incoming.finish("200 200 confirmed")

	outgoing := newRig(t)
	outgoing.udp = new(postbox)
	session := outgoing.Invite(Outgoing{Flow: old, URI: "sip:u@x", From: "sip:g@x", To: "sip:u@x"}, outgoing)
	outgoing.udp = outgoing
	session.Move(peer)
	outgoing.answer(outgoing.last(), 200)
	session.Forget()
	outgoing.finish("INVITE ACK answered")
}

func TestAPathRoutesTheInviteAndRecordRouteTheRest(t *testing.T) {
	r := newRig(t)
	session := r.Invite(Outgoing{Flow: peer, URI: "sip:u@x", From: "sip:g@x", To: "sip:u@x", Route: "<sip:path;lr>"}, r)
	invite := r.last().(*sip.Request)
	res := sip.NewResponseFromRequest(invite, 200, "OK", nil)
	res.AppendHeader(sip.NewHeader("Record-Route", "<sip:far;lr>, <sip:near;lr>"))
	r.deliver(res.String())
	if path, routes := Header(invite, "Route"), fmt.Sprint(session.Routes); path != "<sip:path;lr>" || routes != "[<sip:near;lr> <sip:far;lr>]" {
		t.Errorf("the INVITE has the route %s, and the dialog %s", path, routes)
	}
}
