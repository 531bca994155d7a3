package rough

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// A conn is one end of a connection in memory. Writes never block, and deadlines are ignored.
type conn struct {
	local, remote netip.AddrPort
	// write takes what is written, and nil when this end closes.
	write func([]byte)

	mu      sync.Mutex
	changed *sync.Cond
	unread  bytes.Buffer
	ended   bool // by the other end
	closed  bool
}

func newConn(local, remote netip.AddrPort, write func([]byte)) *conn {
	c := &conn{local: local, remote: remote, write: write}
	c.changed = sync.NewCond(&c.mu)
	return c
}

// feed takes what the other end has written, or nil when it closes.
func (c *conn) feed(data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unread.Write(data)
	c.ended = c.ended || data == nil
	c.changed.Broadcast()
}

func (c *conn) Read(buffer []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.unread.Len() == 0 && !c.ended && !c.closed {
		c.changed.Wait()
	}
	switch {
	case c.closed:
		return 0, net.ErrClosed
	case c.unread.Len() == 0:
		return 0, io.EOF
	}
	return c.unread.Read(buffer)
}

func (c *conn) Write(data []byte) (int, error) {
	c.mu.Lock()
	closed := c.closed
	c.mu.Unlock()
	if closed {
		return 0, net.ErrClosed
	}
	c.write(append([]byte{}, data...))
	return len(data), nil
}

func (c *conn) Close() error {
	c.mu.Lock()
	already := c.closed
	c.closed = true
	c.changed.Broadcast()
	c.mu.Unlock()
	if !already {
		c.write(nil)
	}
	return nil
}

func (c *conn) LocalAddr() net.Addr              { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr             { return net.TCPAddrFromAddrPort(c.remote) }
func (c *conn) SetDeadline(time.Time) error      { return nil }
func (c *conn) SetReadDeadline(time.Time) error  { return nil }
func (c *conn) SetWriteDeadline(time.Time) error { return nil }

// A listener accepts connections in memory.
type listener struct {
	net      *network
	local    netip.AddrPort
	arrivals chan net.Conn
	closed   chan struct{}
	closing  sync.Once
}

func (n *network) ListenTCP(address netip.AddrPort) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners[address] != nil {
		return nil, syscall.EADDRINUSE
	}
	l := &listener{net: n, local: address, arrivals: make(chan net.Conn), closed: make(chan struct{})}
	n.listeners[address] = l
	return l, nil
}

// arrive hands a connection to whoever listens at its local address, if anybody does.
func (n *network) arrive(c *conn) bool {
	n.mu.Lock()
	l := n.listeners[c.local]
	n.mu.Unlock()
	if l == nil {
		return false
	}
	select {
	case l.arrivals <- c:
		return true
	case <-l.closed:
		return false
	}
}

// pipe connects two goroutines, with no delay.
func (n *network) pipe(from, to netip.AddrPort) (net.Conn, error) {
	var near, far *conn
	near = newConn(from, to, func(data []byte) { far.feed(data) })
	far = newConn(to, from, near.feed)
	if !n.arrive(far) {
		return nil, syscall.ECONNREFUSED
	}
	return near, nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.local) }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.arrivals:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.closing.Do(func() {
		l.net.mu.Lock()
		defer l.net.mu.Unlock()
		delete(l.net.listeners, l.local)
		close(l.closed)
	})
	return nil
}

// A stream is a peer's TCP connection to the gateway. It keeps order, turns
// loss into delay, and breaks if it is used while its path is cut.
type stream struct {
	host           *host
	far            *conn
	watch, receive func(packet)
	gone           func()
	broken         bool
	last           [2]time.Time // the latest arrival in each direction
}

// connect returns nil if the gateway cannot be reached.
func (h *host) connect(to netip.AddrPort) *stream {
	s := &stream{host: h}
	from := netip.AddrPortFrom(h.outside, h.nextNumber())
	s.far = newConn(to, from, func(data []byte) { h.w.net.post(packet{to, from, data, s}) })
	if h.path.cut || !h.w.net.arrive(s.far) {
		return nil
	}
	return s
}

func (s *stream) send(data []byte) {
	s.carry(toGateway, data, func() { s.far.feed(data) })
}

func (s *stream) fromGateway(data []byte) {
	if data == nil {
		s.carry(fromGateway, nil, func() { s.reset(false) })
		return
	}
	in := packet{from: s.far.local, to: s.far.remote, data: data}
	if !s.broken {
		s.watch(in)
	}
	s.carry(fromGateway, data, func() { s.receive(in) })
}

func (s *stream) carry(way direction, data []byte, arrive func()) {
	w, path := s.host.w, &s.host.path
	if path.cut {
		s.reset(false)
	}
	if s.broken {
		w.ladder.packet(s.host.name, "", way, packet{data: data}, nil)
		return
	}
	delay := path.latency + w.between(1, path.jitter+time.Microsecond)
	if w.happens(path.loss) {
		delay += w.between(200*time.Millisecond, time.Second)
	}
	delay = max(delay, time.Until(s.last[way])+1)
	s.last[way] = time.Now().Add(delay)
	w.ladder.packet(s.host.name, "", way, packet{data: data}, []time.Duration{delay})
	w.after(delay, func() {
		if !s.broken {
			arrive()
		}
	})
}

// reset ends the connection for the peer. The gateway may be left to find out by itself.
func (s *stream) reset(gatewayLearns bool) {
	if s.broken {
		return
	}
	s.broken = true
	if gatewayLearns {
		s.far.feed(nil)
	}
	s.gone()
}
