package a2

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"trunkgate/internal/tun"
)

// routing is what maintain remembers between two looks at the routes.
type routing struct {
	routed map[netip.Prefix]bool // the networks that we have routed to the device
	// reached holds the platforms' networks to which the box has had a route. One that never had any may be
	// reached in part, by narrower routes, so only a loss is a fault.
	reached map[netip.Prefix]bool
}

// route sends every aircraft's network to the device, with a link or without, so that its packets never leave
// by another way. It goes by what the kernel has, since others remove routes: setting the device down does.
// It returns what keeps some aircraft's packets from flowing, or "".
func (a *Adapter) route(r *routing) string {
	d := a.device.Load()
	wanted, platforms, fault := a.wantedRoutes()
	routes, err := d.Routes()
	if err != nil {
		return "the routes cannot be read: " + err.Error()
	}
	present := map[netip.Prefix]tun.Route{}
	for _, route := range routes {
		if route.Ours {
			present[route.Network] = route
		}
	}
	for network := range r.routed {
		if !wanted[network] {
			_ = d.Route(network, false) // somebody may have taken it away already
			delete(r.routed, network)
		}
	}
	restored := 0
	for _, network := range slices.SortedFunc(maps.Keys(wanted), netip.Prefix.Compare) {
		if present[network].Ours {
			continue
		}
		if err := d.Route(network, true); err != nil {
			fault = cmp.Or(fault, fmt.Sprintf("%s cannot be routed to %s: %v", network, a.config.Device, err))
			continue
		}
		if r.routed[network] {
			restored++
		}
		r.routed[network] = true
	}
	if restored > 0 {
		a.repaired(fmt.Sprintf("%d routes to aircraft had been removed", restored))
	}
	return cmp.Or(fault, a.forwardingFault(wanted, platforms), overridden(routes, present), a.platformFault(r, platforms))
}

// wantedRoutes returns the aircraft's networks, and the IDs of their platforms.
func (a *Adapter) wantedRoutes() (networks map[netip.Prefix]bool, platforms map[string]bool, fault string) {
	networks, platforms = map[netip.Prefix]bool{}, map[string]bool{}
	for _, aircraft := range a.config.Gateway.Directory.Fleet() {
		platforms[aircraft.Platform] = true
		for _, network := range aircraft.Networks {
			if used := a.Reserved(network); used.IsValid() { // from a backup, or the configuration has changed
				fault = fmt.Sprintf("%s of %s holds %s, which the gateway itself must reach", network, aircraft.MCID, used)
			} else {
				networks[network] = true
			}
		}
	}
	return networks, platforms, fault
}

func (a *Adapter) forwardingFault(wanted map[netip.Prefix]bool, platforms map[string]bool) string {
	var ipv4, ipv6 bool
	for network := range wanted {
		ipv4, ipv6 = ipv4 || network.Addr().Is4(), ipv6 || network.Addr().Is6()
	}
	switch {
	case ipv4 && !tun.Forwards(a.config.Namespace, false):
		return "the box does not forward packets; set net.ipv4.ip_forward=1"
	case ipv6 && !tun.Forwards(a.config.Namespace, true):
		return "the box does not forward packets; set net.ipv6.conf.all.forwarding=1"
	case ipv4:
		return a.interfaceFault(platforms)
	}
	return ""
}

// interfaceFault names an interface on a link's way whose own switch for IPv4 is off. Network managers set these.
func (a *Adapter) interfaceFault(used map[string]bool) string {
	names := []string{a.config.Device}
	for _, platform := range a.config.Platforms {
		for _, network := range platform.Networks {
			if used[platform.ID] && network.Addr().Is4() {
				names = append(names, a.device.Load().Toward(network.Addr()))
			}
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if name != "" && !tun.ForwardsFrom(a.config.Namespace, name) {
			return "the box does not forward packets from " + name + "; set net/ipv4/conf/" + name + "/forwarding=1"
		}
	}
	return ""
}

// overridden names a route to another device that the kernel prefers to one of ours.
func overridden(routes []tun.Route, ours map[netip.Prefix]tun.Route) string {
	for _, other := range routes {
		// Every IPv6 device has a route to the link-local network.
		if other.Ours || !other.Network.Addr().IsGlobalUnicast() {
			continue
		}
		for bits := other.Network.Bits(); bits > 0; bits-- {
			network, _ := other.Network.Addr().Prefix(bits) // which is within range
			if our := ours[network]; our.Ours && (network != other.Network || other.Metric <= our.Metric) {
				return fmt.Sprintf("another route, to %s, draws packets away from the aircraft at %s", other.Network, network)
			}
		}
	}
	return ""
}

// platformFault names a platform to which the box has lost its route, as it does with its address on that side.
func (a *Adapter) platformFault(r *routing, used map[string]bool) (fault string) {
	for _, platform := range a.config.Platforms {
		for _, network := range platform.Networks {
			switch {
			case a.device.Load().Reaches(network.Addr()):
				r.reached[network] = true
			case r.reached[network] && used[platform.ID]:
				fault = fmt.Sprintf("the box has lost its route to %s of the platform %s", network, platform.ID)
			}
		}
	}
	return fault
}
