package sim

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Class is what a datagram carries.
type Class int

// The classes.
const (
	Signalling Class = iota
	Floor
	Voice
)

// A Packet is a datagram between a simulator and the gateway.
type Packet struct {
	From, To netip.AddrPort
	Inbound  bool // toward the simulator
	Radio    bool // on the PT interface
	Class    Class
	Data     []byte
}

// A socket is a simulator's UDP port, seen through the world's hooks.
type socket struct {
	world *World
	conn  *net.UDPConn
	local netip.AddrPort
	radio bool
	class Class
	// dead, if set, cuts the socket off without closing it.
	dead *atomic.Bool

	inbox   chan Packet
	closed  chan struct{}
	closing sync.Once
}

// open must run on the loop. Only the radio side passes dead.
func (w *World) open(local netip.AddrPort, class Class, dead *atomic.Bool) (*socket, error) {
	return w.openOn(local, class, dead != nil, dead)
}

func (w *World) openOn(local netip.AddrPort, class Class, radio bool, dead *atomic.Bool) (*socket, error) {
	if !local.Addr().IsValid() {
		local = netip.AddrPortFrom(loopback, local.Port())
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
	if err != nil {
		return nil, err
	}
	s := &socket{
		world: w, conn: conn, local: netip.MustParseAddrPort(conn.LocalAddr().String()), class: class,
		radio: radio, dead: dead, inbox: make(chan Packet, 64), closed: make(chan struct{}),
	}
	size := 2048
	if class == Signalling {
		size = 65535
		_ = conn.SetReadBuffer(4 << 20)
	}
	w.sockets[s] = true
	w.readers.Go(func() { s.read(make([]byte, size)) })
	return s, nil
}

func (s *socket) read(buffer []byte) {
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// The gateway sends RTCP to a peer's RTP port plus one, which may be another simulator's.
		strayReport := s.class == Voice && n >= 2 && (buffer[1] == 200 || buffer[1] == 201)
		if err == nil && !strayReport {
			s.pass(Packet{From: from, To: s.local, Inbound: true, Data: bytes.Clone(buffer[:n])}, func(p Packet) {
				select {
				case s.inbox <- p:
				case <-s.closed:
				}
			})
		}
	}
}

func (s *socket) pass(p Packet, deliver func(Packet)) {
	if s.dead != nil && s.dead.Load() {
		return
	}
	const floorPacketSize = 24 // an RTP header and the floor element alone
	if p.Radio, p.Class = s.radio, s.class; s.radio && s.class == Voice && len(p.Data) == floorPacketSize {
		p.Class = Floor
	}
	if s.world.Observe != nil {
		s.world.Observe(p)
	}
	if s.world.Impair == nil {
		deliver(p)
		return
	}
	for _, delay := range s.world.Impair(p) {
		if delay == 0 {
			deliver(p)
		} else {
			time.AfterFunc(delay, func() { deliver(p) })
		}
	}
}

// serve hands each datagram to handle on the loop.
func (s *socket) serve(handle func(Packet)) {
	s.world.readers.Go(func() {
		for {
			select {
			case p := <-s.inbox:
				s.world.loop.Post(func() { handle(p) })
			case <-s.closed:
				return
			}
		}
	})
}

func (s *socket) ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error) {
	select {
	case p := <-s.inbox:
		return copy(buffer, p.Data), p.From, nil
	case <-s.closed:
		return 0, netip.AddrPort{}, net.ErrClosed
	}
}

func (s *socket) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	s.send(to, bytes.Clone(data))
	return len(data), nil
}

func (s *socket) send(to netip.AddrPort, data []byte) {
	if to.IsValid() {
		s.pass(Packet{From: s.local, To: to, Data: data}, func(p Packet) { _, _ = s.conn.WriteToUDPAddrPort(p.Data, p.To) })
	}
}

func (s *socket) Close() error {
	s.closing.Do(func() { close(s.closed) })
	return s.conn.Close()
}

// retire closes a call's socket once its last packets have had time to come. It
// must run on the loop.
func (s *socket) retire() {
	s.world.loop.After(500*time.Millisecond, func() {
		delete(s.world.sockets, s)
		_ = s.Close()
	})
}
