package gateway

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"trunkgate/internal/loop"
	"trunkgate/internal/record"
)

const quietAlarm = "link_quiet"

// Tunnels is the adapter that carries command links' packets.
type Tunnels interface {
	// Platforms returns each one's networks, by its ID. Reserved returns an address in
	// the network that must not be routed to an aircraft, if it has one. Any goroutine may call these.
	Platforms() map[string][]netip.Prefix
	Reserved(netip.Prefix) netip.Addr
	// FleetChanged says that an aircraft has been added, changed or deleted.
	FleetChanged()
	// Open takes any port if that of the link's Local is 0.
	Open(LinkState, Aircraft) (Tunnel, error)
}

// A Tunnel is one link's packet path.
type Tunnel interface {
	Port() uint16
	Aim(remote netip.AddrPort, from uint16)
	Traffic() Traffic
	Close()
}

// Traffic is what a link has carried on this box. Up is from the aircraft.
type Traffic struct {
	Up   Direction `json:"up"`
	Down Direction `json:"down"`
}

// Direction is one half of Traffic.
type Direction struct {
	Packets uint64    `json:"packets"`
	Octets  uint64    `json:"octets"`
	Dropped uint64    `json:"dropped"`
	Last    time.Time `json:"last,omitzero"`
}

// LinkState is an aircraft's command link (the low-altitude standard's 6.1), as plain data.
type LinkState struct {
	ID       uint32         `json:"id"`
	Aircraft string         `json:"mc_id"`
	Platform string         `json:"platform"`
	Peer     string         `json:"peer"`
	Local    netip.AddrPort `json:"local"`
	Remote   netip.AddrPort `json:"remote"`
	// From is the port that the far end sends from; 0 for any.
	From    uint16    `json:"from_port"`
	Started time.Time `json:"started"`
}

// A Link is one that is up. Its methods are the reports of the adapter that signals it.
type Link struct {
	LinkState
	g        *Gateway
	aircraft Aircraft
	tunnel   Tunnel
	release  func(Cause)
	timer    *loop.Timer
	resumed  bool
}

// SetTunnels names the adapter for command links, and how long one may be quiet. Call it before any traffic.
func (g *Gateway) SetTunnels(tunnels Tunnels, quiet time.Duration) {
	g.tunnels, g.quiet = tunnels, quiet
}

// OpenLink starts a link in place of any that the aircraft has, or goes on with one
// that has an ID. release is called if it is ended from this side.
func (g *Gateway) OpenLink(state LinkState, release func(Cause)) (*Link, Cause) {
	aircraft, err := g.Directory.Aircraft(state.Aircraft)
	switch {
	case g.tunnels == nil:
		return nil, CauseUnsupported
	case g.tunnels.Platforms()[state.Platform] == nil:
		return nil, CauseUnknownCalled
	case err != nil:
		return nil, CauseUnknownUser
	case aircraft.Platform != state.Platform:
		return nil, CauseNotPermitted
	}
	l := &Link{LinkState: state, g: g, aircraft: aircraft, release: release, resumed: state.ID != 0}
	if l.tunnel, err = g.tunnels.Open(state, aircraft); err != nil {
		g.log.Warn("cannot open a command link", "aircraft", state.Aircraft, "error", err)
		return nil, CauseNoResources
	}
	if old := g.links[state.Aircraft]; old != nil {
		old.end(Ending{CauseNormal, SidePeer})
	}
	if g.UsedCallID(l.ID); l.ID == 0 {
		l.ID, l.Started = g.NewCallID(), g.loop.Now()
	}
	g.links[l.Aircraft], l.Local = l, netip.AddrPortFrom(l.Local.Addr(), l.tunnel.Port())
	g.log.Info("command link up", "link", l.ID, "aircraft", l.Aircraft, "platform", l.Platform)
	l.wantBearer()
	l.timer = g.loop.After(g.quiet, l.listen)
	return l, Done
}

// Move reports a new far end.
func (l *Link) Move(remote netip.AddrPort, from uint16) {
	l.Remote, l.From = remote, from
	l.tunnel.Aim(remote, from)
	l.wantBearer()
}

// A holder is a Tunnel that can stop each direction.
type holder interface{ Hold(up, down bool) }

// Hold reports which directions the far end has put on hold. Up is from the aircraft.
func (l *Link) Hold(up, down bool) {
	if tunnel, ok := l.tunnel.(holder); ok {
		tunnel.Hold(up, down)
	}
}

