package sipstack

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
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
		s.repeatInvitations(flow)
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

// repeatInvitations follows the loss of a link, which may have taken INVITEs with it. They are not
// failed, since the peer may answer on another connection (RFC 3261 18.2.2). One that has had an
// INVITE already knows its repeat by the branch.
func (s *Stack) repeatInvitations(link Flow) {
	var open []*Pending
	for _, tx := range s.clients {
		if tx.key.method == sip.INVITE && tx.answer != nil && tx.flow.hop() == link && !tx.awaitsLink {
			open = append(open, tx)
		}
	}
	slices.SortFunc(open, func(x, y *Pending) int {
		return cmp.Or(cmp.Compare(x.key.callID, y.key.callID), cmp.Compare(x.key.seq, y.key.seq))
	})
	for _, tx := range open {
		t1 := s.t1(tx.flow)
		tx.awaitsLink = true
		tx.repeat = s.Loop.After(t1<<min(tx.losses, 2), func() {
			tx.awaitsLink = false
			tx.transmit(s.Dialect(tx.flow.Remote).Encode(tx.request), t1)
		})
		tx.losses++
	}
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
