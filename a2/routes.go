package a2

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/tun"
)

// watchEvery is how often the box's own addresses are read.
const watchEvery = 250 * time.Millisecond

// ownAddresses is the box's place in its networks.
type ownAddresses struct {
	attached []netip.Prefix
	// delivered holds each address whose packets the box would take for itself.
	delivered map[netip.Addr]bool
}

func (a *Adapter) readAddresses() error {
	attached, err := a.device.Addresses()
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

// FleetChanged is part of gateway.Tunnels.
func (a *Adapter) FleetChanged() {
	select {
	case a.fleet <- struct{}{}:
	default:
	}
}

// maintain routes every aircraft's network to the device, with a link or
// without, so that its packets never leave by another way.
func (a *Adapter) maintain() {
	routed, ticker := map[netip.Prefix]bool{}, time.NewTicker(watchEvery)
	defer ticker.Stop()
	fault := ""
	for ticks := 0; ; ticks++ {
		select {
		case <-a.stopping:
			return
		case <-a.fleet:
		case <-ticker.C:
			if _ = a.readAddresses(); ticks%8 != 0 || fault == "" && ticks%40 != 0 { // a failure leaves the last list in force
				continue
			}
		}
		fault = a.route(routed)
		text := fault
		a.config.Loop.Post(func() {
			if text == "" {
				a.config.Gateway.Clear("a2_routing", a.config.Device)
			} else {
				a.config.Gateway.Raise(gateway.Alarm{Kind: "a2_routing", Source: a.config.Device, Severity: "critical", Text: text})
			}
		})
	}
}

// route returns what keeps some aircraft's packets from flowing, or "".
func (a *Adapter) route(routed map[netip.Prefix]bool) (fault string) {
	wanted, families := map[netip.Prefix]bool{}, map[bool]bool{}
	for _, aircraft := range a.config.Gateway.Directory.Fleet() {
		for _, network := range aircraft.Networks {
			if used := a.Reserved(network); used.IsValid() { // from a backup, or the configuration has changed
				fault = fmt.Sprintf("%s of %s holds %s, which the gateway itself must reach", network, aircraft.MCID, used)
			} else {
				wanted[network], families[network.Addr().Is6()] = true, true
			}
		}
	}
	for network := range routed {
		if !wanted[network] {
			_ = a.device.Route(network, false) // somebody may have taken it away already
			delete(routed, network)
		}
	}
	for network := range wanted {
		if routed[network] {
			continue
		}
		if err := a.device.Route(network, true); err != nil {
			fault = fmt.Sprintf("%s cannot be routed to %s: %v", network, a.config.Device, err)
		} else {
			routed[network] = true
		}
	}
	for ipv6 := range families {
		if !tun.Forwards(a.config.Namespace, ipv6) {
			fault = "the box does not forward packets; set " + map[bool]string{false: "net.ipv4.ip_forward", true: "net.ipv6.conf.all.forwarding"}[ipv6] + "=1"
		}
	}
	return fault
}
