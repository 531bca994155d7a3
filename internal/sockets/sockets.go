// Package sockets is where the adapters and the packet path open their
// sockets, so that a simulation can put them on a network in memory.
package sockets

import (
	"context"
	"net"
	"net/netip"

	"trunkgate/internal/host"
)

// udpBuffer holds the answers of a large group.
const udpBuffer = 4 << 20

// UDP is the part of *net.UDPConn that its users need. Those that can do
// better with a real socket assert that type.
type UDP interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	LocalAddr() net.Addr
	Close() error
}

// A Network opens sockets. Their addresses are of the types *net.UDPAddr and
// *net.TCPAddr. Any goroutine may call it.
type Network interface {
	ListenUDP(netip.AddrPort) (UDP, error)
	ListenTCP(netip.AddrPort) (net.Listener, error)
	// DialTCP leaves the source to the routes if from is zero or unspecified.
	DialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error)
}

// OrSystem returns n, or the system's network if that is nil.
func OrSystem(n Network) Network {
	if n == nil {
		return System{}
	}
	return n
}

// System is the operating system's network.
type System struct{}

// ListenUDP returns a *net.UDPConn with a large buffer.
func (System) ListenUDP(address netip.AddrPort) (UDP, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { host.Buffer(int(fd), udpBuffer) })
	}
	return conn, nil
}

// ListenTCP opens a listener.
func (System) ListenTCP(address netip.AddrPort) (net.Listener, error) {
	return net.Listen("tcp", address.String())
}

// DialTCP opens a connection.
func (System) DialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error) {
	var dialer net.Dialer
	if from.IsValid() && !from.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0))
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}