func (l *Link) listen() {
	g := l.g
	next := l.tunnel.Traffic().Up.Last.Add(g.quiet)
	if next.After(g.loop.Now()) {
		g.Clear(quietAlarm, l.Aircraft)
	} else {
		g.Raise(Alarm{Kind: quietAlarm, Source: l.Aircraft, Severity: "critical", Text: "nothing has come from " + l.Aircraft + " on its command link for " + g.quiet.String()})
		next = g.loop.Now().Add(min(g.quiet, time.Second) / 2)
	}
	l.timer = g.loop.At(next, l.listen)
}

// Ended reports that the far side has ended the link, or lost it.
func (l *Link) Ended(cause Cause) { l.close(Ending{cause, SidePeer}) }

func (l *Link) close(ending Ending) {
	g := l.g
	if g.links[l.Aircraft] != l {
		return
	}
	delete(g.links, l.Aircraft)
	l.timer.Stop()
	traffic := l.tunnel.Traffic()
	l.tunnel.Close()
	g.record(record.Record{
		ID: l.ID, Type: record.Link, Started: l.Started, From: record.Party{MCID: l.Aircraft}, To: record.Party{MCID: l.Platform}, Connected: true,
		Tally: record.Tally{Packets: record.Packets{Received: traffic.Up.Packets, Sent: traffic.Down.Packets}, TakenOver: l.resumed},
	}, ending)
	g.Clear(quietAlarm, l.Aircraft)
	g.WantBearer(l.bearerKey(), Bearer{})
	g.log.Info("command link down", "link", l.ID, "aircraft", l.Aircraft, "cause", ending.Cause)
}

func (l *Link) end(ending Ending) {
	l.release(ending.Cause)
	l.close(ending)
}

func (l *Link) bearerKey() string { return "link " + strconv.Itoa(int(l.ID)) }

// wantBearer asks for the radio leg, which runs from the aircraft to its MC system
// unless the tunnel comes straight from the aircraft.
func (l *Link) wantBearer() {
	ue, flow := l.aircraft.UEAddress, Flow{Ours: l.Local, Theirs: l.Remote}
	if ue.IsValid() && ue != l.Remote.Addr() {
		flow = Flow{Ours: netip.AddrPortFrom(l.Remote.Addr(), 0), Theirs: netip.AddrPortFrom(ue, 0)}
	} else if l.From != l.Remote.Port() {
		flow.Theirs = netip.AddrPortFrom(l.Remote.Addr(), 0)
	}
	l.g.WantBearer(l.bearerKey(), Bearer{UE: ue, Components: []Component{{Kind: Commands, Flows: []Flow{flow}}}})
}

func (g *Gateway) enforceFleet() {
	if g.tunnels != nil {
		g.tunnels.FleetChanged()
	}
	for _, id := range slices.Sorted(maps.Keys(g.links)) {
		l := g.links[id]
		switch now, err := g.Directory.Aircraft(id); {
		case err != nil, now.Platform != l.Platform, !slices.Equal(now.Networks, l.aircraft.Networks):
			l.end(Ending{CauseForced, SideOperator})
		case now.UEAddress != l.aircraft.UEAddress:
			l.aircraft = now
			l.wantBearer()
		}
	}
}

// A LiveLink is one as operators see it.
type LiveLink struct {
	LinkState
	Traffic
	// Bearer is none, pending, granted or failed.
	Bearer string `json:"bearer"`
}

// LinkCount is how many are up.
func (g *Gateway) LinkCount() int { return len(g.links) }

// Links returns every command link, in no order.
func (g *Gateway) Links() []LiveLink {
	list := make([]LiveLink, 0, len(g.links))
	for _, l := range g.links {
		list = append(list, LiveLink{l.LinkState, l.tunnel.Traffic(), g.bearerState(l.bearerKey())})
	}
	return list
}

// ReleaseLink is an operator ending one, by its ID or its aircraft's.
func (g *Gateway) ReleaseLink(name string) error {
	for id, l := range g.links {
		if id == CanonicalURI(name) || strconv.Itoa(int(l.ID)) == name {
			l.end(Ending{CauseForced, SideOperator})
			return nil
		}
	}
	return &Refusal{Field: "link", Value: name, Missing: true, Problem: "no such link; give an ID or an MC ID from `link list`"}
}
