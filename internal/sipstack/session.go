package sipstack

import (
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
)

// A Handler hears what happens in a session. It hears nothing after Failed,
// or after it has called Hangup or Forget.
type Handler interface {
	// Answered gives the 2xx to our INVITE. The ACK has been sent, unless HoldAck keeps it back.
	Answered(*sip.Response)
	// Confirmed gives the ACK of a 2xx that was sent with Accept.
	Confirmed(ack *sip.Request)
	// Request gives a request within the dialog, BYE included.
	Request(*Incoming)
	// Failed says that the session is over.
	Failed(Failure)
}

// A Ringer is a Handler that also wants the provisional answers above 100.
type Ringer interface{ Ringing(*sip.Response) }

// A Crosser is a Handler that also wants to read an INVITE that crossed its own, and has had 491 for that.
type Crosser interface{ Crossed(*Incoming) }

// Failure is how a session ended, other than by BYE.
type Failure struct {
	Cancelled bool          // the peer gave up its INVITE
	Refusal   *sip.Response // the peer's answer to ours; with neither, it fell silent
}

type phase int

const (
	calling   phase = iota // our INVITE is out
	offered                // the peer's INVITE waits for us
	accepting              // our first 2xx waits for its ACK
	established
	over
)

type sessionKey struct {
	flow   Flow
	callID string
}

// A Session is an INVITE dialog, from either end.
type Session struct {
	Dialog

	stack   *Stack
	handler Handler // nil once its user has let go
	phase   phase

	invite     *Incoming // while offered
	answering  *serverTx // the peer's latest INVITE
	outgoing   *Pending  // our latest INVITE
	probe      *Pending
	accepted   time.Time // when our first 2xx left
	proceeding bool      // while calling: CANCEL may be sent
	reinviting bool
	parting    Content // for the CANCEL or BYE that Hangup had to put off

	holdingAck bool   // the next 2xx will hold an offer
	ackOwed    uint32 // the CSeq of a 2xx that waits for Ack
}

// Invite starts a session.
func (s *Stack) Invite(out Outgoing, handler Handler) *Session {
	session := &Session{Dialog: s.newDialog(out), stack: s, handler: handler, phase: calling}
	s.sessions[session.key()] = session
	req := session.request(s, sip.INVITE, session.LocalSeq, out.ToParams, session.withContact(out.Content))
	session.outgoing = s.start(req, out.Flow, out.Timeout, session.inviteAnswered)
	return session
}

// Session takes on a new INVITE, which must then get Accept or Hangup.
func (in *Incoming) Session(handler Handler) *Session {
	session := in.Subscription(handler)
	session.phase, session.invite = offered, in
	in.Respond(sip.StatusTrying, Content{})
	session.answering = in.tx
	in.tx.cancelled = func() {
		in.Respond(sip.StatusRequestTerminated, Content{})
		session.fail(Failure{Cancelled: true})
	}
	return session
}

// Subscription makes the dialog of a SUBSCRIBE, before that is answered. It ends with Forget.
func (in *Incoming) Subscription(handler Handler) *Session {
	s := in.stack
	if in.tag = tagOf(in.To().Params); in.tag == "" {
		in.tag = s.Dialect(in.Flow.Remote).tag()
	}
	session := &Session{stack: s, handler: handler, phase: established, Dialog: Dialog{
		Flow: in.Flow, CallID: string(*in.CallID()),
		LocalURI: in.To().Address.String(), LocalTag: in.tag,
		RemoteURI: in.From().Address.String(), RemoteTag: tagOf(in.From().Params), RemoteSeq: in.CSeq().SeqNo,
		Target: in.From().Address.String(),
	}}
	session.learn(in.Request, in.Contact())
	in.session = session
	if old := s.sessions[session.key()]; old != nil { // the peer has forgotten it
		old.fail(Failure{})
	}
	s.sessions[session.key()] = session
	return session
}

// Resume makes an established session of a stored dialog.
func (s *Stack) Resume(d Dialog, handler Handler) *Session {
	d.LocalSeq += 16 // past any requests that were sent after it was stored
	session := &Session{Dialog: d, stack: s, handler: handler, phase: established}
	s.sessions[session.key()] = session
	return session
}

// Refusal returns a final answer to the peer's INVITE while that has none, for
// another box to send if this one fails.
func (s *Session) Refusal(status int, content Content) []byte {
	if s.phase != offered {
		return nil
	}
	return s.invite.response(status, content)
}

