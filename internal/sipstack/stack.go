// Package sipstack carries SIP and its compact dialect pSIP for every adapter.
//
// Messages are parsed and written by sipgo. Transports, the transactions of
// RFC 3261 clause 17 and INVITE dialogs are kept here, because they must be
// bounded, run in order on the control loop, and be plain data that another
// box can take over.
//
// A Stack's methods run on its loop, except Serve*, which only start readers,
// and Close.
package sipstack

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/rate"
	"trunkgate/internal/sockets"
	"trunkgate/internal/tap"
)

// Limits. Each is well above what ten times the rated load needs.
const (
	maxMessage      = 65535
	maxQueuedBytes  = 16 << 20 // read but not yet handled, in one queue
	maxTransactions = 400_000  // of each kind
	maxConnections  = 100_000
)

// Transports.
const (
	UDP = "UDP"
	TCP = "TCP"
	TLS = "TLS"
)

// A Flow is the path on which a peer was seen. Requests for that peer go back
// along it, whatever its Contact says, which is what crosses NAT.
type Flow struct {
	Transport string         `json:"transport"`
	Remote    netip.AddrPort `json:"remote"`
	// Proxy is set if the peer is behind one of Config.Proxies. Remote is then
	// where the proxy saw it, and Transport is that between the proxy and us.
	Proxy netip.AddrPort `json:"proxy,omitzero"`
}

func (f Flow) String() string {
	if f.Proxy.IsValid() {
		return f.Transport + " " + f.Remote.String() + " through " + f.Proxy.String()
	}
	return f.Transport + " " + f.Remote.String()
}

// hop is the part of the flow that our own packets travel.
func (f Flow) hop() Flow {
	if f.Proxy.IsValid() {
		return Flow{Transport: f.Transport, Remote: f.Proxy}
	}
	return f
}

// Config describes a stack.
type Config struct {
	Name     string // prefixes the counters
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
	// Network opens the stack's own connections. If nil, it is the system's.
	Network sockets.Network

	// Via gives the host and port to write in Via.
	Via func(Flow) (host string, port int)
	// Dialect says how to talk to an address; nil means drop what it sends.
	// It is called from any goroutine.
	Dialect func(netip.AddrPort) *Dialect

	// Identify, if set, returns the one flow that stands for a configured peer on
	// whatever connection it writes, or false for a stranger. sentBy is the port in
	// the top Via. It is called from any goroutine.
	Identify func(from Flow, sentBy int) (Flow, bool)
	// Dial, if set, connects to a flow that has no connection. For a UDP flow it opens TCP.
	Dial func(context.Context, Flow) (net.Conn, error)
	// Proxies lists the outbound proxies whose Via is believed. Each peer behind one has a flow of its own.
	Proxies []netip.AddrPort
	// Supported lists the option tags that a request may require.
	Supported []string

	// Trusted, if set, makes the stack public. Any other address is a stranger, who waits behind
	// everybody else and may send little, until Know is told of it. It is called from any goroutine.
	Trusted func(netip.AddrPort) bool
	// Refused, if set, is told of each request that has been refused, whether by the stack or by its user.
	Refused func(in *Incoming, status int)
	// Urgent, if set, lets the stack turn other new requests away while it is overloaded. It is called from any goroutine.
	Urgent func(*sip.Request) bool

	// Gate, if set, is asked right before each send whether this box may still send.
	Gate func() bool

	// Tap, if set, is given each message.
	Tap *tap.Ring

	// Screen, if set, sees each new request before its dialog is looked for. It may change the
	// request's Flow to the one that it stands for. If it reports false, it has answered.
	Screen func(*Incoming) bool
	// Request receives each new request outside a dialog.
	Request func(*Incoming)
	// Wanted, if set, is asked now and then whether to keep a connection.
	Wanted func(Flow) bool
	// Closed, if set, is told when a connection has gone.
	Closed func(Flow)
}

