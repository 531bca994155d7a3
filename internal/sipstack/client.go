package sipstack

import (
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/loop"
)

// Outgoing is a request outside a dialog.
type Outgoing struct {
	Flow   Flow
	Method sip.RequestMethod
	// URI, From and To are URIs without brackets.
	URI, From, To string
	ToParams      string // such as ";e=1"
	Route         string // the Path that the peer registered with, if any (RFC 3327)
	Content       Content

	// CallID and Seq continue an earlier exchange; left zero, they begin one.
	CallID string
	Seq    uint32
	// Timeout shortens the 64×T1 of RFC 3261.
	Timeout time.Duration
}

// Pending is a client transaction: a request that waits for its final answer.
type Pending struct {
	stack   *Stack
	key     txKey
	flow    Flow
	request *sip.Request
	// answer gets each provisional answer to an INVITE, then the final answer
	// or nil for none. It is nil afterwards.
	answer func(*sip.Response)
	ack    []byte // for a repeated final answer to INVITE

	background     bool
	awaitsLink     bool // its repeat is due, after the loss of a link
	losses         int  // of the link that carried it
	expiry, repeat *loop.Timer
}

// Send sends a request other than INVITE, and later calls done once: with the
// final answer, or with nil if none came. done may be nil.
func (s *Stack) Send(out Outgoing, done func(*sip.Response)) *Pending {
	d := s.newDialog(out)
	return s.start(d.request(s, out.Method, d.LocalSeq, out.ToParams, out.Content), out.Flow, out.Timeout, done)
}

// Tag returns the request's From tag, until it has been answered.
func (tx *Pending) Tag() string {
	_, tag, _ := strings.Cut(Header(tx.request, "From"), ";tag=")
	return tag
}

// Abandon stops the request. Its callback is not called.
func (tx *Pending) Abandon() {
	if tx != nil && tx.answer != nil {
		tx.answer = nil
		tx.Background()
		tx.forget()
	}
}

// Background keeps the request from holding up Settled.
func (tx *Pending) Background() {
	if !tx.background {
		tx.background = true
		tx.stack.waiting--
	}
}

func (s *Stack) start(req *sip.Request, flow Flow, timeout time.Duration, answer func(*sip.Response)) *Pending {
	if answer == nil {
		answer = func(*sip.Response) {}
	}
	tx := &Pending{stack: s, key: clientKey(req, flow), flow: flow, request: req, answer: answer}
	s.waiting++
	dialect := s.Dialect(flow.Remote)
	if timeout == 0 {
		timeout = lifetimeInT1 * dialect.T1
	}
	if len(s.clients) >= maxTransactions {
		s.overload.Inc()
		tx.failAfter(0)
		return tx
	}
	s.clients[tx.key] = tx
	tx.failAfter(timeout)
	data := dialect.Encode(req)
	if flow.Transport != UDP || len(data) <= maxUDPRequest || dialect.UDPOnly {
		tx.transmit(data, dialect.T1)
		return tx
	}
	s.withDetour(flow.hop(), func(c *connection) {
		switch {
		case tx.answer == nil:
		case c == nil:
			tx.transmit(data, dialect.T1)
		default:
			req.Via().Transport = TCP
			s.sendOn(c, dialect.Encode(req))
		}
	})
	return tx
}

func clientKey(m sip.Message, flow Flow) txKey { return keyOf(m, answerers(flow)) }

// answerers leaves out the port and the transport: some peers answer from another.
func answerers(flow Flow) Flow { return Flow{Remote: hostOnly(flow.hop().Remote)} }

func (tx *Pending) transmit(data []byte, wait time.Duration) {
	s := tx.stack
	if !s.SendRaw(tx.flow, data) {
		tx.failAfter(0)
		return
	}
	if tx.flow.Transport != UDP {
		return
	}
	tx.repeat = s.Loop.After(wait, func() {
		if wait *= 2; tx.key.method != sip.INVITE {
			wait = min(wait, t2InT1*s.t1(tx.flow))
		}
		tx.transmit(data, wait)
	})
}

// redirect follows the peer to a new flow, and sends the request there if it has had no answer.
func (tx *Pending) redirect(flow Flow) {
	s := tx.stack
	if s.clients[tx.key] != tx {
		return
	}
	delete(s.clients, tx.key)
	tx.flow, tx.key = flow, tx.key.on(answerers(flow))
	s.clients[tx.key] = tx
	if tx.answer != nil {
		tx.repeat.Stop()
		tx.request.Via().Transport = flow.Transport
		tx.transmit(s.Dialect(flow.Remote).Encode(tx.request), s.t1(flow))
	}
}

func (tx *Pending) failAfter(d time.Duration) {
	tx.expiry.Stop()
	tx.expiry = tx.stack.Loop.Eventually(d, func() {
		tx.forget()
		if tx.answer != nil {
			tx.stack.timeouts.Inc()
			tx.finish(nil)
		}
	})
}

func (tx *Pending) forget() {
	tx.expiry.Stop()
	tx.repeat.Stop()
	if tx.stack.clients[tx.key] == tx {
		delete(tx.stack.clients, tx.key)
	}
}

func (tx *Pending) finish(res *sip.Response) {
	answer := tx.answer
	tx.answer = nil
	tx.Background()
	answer(res)
	tx.request = nil
}

func (s *Stack) handleResponse(res *sip.Response, flow Flow) {
	tx := s.clients[clientKey(res, flow)]
	switch {
	case tx == nil:
		s.unmatched.Inc()
	case tx.answer == nil: // our ACK was lost
		if !res.IsProvisional() && tx.ack != nil {
			s.SendRaw(tx.flow, tx.ack)
		}
	case tx.key.method != sip.INVITE:
		if !res.IsProvisional() {
			tx.forget()
			tx.finish(res)
		}
	case res.IsProvisional():
		tx.repeat.Stop()
		tx.awaitsLink = false
		tx.answer(res)
	default:
		tx.repeat.Stop()
		tx.failAfter(lifetimeInT1 * s.t1(tx.flow))
		if !res.IsSuccess() {
			tx.acknowledge(tx.sibling(sip.ACK, res.To()))
		}
		tx.finish(res)
	}
}

func (tx *Pending) acknowledge(ack *sip.Request) {
	tx.ack = tx.stack.Dialect(tx.flow.Remote).Encode(ack)
	tx.stack.SendRaw(tx.flow, tx.ack)
}

// sibling builds the CANCEL, or the ACK of a refusal, that shares an INVITE's branch.
func (tx *Pending) sibling(method sip.RequestMethod, to sip.Header) *sip.Request {
	invite := tx.request
	req := sip.NewRequest(method, invite.Recipient)
	req.AppendHeader(invite.CallID())
	req.AppendHeader(invite.From())
	req.AppendHeader(to)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: tx.key.seq, MethodName: method})
	req.AppendHeader(invite.Via())
	sip.CopyHeaders("Route", invite, req)
	req.AppendHeader(sip.NewHeader("Max-Forwards", "70"))
	return req
}

// RelayTimeout is the Timeout for a request that is passed on from another
// peer. It is short enough for that peer to learn the outcome before its own
// transaction runs out.
func RelayTimeout(t1 time.Duration) time.Duration { return 24 * t1 }
