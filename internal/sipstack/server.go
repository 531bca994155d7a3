package sipstack

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/loop"
)

// Timers of RFC 3261 table 4, as multiples of T1.
const (
	t2InT1       = 8
	lifetimeInT1 = 64
)

// txKey identifies a transaction. The branch alone will not do: pSIP's are
// short, and some terminals send none, or always the same.
// It is kept within the 128 octets that a map holds without an allocation.
type txKey struct {
	remote, proxy  netip.AddrPort
	callID, branch string
	method         sip.RequestMethod
	seq            uint32
	stream, secure bool
}

func keyOf(m sip.Message, flow Flow) txKey {
	branch := m.Via().Params.GetOr("branch", "")
	return txKey{callID: string(*m.CallID()), branch: branch, method: m.CSeq().MethodName, seq: m.CSeq().SeqNo}.on(flow)
}

// on returns the key of the same transaction on another flow.
func (k txKey) on(flow Flow) txKey {
	k.remote, k.proxy = flow.Remote, flow.Proxy
	k.stream, k.secure = flow.Transport != UDP, flow.Transport == TLS
	return k
}

// inviteKeys are those under which ACK and CANCEL find their INVITE. A proxy
// that makes them itself writes only its own Via, with the INVITE's branch.
func (k txKey) inviteKeys(flow Flow) [2]txKey {
	return [2]txKey{
		txKey{callID: k.callID, seq: k.seq}.on(flow),
		txKey{callID: k.callID, seq: k.seq, branch: k.branch}.on(flow.hop()),
	}
}

// A serverTx absorbs a request's repeats. Once answered it holds only the
// answer's octets.
type serverTx struct {
	key   txKey
	flow  Flow // that the request counts for, which may not be the one that it came on
	path  returnPath
	last  []byte
	final bool

	expiry, repeat *loop.Timer
	cancelled      func()                 // INVITE, until answered
	acked          func(ack *sip.Request) // INVITE answered 2xx; nil ack on timeout
}

// Incoming is a request that waits for its answer.
type Incoming struct {
	*sip.Request
	Flow Flow

	stack   *Stack
	key     txKey
	path    returnPath
	sender  *sip.ViaHeader
	session *Session // that the request is within
	tx      *serverTx
	tag     string
}

func (s *Stack) handleRequest(in *Incoming, malformed, late bool) {
	switch tx := s.servers[in.key]; {
	case in.IsAck():
		if s.screened(in) {
			s.handleAck(in.Request, s.inviteOf(in))
		}
	case malformed:
		in.RespondOnce(sip.StatusBadRequest, Content{})
	case tx != nil:
		tx.path = in.path // a configured peer may repeat itself from another port or connection
		s.resend(tx)
	case len(s.servers) >= maxTransactions, (late || len(s.servers) >= maxTransactions*3/4) && s.canWait(in.Request):
		in.turnAway()
	case !s.screened(in):
	case in.IsCancel():
		s.handleCancel(in, s.inviteOf(in))
	case s.unsupported(in.Request) != "":
		in.RespondOnce(sip.StatusBadExtension, With("Unsupported", s.unsupported(in.Request)))
	case !s.routeToSession(in):
		s.Request(in)
	}
}

func (s *Stack) screened(in *Incoming) bool { return s.Screen == nil || s.Screen(in) }

func (s *Stack) inviteOf(in *Incoming) *serverTx {
	keys := in.key.inviteKeys(in.Flow)
	if tx := s.invites[keys[0]]; tx != nil || in.Flow.Proxy.IsValid() {
		return tx
	}
	return s.invites[keys[1]]
}

func (s *Stack) list(tx *serverTx) {
	s.servers[tx.key] = tx
	if tx.key.method != sip.INVITE {
		return
	}
	keys := tx.key.inviteKeys(tx.flow)
	s.invites[keys[0]] = tx
	if tx.flow.Proxy.IsValid() {
		s.invites[keys[1]] = tx
	}
}

func (s *Stack) unlist(tx *serverTx) {
	if s.servers[tx.key] == tx {
		delete(s.servers, tx.key)
	}
	if tx.key.method != sip.INVITE {
		return
	}
	for _, key := range tx.key.inviteKeys(tx.flow) {
		if s.invites[key] == tx {
			delete(s.invites, key)
		}
	}
}

// redirect follows the sender of an INVITE to a new flow, and repeats there an answer that it still needs.
func (s *Stack) redirect(tx *serverTx, flow Flow) {
	if s.servers[tx.key] != tx {
		return
	}
	s.unlist(tx)
	tx.key, tx.flow, tx.path = tx.key.on(flow), flow, returnPath{}
	s.list(tx)
	if tx.acked != nil {
		s.resend(tx)
	}
}

func (s *Stack) unsupported(req *sip.Request) string {
	return strings.Join(slices.DeleteFunc(Tokens(req, "Require"), func(tag string) bool { return slices.Contains(s.Supported, tag) }), ", ")
}

