package gateway

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

// A GroupEdit names the fields to set. The others keep their value, or their default.
type GroupEdit struct {
	GSI  *int64  `json:"gsi,omitempty"`
	Name *string `json:"name,omitempty"`
	Home *string `json:"home,omitempty"`
	MCID *string `json:"mc_id,omitempty"` // empty removes it
}

// AddGroup provisions a group.
func (d *Directory) AddGroup(ctx context.Context, gdn string, e GroupEdit) (Group, error) {
	return editOne(ctx, d, gdn, e, d.planNewGroup)
}

func (d *Directory) planNewGroup(gdn string, e GroupEdit) (Group, []Change, error) {
	g := Group{GDN: gdn}
	if err := d.checkNewNumber("gdn", gdn); err != nil {
		return g, nil, err
	}
	if len(d.groups) >= maxGroups {
		return g, nil, &Refusal{Field: "gdn", Value: gdn, Problem: fmt.Sprintf("the directory holds at most %d groups", maxGroups)}
	}
	if address, ok := d.plan.Address(gdn, true); ok && e.GSI == nil {
		e.GSI = new(int64(address))
	}
	if _, individual := d.plan.Address(gdn, false); individual && e.GSI == nil {
		return g, nil, &Refusal{Field: "gdn", Value: gdn, Problem: "is an individual's number in the PDT plan; " + groupNumbers}
	}
	changes, err := d.editGroup(&g, e)
	return g, changes, err
}

const groupNumbers = "a group's is area 328-806, fleet 20-89 and unit 900-999, and any other needs a gsi"

// SetGroup changes a group.
func (d *Directory) SetGroup(ctx context.Context, gdn string, e GroupEdit) (Group, error) {
	return editOne(ctx, d, gdn, e, d.planGroup)
}

func (d *Directory) planGroup(gdn string, e GroupEdit) (Group, []Change, error) {
	g, ok := d.groups[gdn]
	if !ok {
		return g, nil, NoSuchGroup(gdn)
	}
	g.Dynamic = false // the operator has made it its own
	changes, err := d.editGroup(&g, e)
	return g, changes, err
}

// DeleteGroup removes a group, and takes it from its users' lists.
func (d *Directory) DeleteGroup(ctx context.Context, gdn string) error {
	return d.edit(ctx, func() ([]Change, error) { return d.planWithoutGroup(gdn) })
}

func (d *Directory) planWithoutGroup(gdn string) ([]Change, error) {
	if _, ok := d.groups[gdn]; !ok {
		return nil, NoSuchGroup(gdn)
	}
	changes := []Change{{Table: groupsTable, Key: gdn}}
	for mdn := range d.members[gdn] {
		u := d.users[mdn]
		for _, list := range []*[]string{&u.Groups, &u.Regrouped} {
			*list = slices.DeleteFunc(slices.Clone(*list), func(other string) bool { return other == gdn })
		}
		changes = append(changes, put(usersTable, mdn, u))
	}
	return changes, nil
}

// NoSuchGroup is the refusal for a number that is not provisioned.
func NoSuchGroup(gdn string) error {
	return &Refusal{Field: "gdn", Value: gdn, Missing: true, Problem: "no such group; `group list` shows them"}
}

func (d *Directory) editGroup(g *Group, e GroupEdit) ([]Change, error) {
	if e.GSI != nil {
		if err := checkAddress("gsi", *e.GSI, d.byGSI, g.GDN); err != nil {
			return nil, err
		}
		g.GSI = uint32(*e.GSI)
	}
	if err := setName(&g.Name, e.Name); err != nil {
		return nil, err
	}
	if err := d.editHome(g, e.Home); err != nil {
		return nil, err
	}
	var err error
	if e.MCID != nil || e.Home != nil {
		err = d.editGroupURI(g, *cmp.Or(e.MCID, &g.MCID))
	}
	return []Change{put(groupsTable, g.GDN, *g)}, err
}

func (d *Directory) partners() Partners {
	if g := d.core.Load(); g != nil {
		return g.partners
	}
	return nil
}

// editGroupURI gives a peer's group its number in that peer's domain, unless it has another name there.
func (d *Directory) editGroupURI(g *Group, text string) (err error) {
	partners := d.partners()
	atPeer := partners != nil && partners.Peer(g.Home) != nil
	if atPeer && text == "" {
		text = partners.GroupURI(g.Home, g.GDN)
	}
	if g.MCID, err = d.checkMCID(text, g.GDN); err == nil && atPeer && partners.Owner(g.MCID) != g.Home {
		return &Refusal{Field: "mc_id", Value: text, Problem: "must be in one of the domains of " + g.Home + ", the group's home"}
	}
	return err
}

func (d *Directory) editHome(g *Group, home *string) error {
	served := g.GSI != 0 && d.served(g.GDN, g.GSI)
	switch {
	case home == nil && g.Home != "":
	case home == nil && served:
		g.Home = homePDT
	case home == nil:
		g.Home = homeLocal
	case *home != homeLocal && *home != homePDT && (d.partners() == nil || d.partners().Peer(*home) == nil):
		return &Refusal{Field: "home", Value: *home, Problem: "must be pdt, local or the name of one of mcx.peers"}
	case *home == homePDT && g.GSI == 0:
		return &Refusal{Field: "home", Value: homePDT, Problem: g.GDN + " has no PDT address; " + groupNumbers}
	case *home == homePDT && !served:
		return &Refusal{Field: "home", Value: homePDT, Problem: "no core serves the area of " + g.GDN + "; add the area to pdt.cores, or choose local"}
	default:
		g.Home = *home
	}
	return nil
}
