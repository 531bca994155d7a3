package a2

import (
	"cmp"
	"net/netip"
	"slices"
)

// ownAddresses is the box's place in its networks.
type ownAddresses struct {
	attached []netip.Prefix
	// delivered holds each address whose packets the box would take for itself.
	delivered map[netip.Addr]bool
}

func (a *Adapter) readAddresses() error {
	attached, err := a.device.Load().Addresses()
	if err != nil {
		return err
	}
	own := &ownAddresses{attached, map[netip.Addr]bool{}}
	for _, p := range attached {
		own.delivered[p.Addr()] = true
		if hostBits := p.Addr().BitLen() - p.Bits(); hostBits > 1 {
			own.delivered[p.Masked().Addr()] = true // IPv6 routers answer to it
			last := p.Addr().AsSlice()
			for bit := range hostBits {
				last[len(last)-1-bit/8] |= 1 << (bit % 8)
			}
			broadcast, _ := netip.AddrFromSlice(last)
			own.delivered[broadcast] = true
		}
	}
	a.box.Store(own)
	return nil
}

// Reserved is part of gateway.Tunnels.
func (a *Adapter) Reserved(network netip.Prefix) netip.Addr {
	for _, p := range a.box.Load().attached {
		if p.Overlaps(network) {
			return cmp.Or(within(network, p.Addr()), network.Addr())
		}
	}
	if a.config.Namespace != "" {
		return netip.Addr{}
	}
	return within(network, a.config.Peers...)
}

func within(network netip.Prefix, addresses ...netip.Addr) netip.Addr {
	if i := slices.IndexFunc(addresses, network.Contains); i >= 0 {
		return addresses[i]
	}
	return netip.Addr{}
}
