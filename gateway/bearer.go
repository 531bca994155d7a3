package gateway

import (
	"cmp"
	"net/netip"
	"strconv"

	"trunkgate/internal/media"
)

// Bearers is the adapter that asks a mobile network for quality of service. It
// is told what is wanted, and never holds anything up.
type Bearers interface {
	// Covers reports whether an address is that of a device in its network.
	Covers(netip.Addr) bool
	// Want sets what a leg or a link needs. One without components needs nothing any more.
	Want(key string, b Bearer)
	State(key string) string
}

// MediaKind is what a component carries.
type MediaKind string

// The kinds.
const (
	Audio    MediaKind = "audio"
	Video    MediaKind = "video"
	Commands MediaKind = "commands"
)

// A Bearer is what one leg or link needs.
type Bearer struct {
	UE         netip.Addr
	Emergency  bool
	Components []Component
}

// A Component is all the flows of one kind.
type Component struct {
	Kind  MediaKind
	Kbps  int // of each flow of media, each way; 0 if it is not known
	Flows []Flow
}

// A Flow is UDP both ways. Port 0 stands for any. Reports marks one that carries no media:
// only RTCP, which includes floor control and transmission control.
type Flow struct {
	Ours, Theirs netip.AddrPort
	Reports      bool
}

// SetBearers names the adapter for bearers. Call it before any traffic.
func (g *Gateway) SetBearers(bearers Bearers) { g.bearers = bearers }

// WantBearer passes a wish on. Without a UE, it is for the far end of the first flow, if that is in the mobile network.
func (g *Gateway) WantBearer(key string, b Bearer) {
	if g.bearers == nil {
		return
	}
	if !b.UE.IsValid() && len(b.Components) > 0 && len(b.Components[0].Flows) > 0 {
		if theirs := b.Components[0].Flows[0].Theirs.Addr(); g.bearers.Covers(theirs) {
			b.UE = theirs
		}
	}
	if !b.UE.IsValid() {
		b = Bearer{}
	}
	g.bearers.Want(key, b)
}

func (g *Gateway) bearerState(key string) string {
	if g.bearers == nil {
		return "none"
	}
	return g.bearers.State(key)
}

// FlowsOf returns those of a stream's two ports that have a far end. reports says that the second carries only RTCP.
func FlowsOf(s *media.Stream, reports bool) []Flow {
	var flows []Flow
	state := s.State()
	for i, signalled := range []netip.AddrPort{state.Peer.Voice, state.Peer.Control} {
		if theirs := cmp.Or(state.Latched[i], signalled); theirs.Port() != 0 {
			flows = append(flows, Flow{netip.AddrPortFrom(s.Local(), state.Port+uint16(i)), theirs, reports && i == 1})
		}
	}
	return flows
}

// voiceKbps is each codec's highest rate in 20 ms packets over IPv6, with room for floor control.
var voiceKbps = map[media.Codec]int{
	media.NVOC: 32, media.NVOCFEC: 32, media.AMR: 42, media.AMRWB: 54, media.PCMA: 94, media.PCMU: 94,
}

func (l *Leg) wantBearer() {
	c := l.call
	if c.g.bearers == nil {
		return
	}
	var b Bearer
	if l.Phase == LegUp && !l.gone && l.stream != nil {
		b = Bearer{Emergency: c.Emergency || c.Peril, Components: []Component{{Audio, voiceKbps[l.Codec], FlowsOf(l.stream, true)}}}
	}
	c.g.WantBearer("leg "+strconv.FormatUint(uint64(l.ID), 10), b)
}
