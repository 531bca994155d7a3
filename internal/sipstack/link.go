package sipstack

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

// connectTime bounds the opening of a link, with its TLS handshake.
const connectTime = 3 * time.Second

// A link is a connection that we open to a peer, so that dialogs with that
// peer outlast any one connection, and this box too.
type link struct {
	conn    *connection // nil while dialling
	waiting [][]byte
}

// linked reports whether a flow over TCP or TLS outlasts its connections.
func (s *Stack) linked(hop Flow) bool { return s.Dial != nil || slices.Contains(s.Proxies, hop.Remote) }

func (s *Stack) sendByLink(flow Flow, data []byte) bool {
	l := s.links[flow]
	if l != nil && l.conn != nil && l.conn.closed {
		l = nil
	}
	// Without Dial there is nothing to check a certificate against.
	mayDial := s.Dial != nil || flow.Transport != TLS
	switch {
	case l == nil && mayDial && !s.gated():
		l = &link{}
		s.links[flow] = l
		from := s.sourceFor(flow.Remote)
		s.workers.Go(func() { s.connect(from, flow, l) })
	case l == nil, l.conn == nil && len(l.waiting) >= sendQueue:
		s.sendFailed.Inc()
		return false
	case l.conn != nil:
		return s.sendOn(l.conn, data)
	}
	l.waiting = append(l.waiting, data)
	return true
}

func (s *Stack) connect(from netip.Addr, flow Flow, l *link) {
	forget := func() {
		if s.links[flow] == l {
			delete(s.links, flow)
		}
	}
	c, err := s.dialFlow(from, flow, connectTime, forget)
	s.Loop.Do(func() {
		if l.conn = c; c == nil {
			s.Log.Debug("cannot connect", "to", flow, "error", err)
			forget()
		}
		for _, data := range l.waiting {
			s.sendOn(c, data)
		}
		l.waiting = nil
	})
}

// Unlink closes our connection to a peer that has stopped answering. The next message opens another.
func (s *Stack) Unlink(flow Flow) {
	if l := s.links[flow]; l != nil && l.conn != nil {
		l.conn.abort()
		delete(s.links, flow)
	}
}

// dialFlow opens a connection whose messages count as the flow's. gone runs on the loop when it ends.
func (s *Stack) dialFlow(from netip.Addr, flow Flow, patience time.Duration, gone func()) (*connection, error) {
	ctx, cancel := context.WithTimeout(s.ctx, patience)
	defer cancel()
	dial := s.Dial
	if dial == nil {
		dial = func(ctx context.Context, flow Flow) (net.Conn, error) {
			return s.Network.DialTCP(ctx, from, flow.Remote)
		}
	}
	conn, err := dial(ctx, flow)
	if err != nil {
		return nil, err
	}
	c := &connection{conn: conn, dialled: true}
	ended := func() {
		gone()
		s.connectionEnded(c)
	}
	if !s.Own(conn, func() { s.run(c, flow); s.Loop.Do(ended) }) {
		return nil, net.ErrClosed
	}
	return c, nil
}
