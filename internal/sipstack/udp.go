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

// ServeUDP makes conn the stack's UDP socket. Call it before any traffic.
func (s *Stack) ServeUDP(conn PacketConn) {
	if socket, ok := conn.(*net.UDPConn); ok {
		conn, s.udpLocal = batched(socket, s.overflowed), unmap(socket.LocalAddr().(*net.UDPAddr).AddrPort())
	}
	s.udp = conn
	s.Own(conn, func() {
		buffer := make([]byte, maxMessage)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				s.receive(buffer[:n], Flow{UDP, unmap(from)}, nil)
			}
		}
	})
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
