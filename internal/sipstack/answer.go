package sipstack

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	defaultPort    = 5060
	defaultTLSPort = 5061
	// maxUnconfirmed bounds the answers that one connection keeps for sending again.
	maxUnconfirmed = 16
)

// A returnPath is where a request's answers go. The zero value sends them along its flow.
type returnPath struct {
	conn   *connection    // nil for a datagram
	source netip.AddrPort // as seen, even if the flow stands for another port
	local  netip.Addr     // the address that was asked, on a socket that has several
	// viaPort is the port in Via, if the sender may be listening there (RFC 3261 18.2.2).
	viaPort uint16
}

// An answer is one that was written to a connection, and may not have been read.
type answer struct {
	flow Flow
	path returnPath
	data []byte
	at   time.Time
}

// sentByPort returns the port in a Via, or its transport's default.
func sentByPort(via *sip.ViaHeader) uint16 {
	switch {
	case via.Port > 0 && via.Port <= 65535:
		return uint16(via.Port)
	case via.Transport == TLS:
		return defaultTLSPort
	}
	return defaultPort
}

// listeningPort returns the port at the sender's address that its Via names, or
// 0 if answers must not go there. A Via with another IP address than the source
// is from behind NAT, where that port of the public address may be a neighbour's.
func (s *Stack) listeningPort(a arrival) uint16 {
	via := a.message.Via()
	if a.path.conn == nil && via.Params.Has("rport") { // RFC 3581
		return 0
	}
	if a.path.conn != nil && a.stranger { // who must not make us open connections
		return 0
	}
	host, isAddress := AddressOf(via.Host)
	if host == a.path.source.Addr() || via.Port != 0 && (!isAddress || s.configured(a.flow.hop())) {
		return sentByPort(via)
	}
	return 0
}

// ListensApart reports whether a datagram's sender listens on another port than the one that it sent from.
func (in *Incoming) ListensApart() (port uint16, apart bool) {
	p := in.path
	return p.viaPort, p.conn == nil && p.viaPort != 0 && p.viaPort != p.source.Port()
}

// Asked returns the address that a datagram was sent to, if the socket has several.
func (in *Incoming) Asked() netip.Addr { return in.path.local }

// Disconnected reports whether the request came on a connection that has closed since.
func (in *Incoming) Disconnected() bool { return in.path.conn != nil && in.path.conn.closed }

func (s *Stack) reply(flow Flow, path returnPath, data []byte) {
	switch {
	case path.conn != nil && path.conn.closed:
		s.replyOnAnotherConnection(flow, path, data)
	case path.conn != nil:
		s.sendOn(path.conn, data)
		s.keepUnconfirmed(answer{flow, path, data, s.Loop.Now()})
	case path.source.IsValid():
		s.sendTo(path.source, Approach{Local: path.local, Port: path.viaPort}, data)
	default:
		s.SendRaw(flow, data)
	}
}

// keepUnconfirmed is for configured peers, some of which open a connection for
// each request. A write succeeds even if the peer has just closed it.
func (s *Stack) keepUnconfirmed(a answer) {
	if !s.configured(a.flow.hop()) {
		return
	}
	c := a.path.conn
	c.unconfirmed = slices.DeleteFunc(c.unconfirmed, s.presumedRead)
	if len(c.unconfirmed) == maxUnconfirmed {
		c.unconfirmed = slices.Delete(c.unconfirmed, 0, 1)
	}
	c.unconfirmed = append(c.unconfirmed, a)
}

func (s *Stack) presumedRead(a answer) bool { return s.Loop.Now().Sub(a.at) > s.t1(a.flow) }

// connectionEnded sends again the answers that may have crossed the peer's closing.
func (s *Stack) connectionEnded(c *connection) {
	c.closed = true
	for _, a := range c.unconfirmed {
		if !s.presumedRead(a) {
			s.replyOnAnotherConnection(a.flow, a.path, a.data)
		}
	}
	c.unconfirmed = nil
}

// replyOnAnotherConnection is RFC 3261 18.2.2 for a request whose connection has closed.
func (s *Stack) replyOnAnotherConnection(flow Flow, path returnPath, data []byte) {
	hop := flow.hop()
	switch {
	case hop.Transport == UDP:
		s.withDetour(hop, func(c *connection) {
			if c == nil || !s.sendOn(c, data) {
				s.SendRaw(hop, data)
			}
		})
	case s.linked(hop):
		s.SendRaw(hop, data)
	case hop.Transport == TCP && path.viaPort != 0:
		listener := Flow{Transport: TCP, Remote: netip.AddrPortFrom(hop.Remote.Addr(), path.viaPort)}
		s.withDetour(listener, func(c *connection) { s.sendOn(c, data) })
	default:
		s.sendFailed.Inc()
	}
}

// stampVia adds what RFC 3261 18.2.1 and RFC 3581 want in an answer's top Via.
func (in *Incoming) stampVia() {
	via, source := in.Via(), cmp.Or(in.path.source, in.Flow.hop().Remote)
	via.Params.Add("received", source.Addr().String())
	if via.Params.Has("rport") {
		via.Params.Add("rport", strconv.Itoa(int(source.Port())))
	}
}
