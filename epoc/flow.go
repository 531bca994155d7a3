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
	elsewhere := c.Remote.Addr() != l.flow.Remote.Addr() || c.Proxy != l.flow.Proxy
	l.flow = flowTo(c)
	l.session.Move(l.flow)
	if l.disconnected() {
		return
	}
	if l.leg.Relay == "" {
		l.session.Target = c.URI
	}
	l.BehindNAT, l.Private = c.BehindNAT || l.adapter.config.AlwaysLatch, privateAddress(c)
	stream := l.leg.Stream()
	port, before := stream.Port(), stream.State().Peer
	l.setSources(l.Theirs)
	if before.Voice.IsValid() && (elsewhere || l.BehindNAT && !before.Latch) {
		l.aim(l.Theirs)
	}
	if stream.Port() == port {
		l.recheckMedia() // Behind NAT, its other mappings have most likely lapsed too.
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

// followSources lets a terminal behind a proxy have its media where its new description says.
func (l *leg) followSources(theirs pocsdp.Description) {
	if l.flow.Proxy.IsValid() && !theirs.Held {
		l.setSources(theirs)
	}
	// A leg that had to change its port while it was being invited has offered the old one.
	if l.Ours.Voice.IsValid() && l.Ours.Voice.Port() != l.leg.Stream().Port() {
		l.adapter.config.Loop.After(0, l.announcePort)
	}
}

func (l *leg) setSources(theirs pocsdp.Description) {
	if voice := theirs.Voice.Addr(); l.flow.Proxy.IsValid() && l.believes(voice) && voice != l.flow.Remote.Addr() {
		l.BehindNAT = l.adapter.config.AlwaysLatch // A relay crosses any NAT for it.
	}
	stream := l.leg.Stream()
	port := stream.Port()
	if err := stream.SetSources(l.sources(theirs)); err != nil {
		l.adapter.config.Log.Warn("cannot follow a terminal's media", "call", l.leg.CallID, "to", l.flow, "error", err)
	} else if stream.Port() != port {
		l.adapter.config.Loop.After(0, l.announcePort)
	}
}

// announcePort tells the terminal of a port that the leg had to take because another
// leg had the old one for that address, unless a description has told it meanwhile.
func (l *leg) announcePort() {
	if l.inCall() && l.Ours.Voice.Port() != l.leg.Stream().Port() {
		l.reoffer(func(bool) {})
	}
}
