package sipstack

import (
	"net"
	"time"

	"github.com/emiago/sipgo/sip"
)

// receive takes a message from a connection, or a datagram if that is nil.
func (s *Stack) receive(data []byte, flow Flow, via *connection) {
	path := returnPath{conn: via, source: flow.Remote}
	if via != nil {
		path.source = unmap(via.conn.RemoteAddr().(*net.TCPAddr).AddrPort())
	}
	s.receiveBy(data, flow, path)
}

// receiveBy parses on the reader's goroutine and hands the result to the loop.
func (s *Stack) receiveBy(data []byte, flow Flow, path returnPath) {
	dialect := s.Dialect(flow.Remote)
	if dialect == nil {
		s.stranger.Inc()
		return
	}
	if blank(data) { // a NAT keep-alive
		return
	}
	a := arrival{flow: flow, path: path, at: time.Now()}
	// Whose allowance a proxy's message spends is known only once it has been parsed.
	fromProxy := s.isProxyHost(flow.Remote.Addr())
	if !fromProxy && !s.admit(&a, data) {
		return
	}
	s.tap(path, data, false)
	var err error
	a.message, err = dialect.Decode(data)
	if a.message == nil && s.unidentified(flow) {
		s.stranger.Inc()
		return
	}
	if err != nil {
		a.malformed = true
		s.malformed.Inc()
		s.Log.Debug("malformed message", "from", flow) // the error may quote a secret
		if a.message == nil {
			return
		}
	}
	if req, ok := a.message.(*sip.Request); ok && fromProxy {
		a.flow, a.sender = s.behindProxy(flow, req)
		if !s.admit(&a, data) {
			return
		}
	}
	if s.Identify != nil && (path.conn == nil || !path.conn.dialled) {
		var known bool
		a.flow, known = s.Identify(flow, a.message.Via().Port)
		if _, isAnswer := a.message.(*sip.Response); isAnswer && !known && flow.Transport == UDP {
			// Its Via is ours, so only its transaction can tell whose it is.
			a.flow, known = flow, true
		}
		if !known {
			s.stranger.Inc()
			return
		}
	}
	s.queue(a, int64(len(data)))
}

// unidentified reports whether a datagram's source alone names no configured peer.
func (s *Stack) unidentified(flow Flow) bool {
	if s.Identify == nil || flow.Transport != UDP {
		return false
	}
	_, known := s.Identify(flow, int(flow.Remote.Port()))
	return !known
}

// admit asks the door, and notes whether the sender is a stranger.
func (s *Stack) admit(a *arrival, data []byte) (in bool) {
	in, a.stranger = s.letIn(data, a.flow, a.at)
	if !in && a.stranger && a.path.conn != nil && !a.flow.Proxy.IsValid() {
		a.path.conn.abort() // or it could keep a reader busy for nothing
	}
	return in
}

// An arrival is a parsed message on its way to the loop.
type arrival struct {
	message   sip.Message
	malformed bool
	flow      Flow
	path      returnPath
	sender    *sip.ViaHeader // of the peer behind a proxy
	at        time.Time
	stranger  bool
}

func (s *Stack) queue(a arrival, size int64) {
	post, queued := s.Loop.Post, &s.queuedBytes[0]
	if req, _ := a.message.(*sip.Request); a.stranger {
		post, queued = s.Loop.PostIdle, &s.queuedBytes[2]
	} else if s.canWait(a.message) || s.Urgent != nil && req != nil && req.IsCancel() { // which must not overtake its INVITE
		post, queued = s.Loop.PostLater, &s.queuedBytes[1]
	}
	if queued.Add(size) > maxQueuedBytes {
		queued.Add(-size)
		s.overload.Inc()
	} else if !post(func() { queued.Add(-size); s.handle(a) }) {
		queued.Add(-size)
	}
}

func (s *Stack) handle(a arrival) {
	switch m := a.message.(type) {
	case *sip.Request:
		if m.Method == sip.REGISTER && s.overtakenByClosing(a) {
			s.unmatched.Inc()
			return
		}
		s.learnWayBack(a)
		a.path.viaPort = s.listeningPort(a)
		in := &Incoming{Request: m, Flow: a.flow, stack: s, key: keyOf(m, a.flow), path: a.path, sender: a.sender}
		s.handleRequest(in, a.malformed, s.isLate(a))
	case *sip.Response:
		if !a.malformed {
			s.handleResponse(m, a.flow)
		}
	}
}

// overtakenByClosing reports whether the news of a connection's end came
// before its message, so that nothing would end a registration on it.
func (s *Stack) overtakenByClosing(a arrival) bool {
	return a.path.conn != nil && s.Trusted != nil && !s.linked(a.flow.hop()) && s.conns[a.flow] != a.path.conn
}

func (s *Stack) isLate(a arrival) bool {
	waited := s.Loop.Now().Sub(a.at)
	backlog, strangers := s.Loop.Backlog()
	if a.stranger {
		return waited > overdueStranger && strangers > overdueBacklog
	}
	return waited > overdue && backlog > overdueBacklog
}
