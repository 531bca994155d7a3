package sipstack

import (
	"errors"
	"net"
	"net/netip"

	"trunkgate/internal/sockets"
)

// PacketConn is the part of *net.UDPConn that a stack uses.
type PacketConn interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	Close() error
}

// ListenUDP opens a socket whose buffer holds a large group's answers.
func ListenUDP(address netip.AddrPort) (*net.UDPConn, error) {
	conn, err := sockets.System{}.ListenUDP(address)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// A multihomedConn is a socket on every address of the box, which can tell them apart.
type multihomedConn interface {
	readWithLocal([]byte) (n int, from netip.AddrPort, local netip.Addr, err error)
	writeFrom(data []byte, local netip.Addr, to netip.AddrPort) error
}

// A singleHomed socket has only one address at which a datagram can have arrived, and does not name it.
type singleHomed struct{ PacketConn }

func (c singleHomed) readWithLocal(buffer []byte) (n int, from netip.AddrPort, local netip.Addr, err error) {
	n, from, err = c.ReadFromUDPAddrPort(buffer)
	return n, from, local, err
}

// ServeUDP makes conn the stack's UDP socket. Call it before any traffic.
func (s *Stack) ServeUDP(conn PacketConn) {
	if socket, ok := conn.(*net.UDPConn); ok {
		conn, s.udpLocal = batched(socket, s.overflowed), unmap(socket.LocalAddr().(*net.UDPAddr).AddrPort())
	}
	s.udp = conn
	read := singleHomed{conn}.readWithLocal
	if multihomed, ok := conn.(multihomedConn); ok {
		read = multihomed.readWithLocal
	}
	s.Own(conn, func() {
		buffer := make([]byte, maxMessage)
		for {
			n, from, local, err := read(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				flow := Flow{Transport: UDP, Remote: unmap(from)}
				s.receiveBy(buffer[:n], flow, returnPath{source: flow.Remote, local: local})
			}
		}
	})
}

// sendTo sends a message to a peer's source port, and to the port that it listens on if that is another.
// The first copy is for a peer behind NAT that writes its public address but not its public port.
func (s *Stack) sendTo(peer netip.AddrPort, approach Approach, data []byte) bool {
	if approach.Port != 0 && approach.Port != peer.Port() {
		s.sendTo(netip.AddrPortFrom(peer.Addr(), approach.Port), Approach{Local: approach.Local}, data)
	}
	s.tap(returnPath{source: peer, local: approach.Local}, data, true)
	return s.sendFrom(approach.Local, peer, data)
}

// SendDatagram sends anything from the stack's UDP port. It reports false if there is none.
func (s *Stack) SendDatagram(to netip.AddrPort, data []byte) bool {
	return s.sendFrom(s.approachTo(to).Local, to, data)
}

func (s *Stack) sendFrom(local netip.Addr, to netip.AddrPort, data []byte) bool {
	if s.udp != nil && !s.gated() {
		// This fails if the address has left the box, or was a broadcast. Then the routes choose.
		multihomed, ok := s.udp.(multihomedConn)
		if ok && local.IsValid() && multihomed.writeFrom(data, local, to) == nil {
			return true
		}
		if _, err := s.udp.WriteToUDPAddrPort(data, to); err == nil {
			return true
		}
	}
	// A datagram that could not leave counts as lost: it is sent again.
	s.sendFailed.Inc()
	return s.udp != nil
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