// Move carries the session over to a new flow from the same peer, with any INVITE that is under way.
func (s *Session) Move(flow Flow) {
	if s.Flow == flow || s.stack.sessions[s.key()] != s {
		return
	}
	delete(s.stack.sessions, s.key())
	s.Flow = flow
	s.stack.sessions[s.key()] = s
	s.probe.Abandon()
	s.probe = nil
	if s.answering != nil {
		s.stack.redirect(s.answering, flow)
	}
	if s.outgoing != nil {
		s.outgoing.redirect(flow)
	}
}

// Over reports whether the session's user has let go of it, or been told that it has failed.
func (s *Session) Over() bool { return s.handler == nil }

// Proceeding reports whether our INVITE has had a provisional answer.
func (s *Session) Proceeding() bool { return s.proceeding }

func (s *Session) key() sessionKey { return sessionKey{s.Flow, s.CallID} }

// Ring gives the INVITE that began the session a provisional answer.
func (s *Session) Ring(status int, content Content) {
	if s.phase == offered {
		s.invite.Respond(status, content)
	}
}

// Accept answers the INVITE that began the session.
func (s *Session) Accept(content Content) {
	if s.phase == offered {
		in := s.invite
		s.phase, s.invite, s.accepted = accepting, nil, s.stack.Loop.Now()
		s.AcceptAgain(in, content)
	}
}

// AcceptAgain answers a re-INVITE. The 2xx is repeated until its ACK; if none
// comes, the session is ended with BYE (RFC 3261 13.3.1.4).
func (s *Session) AcceptAgain(in *Incoming, content Content) {
	in.Respond(sip.StatusOK, content)
	s.answering = in.tx
	s.stack.waiting++
	in.tx.acked = func(ack *sip.Request) {
		if s.phase == over {
			return
		}
		s.phase = established
		if ack != nil && s.handler != nil {
			s.handler.Confirmed(ack)
			return
		}
		s.Send(sip.BYE, s.parting, nil)
		s.fail(Failure{})
	}
}

// Send sends a request within the dialog; done is as for Stack.Send.
func (s *Session) Send(method sip.RequestMethod, content Content, done func(*sip.Response)) {
	s.LocalSeq++
	s.stack.start(s.request(s.stack, method, s.LocalSeq, "", content), s.Flow, 0, done)
}

// Reinvite sends an INVITE within the dialog, or reports false while another is
// under way. done is as for Stack.Send, but is not called once the session is over.
func (s *Session) Reinvite(content Content, done func(*sip.Response)) bool {
	if !s.MayReinvite() {
		return false
	}
	s.LocalSeq++
	s.reinviting = true
	req := s.request(s.stack, sip.INVITE, s.LocalSeq, "", s.withContact(content))
	s.outgoing = s.stack.start(req, s.Flow, 0, func(res *sip.Response) {
		if res != nil && res.IsProvisional() {
			return
		}
		s.reinviting = false
		if res != nil && res.IsSuccess() {
			s.retarget(res.Contact())
			s.acknowledge(res)
		}
		s.holdingAck = false
		if s.handler != nil {
			done(res)
		}
	})
	return true
}

// MayReinvite reports whether the session is established, with no INVITE under way in either direction.
func (s *Session) MayReinvite() bool {
	return s.phase == established && !s.reinviting && s.ackOwed == 0 && !s.owesAnswer()
}

// owesAnswer reports whether the peer's latest INVITE has had no final answer.
func (s *Session) owesAnswer() bool {
	tx := s.answering
	return tx != nil && !tx.final && s.stack.servers[tx.key] == tx
}

// HoldAck follows an Invite or Reinvite without an offer. The offer then comes
// in the 2xx, which is acknowledged only when Ack gives the answer (RFC 3261 13.2.1).
func (s *Session) HoldAck() { s.holdingAck = true }

// Ack sends the ACK that HoldAck kept back, if one is owed.
func (s *Session) Ack(content Content) {
	if seq := s.ackOwed; seq != 0 {
		s.ackOwed = 0
		s.outgoing.acknowledge(s.request(s.stack, sip.ACK, seq, "", content))
	}
}

func (s *Session) acknowledge(res *sip.Response) {
	s.ackOwed = res.CSeq().SeqNo
	if !s.holdingAck || s.handler == nil {
		s.Ack(Content{})
	}
	s.holdingAck = false
}

// Unacknowledged reports whether the peer has let our first 2xx and three of its repeats go without an ACK.
func (s *Session) Unacknowledged() bool {
	const patienceInT1 = 8
	return s.phase == accepting && s.stack.Loop.Now().Sub(s.accepted) > patienceInT1*s.stack.t1(s.Flow)
}

