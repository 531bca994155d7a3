package rough

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"trunkgate/internal/sockets"
)

// Nothing here reaches a real socket. The addresses are those that RFC 5737 keeps for examples.
var (
	gatewayHost = netip.MustParseAddr("192.0.2.1")
	natHost     = netip.MustParseAddr("198.51.100.99")
)

// A network joins the gateway's sockets to the peers' ports.
type network struct {
	w     *world
	ports map[netip.AddrPort]*port // by the address that the gateway sees

	// The gateway's goroutines use the rest.
	mu        sync.Mutex
	udp       map[netip.AddrPort]*udpSocket
	listeners map[netip.AddrPort]*listener
	outbox    []packet
	sent      chan struct{}
}

// A packet is a datagram, or one write to a connection.
type packet struct {
	from, to netip.AddrPort
	data     []byte
	stream   *stream // nil for a datagram; with no data, it is being closed
}

func newNetwork(w *world) *network {
	return &network{
		w:         w,
		ports:     map[netip.AddrPort]*port{},
		udp:       map[netip.AddrPort]*udpSocket{},
		listeners: map[netip.AddrPort]*listener{},
		sent:      make(chan struct{}, 1),
	}
}

func (n *network) post(p packet) {
	n.mu.Lock()
	n.outbox = append(n.outbox, p)
	n.mu.Unlock()
	select {
	case n.sent <- struct{}{}:
	default:
	}
}

// collect puts what the gateway has sent on its way. The control loop and the
// media worker send side by side, so only the order to each address is kept.
func (n *network) collect() {
	n.mu.Lock()
	packets := n.outbox
	n.outbox = nil
	n.mu.Unlock()
	slices.SortStableFunc(packets, func(a, b packet) int { return a.to.Compare(b.to) })
	for _, p := range packets {
		if p.stream != nil {
			p.stream.fromGateway(p.data)
		} else if to := n.ports[p.to]; to != nil {
			to.fromGateway(p)
		}
	}
}

func (n *network) deliver(p packet) {
	n.mu.Lock()
	s := n.udp[p.to]
	n.mu.Unlock()
	if s == nil {
		return
	}
	select {
	case s.inbox <- p:
	default:
	}
}

// A udpSocket is one of the gateway's.
type udpSocket struct {
	net     *network
	local   netip.AddrPort
	inbox   chan packet
	closed  chan struct{}
	closing sync.Once
}

func (n *network) ListenUDP(address netip.AddrPort) (sockets.UDP, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.udp[address] != nil {
		return nil, syscall.EADDRINUSE
	}
	s := &udpSocket{net: n, local: address, inbox: make(chan packet, 4), closed: make(chan struct{})}
	n.udp[address] = s
	return s, nil
}

func (s *udpSocket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.local) }

func (s *udpSocket) ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error) {
	select {
	case p := <-s.inbox:
		return copy(buffer, p.data), p.from, nil
	case <-s.closed:
		return 0, netip.AddrPort{}, net.ErrClosed
	}
}

func (s *udpSocket) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	s.net.post(packet{from: s.local, to: to, data: bytes.Clone(data)})
	return len(data), nil
}

func (s *udpSocket) Close() error {
	s.closing.Do(func() {
		s.net.mu.Lock()
		defer s.net.mu.Unlock()
		delete(s.net.udp, s.local)
		close(s.closed)
	})
	return nil
}

// DialTCP fails at once, since no peer listens for connections.
func (n *network) DialTCP(context.Context, netip.Addr, netip.AddrPort) (net.Conn, error) {
	return nil, syscall.ECONNREFUSED
}

func (n *network) openSockets() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.udp)
}

// A path is the way between one peer and the gateway, with its present weather.
type path struct {
	latency time.Duration
	jitter  time.Duration
	loss    float64
	repeats float64
	cut     bool
}

// delays returns one for each copy of a packet that arrives.
func (p *path) delays(w *world) []time.Duration {
	if p.cut || w.happens(p.loss) {
		return nil
	}
	// The nanoseconds keep arrivals from falling on the gateway's own timers.
	delays := []time.Duration{p.latency + w.between(1, p.jitter+time.Microsecond)}
	if w.happens(p.repeats) {
		delays = append(delays, delays[0]+w.between(1, longestDelay))
	}
	return delays
}

func (p *path) mend() { *p = path{latency: p.latency} }
