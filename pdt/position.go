package pdt

import (
	"net/netip"
)

// listenPositions opens the socket on which cores push their radios' positions.
func (a *Adapter) listenPositions(netip.AddrPort) (netip.AddrPort, error) {
	return netip.AddrPort{}, nil
}
