package sipstack

import (
	"time"

	"github.com/emiago/sipgo/sip"
)

// receive parses on the reader's goroutine and hands the result to the loop.
func (s *Stack) receive(data []byte, flow Flow, via *connection) {
	dialect := s.Dialect(flow.Remote)
	if dialect == nil {
		s.stranger.Inc()
		return
	}
	if blank(data) { // a NAT keep-alive
		return
	}
	arrived := time.Now()
	in, stranger := s.letIn(data, flow, arrived)
	if !in {
		if stranger && via != nil { // or it could keep a reader busy for nothing
			via.abort()
		}
		return
	}
	s.tap(flow.Remote, via, data, false)
	message, err := dialect.Decode(data)
	if err != nil {
		s.malformed.Inc()
		s.Log.Debug("malformed message", "from", flow) // the error may quote a secret
		if message == nil {
			return
		}
	}
	if s.Identify != nil && (via == nil || !via.dialled) {
		var known bool
		if flow, known = s.Identify(flow, message.Via().Port); !known {
			s.stranger.Inc()
			return
		}
	}
	s.queue(arrival{message, err != nil, flow, via, arrived, stranger}, int64(len(data)))
}

// An arrival is a parsed message on its way to the loop.
type arrival struct {
	message   sip.Message
	malformed bool
	flow      Flow
	via       *connection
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
	if req, _ := a.message.(*sip.Request); req != nil && req.Method == sip.REGISTER && a.via != nil && s.Trusted != nil && s.conns[a.flow] != a.via {
		// The news of its closing has overtaken it, so nothing would end the registration.
		s.unmatched.Inc()
		return
	}
	switch m := a.message.(type) {
	case *sip.Request:
		waited := s.Loop.Now().Sub(a.at)
		backlog, strangers := s.Loop.Backlog()
		late := waited > overdue && backlog > overdueBacklog
		if a.stranger {
			late = waited > overdueStranger && strangers > overdueBacklog
		}
		s.handleRequest(&Incoming{Request: m, Flow: a.flow, stack: s, conn: a.via}, a.malformed, late)
	case *sip.Response:
		if !a.malformed {
			s.handleResponse(m, a.flow)
		}
	}
}
