package epoc

import (
	"net/netip"
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/pocsdp"
)

// Renewed follows the terminal to its new flow, if it has one, and asks whether
// it still knows the dialog: it may have restarted.
func (l *leg) Renewed(reg gateway.Registration) {
	earlier, _ := l.adapter.gw.Registration(reg.MDN)
	// A trunk's users may be on several connections, and its leg is on one of them.
	if flowOf(reg) != l.flow && (l.leg.Relay == "" || flowOf(earlier) == l.flow) {
		l.move(reg.Contact)
	}
	if l.leg.Phase == gateway.LegUp && !l.disconnected() {
		l.session.Probe(l.forgotten)
	}
}

// disconnected reports whether the terminal's connection has closed, and it has not come back yet.
func (l *leg) disconnected() bool { return l.flow.Remote.Port() == 0 }

func (l *leg) forgotten() {
	l.leg.Forgotten()
	if l.leg.Relay != "" {
		l.adapter.gw.RelayReturned(l.leg.Relay)
	}
}

func (l *leg) move(c gateway.Contact) {
	if c.Path != "" || c.Proxy != l.flow.Proxy { // The old route leads to the old flow.
		l.session.Routes = nil
		if c.Path != "" {
			l.session.Routes = []string{c.Path}
		}
	}
	l.flow = flowTo(c)
	l.session.Move(l.flow)
	if l.disconnected() {
		return
	}
	if l.leg.Relay == "" {
		l.session.Target = c.URI
	}
	l.BehindNAT, l.Private = c.BehindNAT || l.adapter.config.AlwaysLatch, privateAddress(c)
	// Its voice has most likely moved too. This aims at the new address, and opens the latch.
	if peer := l.leg.Stream().State().Peer; peer.Voice.IsValid() {
		peer.Latch = peer.Latch || l.BehindNAT
		l.leg.Stream().Configure(peer)
	}
}

// privateAddress returns the address that a terminal behind NAT believes that it has.
func privateAddress(c gateway.Contact) netip.Addr {
	if c.BehindNAT {
		return c.SentBy.Addr()
	}
	return netip.Addr{}
}

// sources returns the addresses that the leg's media may use, given the terminal's description.
func (l *leg) sources(theirs pocsdp.Description) []netip.Addr {
	sources := []netip.Addr{l.flow.Remote.Addr()}
	if trunk := l.adapter.trunkAt(l.flow.Remote); trunk != nil {
		return append(sources, trunk.MediaSources...)
	}
	if !l.flow.Proxy.IsValid() {
		return sources
	}
	// With the proxy's address each leg behind it has a port of its own, as
	// it must if their answers all turn out to name one media relay.
	for _, address := range [...]netip.Addr{l.flow.Proxy.Addr(), theirs.Voice.Addr(), theirs.Control.Addr()} {
		if l.believes(address) && !slices.Contains(sources, address) {
			sources = append(sources, address)
		}
	}
	return sources
}

// believes reports whether voice can be sent to an address that came through a proxy.
func (l *leg) believes(address netip.Addr) bool {
	if address.IsLoopback() {
		return l.flow.Proxy.Addr().IsLoopback() && address != l.Private
	}
	return address.IsGlobalUnicast() && address != l.Private
}