func (s *Stack) handleAck(ack *sip.Request, invite *serverTx) {
	if invite == nil || !invite.final {
		return // for an answer that kept no state
	}
	invite.repeat.Stop()
	s.settle(invite, ack)
}

func (s *Stack) settle(tx *serverTx, ack *sip.Request) {
	if acked := tx.acked; acked != nil {
		tx.acked = nil
		s.waiting--
		if ack == nil {
			s.timeouts.Inc()
		}
		acked(ack)
	}
}

func (s *Stack) handleCancel(in *Incoming, invite *serverTx) {
	if invite == nil {
		in.RespondOnce(sip.StatusCallTransactionDoesNotExists, Content{})
		return
	}
	if session := s.sessions[sessionKey{invite.flow, invite.key.callID}]; session != nil {
		in.tag = session.LocalTag
	}
	in.Respond(sip.StatusOK, Content{})
	if invite.cancelled != nil {
		invite.cancelled()
	}
}

func (s *Stack) resend(tx *serverTx) {
	if tx.last != nil {
		s.reply(tx.flow, tx.path, tx.last)
	}
}

// Hold absorbs the request's repeats while its answer is being worked out.
func (in *Incoming) Hold() {
	if in.tx == nil {
		in.begin()
		// Bounds the table even if the answer never comes.
		in.stack.expireAfter(in.tx, 4*lifetimeInT1*in.stack.t1(in.Flow))
	}
}

func (in *Incoming) begin() {
	in.tx = &serverTx{key: in.key, flow: in.Flow, path: in.path}
	in.stack.list(in.tx)
}

func (s *Stack) expireAfter(tx *serverTx, d time.Duration) {
	tx.expiry.Stop()
	tx.expiry = s.Loop.Eventually(d, func() {
		tx.repeat.Stop()
		s.unlist(tx)
		s.settle(tx, nil)
	})
}

// Respond answers within a transaction: a repeat of the request gets the same
// answer, and a final answer to INVITE is repeated until its ACK. Only the
// first final answer counts.
func (in *Incoming) Respond(status int, content Content) {
	if status < sip.StatusOK {
		in.Hold()
	} else if in.tx == nil {
		in.begin()
	}
	s, tx := in.stack, in.tx
	if tx.final {
		return
	}
	if in.session != nil && status/100 == 2 && (in.IsInvite() || in.Method == sip.UPDATE) {
		// These refresh both ends' targets (RFC 3261 12.2.2, RFC 3311 5.2).
		in.session.retarget(in.Contact())
		content = in.session.withContact(content)
	}
	tx.last = in.response(status, content)
	s.resend(tx)
	if status < sip.StatusOK {
		return
	}
	tx.final, tx.cancelled = true, nil
	t1 := s.t1(in.Flow)
	s.expireAfter(tx, lifetimeInT1*t1)
	if in.IsInvite() && (tx.path.conn == nil || status < 300) {
		s.repeatAnswer(tx, t1, t2InT1*t1)
	}
	in.reportRefusal(status)
}

func (in *Incoming) reportRefusal(status int) {
	if status >= 300 && in.stack.Refused != nil {
		in.stack.Refused(in, status)
	}
}

func (s *Stack) repeatAnswer(tx *serverTx, wait, longest time.Duration) {
	tx.repeat = s.Loop.After(wait, func() {
		s.resend(tx)
		s.repeatAnswer(tx, min(2*wait, longest), longest)
	})
}

// RespondOnce answers and keeps nothing, so a repeat is handled afresh. It
// suits answers that change no state, and strangers, who must cost no memory.
func (in *Incoming) RespondOnce(status int, content Content) {
	if in.tx != nil {
		in.Respond(status, content)
		return
	}
	in.stack.reply(in.Flow, in.path, in.response(status, content))
	in.reportRefusal(status)
}

func (in *Incoming) response(status int, content Content) []byte {
	dialect := in.stack.Dialect(in.Flow.Remote)
	res := sip.NewResponse(status, reason(status))
	if !dialect.ShortIDs {
		in.stampVia()
	}
	to := *in.To()
	if status > sip.StatusTrying && tagOf(to.Params) == "" {
		if in.tag == "" {
			in.tag = dialect.tag()
		}
		to.Params = to.Params.Clone()
		to.Params.Add("tag", in.tag)
	}
	for _, h := range [...]sip.Header{in.CallID(), in.From(), &to, in.CSeq()} {
		res.AppendHeader(h)
	}
	sip.CopyHeaders("Via", in.Request, res)
	if (in.IsInvite() || in.Method == sip.SUBSCRIBE) && status < 300 {
		sip.CopyHeaders("Record-Route", in.Request, res)
	}
	content.addTo(res)
	return dialect.Encode(res)
}