// A Stack is one SIP endpoint.
type Stack struct {
	Config

	udp      PacketConn
	udpLocal netip.AddrPort
	conns    map[Flow]*connection
	detours  map[Flow]*detour
	links    map[Flow]*link
	ways     map[netip.AddrPort]*way
	servers  map[txKey]*serverTx
	invites  map[txKey]*serverTx // without branch, for ACK and CANCEL
	clients  map[txKey]*Pending
	sessions map[sessionKey]*Session
	waiting  int // requests and 2xx responses not yet answered

	ctx         context.Context // ends with the stack
	cancel      context.CancelFunc
	door        door
	queuedBytes [3]atomic.Int64 // in each of the loop's queues
	workers     sync.WaitGroup
	open        struct {
		sync.Mutex
		closers map[io.Closer]bool // nil once the stack is closed
	}

	malformed, stranger, unmatched, overload, overflowed, sendFailed, timeouts *counter.Counter
}

// New returns a stack with no transport yet.
func New(config Config) *Stack {
	count := func(name string) *counter.Counter { return config.Counters.Counter(config.Name + "_" + name) }
	config.Network = sockets.OrSystem(config.Network)
	s := &Stack{
		Config:     config,
		conns:      map[Flow]*connection{},
		detours:    map[Flow]*detour{},
		links:      map[Flow]*link{},
		ways:       map[netip.AddrPort]*way{},
		servers:    map[txKey]*serverTx{},
		invites:    map[txKey]*serverTx{},
		clients:    map[txKey]*Pending{},
		sessions:   map[sessionKey]*Session{},
		malformed:  count("dropped_malformed"),
		stranger:   count("dropped_unknown_source"),
		unmatched:  count("dropped_unmatched"),
		overload:   count("dropped_overload"),
		overflowed: count("dropped_socket_full"),
		sendFailed: count("send_failures"),
		timeouts:   count("timeouts"),
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.open.closers, s.door.known = map[io.Closer]bool{}, map[Flow]*allowance{}
	s.door.lastPlaces = rate.Table[netip.Prefix]{Limit: lastPlacesLimit, Size: loop.IdleLength}
	return s
}

// Settled reports whether everything sent has had its answer.
func (s *Stack) Settled() bool { return s.waiting == 0 }

// Sessions is the number of dialogs, early ones included.
func (s *Stack) Sessions() int { return len(s.sessions) }

// Close shuts the sockets and waits for their goroutines. It must not be
// called on the loop.
func (s *Stack) Close() {
	s.cancel()
	s.open.Lock()
	closers := s.open.closers
	s.open.closers = nil
	s.open.Unlock()
	for c := range closers {
		_ = c.Close()
	}
	s.workers.Wait()
}

// Own runs work in a goroutine and closes c when it ends or the stack does.
// It reports false if the stack is closed or has too many.
func (s *Stack) Own(c io.Closer, work func()) bool {
	s.open.Lock()
	defer s.open.Unlock()
	if s.open.closers == nil || len(s.open.closers) >= maxConnections {
		s.overload.Inc()
		_ = c.Close()
		return false
	}
	s.open.closers[c] = true
	s.workers.Go(func() {
		work()
		_ = c.Close()
		s.open.Lock()
		defer s.open.Unlock()
		delete(s.open.closers, c)
	})
	return true
}

// tap takes a message that travels a path, in either direction.
func (s *Stack) tap(path returnPath, data []byte, out bool) {
	p := tap.Packet{Link: s.Name, Transport: UDP, Local: s.udpLocal, Remote: path.source, Out: out, Data: data}
	if path.local.IsValid() {
		p.Local = netip.AddrPortFrom(path.local, s.udpLocal.Port())
	}
	if c := path.conn; c != nil && s.Tap != nil {
		p.Transport, p.Local, p.Remote = TCP, unmap(c.conn.LocalAddr().(*net.TCPAddr).AddrPort()), unmap(c.conn.RemoteAddr().(*net.TCPAddr).AddrPort())
		if _, secure := c.conn.(*tls.Conn); secure {
			p.Transport = TLS
		}
	}
	s.Tap.Add(p)
}

func (s *Stack) gated() bool { return s.Gate != nil && !s.Gate() }

// SendRaw sends octets along a flow, once. It reports false if the flow is gone.
func (s *Stack) SendRaw(flow Flow, data []byte) bool {
	hop := flow.hop()
	switch {
	case hop.Transport == UDP:
		return s.sendTo(hop.Remote, s.approachTo(hop.Remote), data)
	case s.linked(hop):
		return s.sendByLink(hop, data)
	}
	return s.sendOn(s.conns[hop], data)
}

func (s *Stack) t1(flow Flow) time.Duration { return s.Dialect(flow.Remote).T1 }
