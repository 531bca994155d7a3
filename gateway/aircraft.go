package gateway

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
)

const (
	aircraftTable       = "aircraft"
	maxAircraft         = 20_000
	maxAircraftNetworks = 4
)

// An Aircraft is an MC user that may open a command link. Values handed out
// share their slices, which must not be changed.
type Aircraft struct {
	MCID     string         `json:"mc_id"`
	Name     string         `json:"name"`
	Networks []netip.Prefix `json:"networks"` // on board
	Platform string         `json:"platform"`
	// UEAddress is its address in the 5G network, if its link is to have a bearer.
	UEAddress netip.Addr `json:"ue_address"`
}

// An AircraftEdit names the fields to set. The others keep their value.
type AircraftEdit struct {
	Name      *string   `json:"name,omitempty"`
	Networks  *[]string `json:"networks,omitempty"`
	Platform  *string   `json:"platform,omitempty"`
	UEAddress *string   `json:"ue_address,omitempty"` // empty removes it
}

// Aircraft finds one by its MC ID.
func (d *Directory) Aircraft(id string) (Aircraft, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.findAircraft(id)
}

func (x *index) findAircraft(id string) (Aircraft, error) {
	a, ok := x.aircraft[CanonicalURI(id)]
	if !ok {
		return a, &Refusal{Field: "mc_id", Value: id, Missing: true, Problem: "no such aircraft; `aircraft list` shows them"}
	}
	return a, nil
}

// Fleet returns every aircraft, in no order.
func (d *Directory) Fleet() []Aircraft {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.AppendSeq([]Aircraft{}, maps.Values(d.aircraft))
}

// AddAircraft provisions one.
func (d *Directory) AddAircraft(ctx context.Context, id string, e AircraftEdit) (Aircraft, error) {
	return editOne(ctx, d, id, e, d.planNewAircraft)
}

func (d *Directory) planNewAircraft(id string, e AircraftEdit) (Aircraft, []Change, error) {
	a := Aircraft{MCID: CanonicalURI(id)}
	switch _, exists := d.aircraft[a.MCID]; {
	case a.MCID == "":
		return a, nil, badURI(id)
	case exists:
		return a, nil, &Refusal{Field: "mc_id", Value: id, Clash: true, Problem: "an aircraft has this ID already; change it with `aircraft set`"}
	case len(d.aircraft) >= maxAircraft:
		return a, nil, &Refusal{Field: "mc_id", Value: id, Problem: fmt.Sprintf("the directory holds at most %d aircraft", maxAircraft)}
	}
	changes, err := d.editAircraft(&a, e)
	return a, changes, err
}

// SetAircraft changes one.
func (d *Directory) SetAircraft(ctx context.Context, id string, e AircraftEdit) (Aircraft, error) {
	return editOne(ctx, d, id, e, d.planAircraft)
}

func (d *Directory) planAircraft(id string, e AircraftEdit) (a Aircraft, changes []Change, err error) {
	if a, err = d.findAircraft(id); err == nil {
		changes, err = d.editAircraft(&a, e)
	}
	return a, changes, err
}

// DeleteAircraft removes one, and so ends its link.
func (d *Directory) DeleteAircraft(ctx context.Context, id string) error {
	return d.edit(ctx, func() ([]Change, error) { return d.planWithoutAircraft(id) })
}

func (d *Directory) planWithoutAircraft(id string) ([]Change, error) {
	a, err := d.findAircraft(id)
	return []Change{{Table: aircraftTable, Key: a.MCID}}, err
}

func (d *Directory) editAircraft(a *Aircraft, e AircraftEdit) (changes []Change, err error) {
	var platforms map[string][]netip.Prefix
	if g := d.core.Load(); g != nil && g.tunnels != nil {
		platforms = g.tunnels.Platforms()
	}
	if err := setName(&a.Name, e.Name); err != nil {
		return nil, err
	}
	if e.Platform != nil {
		a.Platform = cmp.Or(CanonicalURI(*e.Platform), *e.Platform)
	}
	if platforms[a.Platform] == nil {
		return nil, &Refusal{Field: "platform", Value: a.Platform, Problem: fmt.Sprint("must be the id of one of a2.platforms: ", slices.Sorted(maps.Keys(platforms)))}
	}
	if e.UEAddress != nil {
		a.UEAddress, err = netip.ParseAddr(strings.TrimSpace(*e.UEAddress))
		if a.UEAddress = a.UEAddress.Unmap().WithZone(""); *e.UEAddress != "" && (err != nil || a.UEAddress.IsUnspecified() || a.UEAddress.IsMulticast()) {
			return nil, &Refusal{Field: "ue_address", Value: *e.UEAddress, Problem: "must be the IP address of one host"}
		}
	}
	if e.Networks != nil {
		a.Networks = nil
		for _, text := range *e.Networks {
			network, err := d.checkNetwork(text, a.MCID, platforms)
			if err != nil {
				return nil, err
			}
			a.Networks = append(a.Networks, network)
		}
	}
	if len(a.Networks) == 0 || len(a.Networks) > maxAircraftNetworks {
		return nil, &Refusal{Field: "network", Problem: fmt.Sprintf("give 1 to %d, such as 203.0.113.0/29", maxAircraftNetworks)}
	}
	return []Change{put(aircraftTable, a.MCID, *a)}, nil
}

// looksLikeMask finds 255.255.255.0, and the inverse form 0.0.0.255. No host has such an address.
func looksLikeMask(address netip.Addr) bool {
	return address.Is4() && (address.As4()[0] == 255 || address.As4()[0] == 0)
}

// checkNetwork keeps each address to one owner. That is what keeps aircraft from each other.
func (d *Directory) checkNetwork(text, self string, platforms map[string][]netip.Prefix) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if host, bare := netip.ParseAddr(text); bare == nil {
		network, err = host.Prefix(host.BitLen())
	}
	network = network.Masked()
	refuse := func(problem string) (netip.Prefix, error) {
		return network, &Refusal{Field: "network", Value: text, Problem: problem}
	}
	if err != nil || !network.Addr().IsGlobalUnicast() || network.Addr().Is4In6() || network.Bits() < network.Addr().BitLen()*3/8 {
		return refuse("must be a unicast network such as 203.0.113.0/29, no larger than /12 in IPv4 or /48 in IPv6")
	}
	if looksLikeMask(network.Addr()) && !slices.Contains(d.aircraft[self].Networks, network) {
		return refuse("is a mask, not a network; write the network with its length, such as 203.0.113.0/24")
	}
	for id, networks := range platforms {
		if slices.ContainsFunc(networks, network.Overlaps) {
			return refuse("overlaps a network of the platform " + id)
		}
	}
	for id, other := range d.aircraft {
		if id != self && slices.ContainsFunc(other.Networks, network.Overlaps) {
			return refuse("overlaps a network of " + id)
		}
	}
	if used := d.core.Load().tunnels.Reserved(network); used.IsValid() {
		return refuse("holds " + used.String() + ", which the gateway itself must reach")
	}
	return network, nil
}
