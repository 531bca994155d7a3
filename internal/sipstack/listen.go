package sipstack

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"trunkgate/internal/sockets"
)

// ListenBoth opens UDP and TCP on one port. With port 0 it looks for one that is free for both.
func ListenBoth(network sockets.Network, address netip.AddrPort) (sockets.UDP, net.Listener, error) {
	for tries := 0; ; tries++ {
		udp, err := network.ListenUDP(address)
		if err != nil {
			return nil, nil, err
		}
		tcp, err := network.ListenTCP(unmap(udp.LocalAddr().(*net.UDPAddr).AddrPort()))
		if err == nil {
			return udp, tcp, nil
		}
		if _ = udp.Close(); address.Port() != 0 || tries == 20 || !errors.Is(err, syscall.EADDRINUSE) {
			return nil, nil, err
		}
	}
}

// Reachable returns the address that peers are told for a socket: its own, or
// host with its port if it is bound to every address.
func Reachable(bound net.Addr, host netip.Addr) netip.AddrPort {
	address := netip.MustParseAddrPort(bound.String())
	if address.Addr().IsUnspecified() {
		return netip.AddrPortFrom(host, address.Port())
	}
	return address
}