// Probe asks the peer whether it still knows the dialog, unless that is being
// asked already. If it does not, the session is dropped and forgotten is called.
func (s *Session) Probe(forgotten func()) {
	if s.probe != nil {
		return
	}
	s.LocalSeq++
	req := s.request(s.stack, sip.OPTIONS, s.LocalSeq, "", Content{})
	s.probe = s.stack.start(req, s.Flow, 0, func(res *sip.Response) {
		s.probe = nil
		if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists && !s.Over() {
			s.Forget()
			forgotten()
		}
	})
}

// Hangup ends the session in whatever way its phase calls for: a refusal with
// the given status, CANCEL, or BYE.
func (s *Session) Hangup(status int, content Content) {
	if s.handler == nil {
		return
	}
	s.handler, s.parting = nil, content
	switch s.phase {
	case offered:
		s.invite.Respond(status, content)
		s.Forget()
	case calling:
		// An INVITE that never arrived need not start the call late.
		s.outgoing.repeat.Stop()
		s.cancel()
	case established:
		s.Ack(Content{})
		s.Send(sip.BYE, content, nil)
		s.Forget()
	case accepting, over: // BYE must wait for the ACK
	}
}

// Forget drops the session without a word, as after the peer's BYE.
func (s *Session) Forget() {
	s.Ack(Content{})
	if s.phase == offered {
		s.invite.Respond(sip.StatusRequestTerminated, Content{})
	}
	s.phase, s.handler, s.invite = over, nil, nil
	if s.stack.sessions[s.key()] == s {
		delete(s.stack.sessions, s.key())
	}
}

func (s *Session) fail(failure Failure) {
	handler := s.handler
	if s.Forget(); handler != nil {
		handler.Failed(failure)
	}
}

func (s *Session) cancel() {
	if s.proceeding {
		req := s.outgoing.sibling(sip.CANCEL, s.outgoing.request.To())
		s.parting.addTo(req)
		s.stack.start(req, s.Flow, 0, nil)
	}
}

func (s *Session) inviteAnswered(res *sip.Response) {
	switch {
	case res == nil:
		s.cancel()
		s.fail(Failure{})
	case res.IsProvisional():
		first := !s.proceeding
		if s.proceeding = true; first && s.handler == nil {
			s.cancel()
		}
		if ringer, ok := s.handler.(Ringer); ok && res.StatusCode > sip.StatusTrying {
			ringer.Ringing(res)
		}
	case !res.IsSuccess():
		s.fail(Failure{Refusal: res})
	default:
		s.RemoteTag = tagOf(res.To().Params)
		s.learn(res, res.Contact())
		s.acknowledge(res)
		switch {
		case s.phase == over: // the peer's BYE overtook its 2xx
		case s.handler == nil: // the 2xx crossed our CANCEL
			s.Send(sip.BYE, s.parting, nil)
			s.Forget()
		default:
			s.phase = established
			s.handler.Answered(res)
		}
	}
}

// routeToSession reports whether the request was for a dialog, live or not.
func (s *Stack) routeToSession(in *Incoming) bool {
	session := s.sessions[sessionKey{in.Flow, string(*in.CallID())}]
	tagged, seq := tagOf(in.To().Params) != "", in.CSeq().SeqNo
	switch {
	case !in.IsInvite() && in.Method != sip.BYE && (!tagged || in.Method == sip.REGISTER):
		return false
	case in.IsInvite() && !tagged:
		if session == nil || !session.holds(in.Request) || seq > session.RemoteSeq {
			return false
		}
		in.RespondOnce(sip.StatusLoopDetected, Content{}) // a copy that took another path
	case session == nil || !session.holds(in.Request):
		in.RespondOnce(sip.StatusCallTransactionDoesNotExists, Content{})
	case seq < session.RemoteSeq:
		in.RespondOnce(sip.StatusInternalServerError, Content{})
	case session.handler == nil && in.Method == sip.BYE:
		in.Respond(sip.StatusOK, Content{})
		session.Forget()
	case session.handler == nil:
		in.RespondOnce(sip.StatusCallTransactionDoesNotExists, Content{})
	case in.IsInvite() && (session.phase < accepting || session.reinviting):
		in.Respond(sip.StatusRequestPending, Content{})
		if crosser, ok := session.handler.(Crosser); ok && session.reinviting {
			crosser.Crossed(in)
		}
	case in.IsInvite() && session.owesAnswer(): // RFC 3261 14.2
		in.Respond(sip.StatusInternalServerError, With("Retry-After", strconv.Itoa(s.Loop.Random().IntN(11))))
	default:
		session.RemoteSeq, in.session = seq, session
		session.handler.Request(in)
		if in.IsInvite() && in.tx != nil {
			session.answering = in.tx
		}
	}
	return true
}
