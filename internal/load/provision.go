package load

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/pdt/numbering"
)

// ownName marks the fleet's users and groups, so that a later run can take over those of one that was killed.
const ownName = "trunkgate load"

// Taken holds what the fleet must leave alone. The zero value holds nothing.
type Taken struct {
	numbers   map[string]bool
	addresses map[addressKey]bool
}

type addressKey struct {
	address uint32
	group   bool
}

// TakenAt reads a gateway's directory.
func TakenAt(ctx context.Context, client admin.Client) (Taken, error) {
	t := Taken{map[string]bool{}, map[addressKey]bool{}}
	users, err := admin.Get[[]admin.User](ctx, client, "/v1/users")
	if err != nil {
		return t, err
	}
	for _, u := range users {
		t.numbers[u.MDN], t.addresses[addressKey{u.ISI, false}] = u.Name != ownName, u.Name != ownName
	}
	groups, err := admin.Get[[]admin.Group](ctx, client, "/v1/groups")
	for _, g := range groups {
		t.numbers[g.GDN], t.addresses[addressKey{g.GSI, true}] = g.Name != ownName, g.Name != ownName
	}
	return t, err
}

// free returns n numbers of those areas.
func (t Taken) free(areas []int, n int, group bool) ([]string, error) {
	const most = 32200 // below the dispatchers
	var numbers []string
	for _, area := range areas {
		first, _ := numbering.Plan{}.Address(fmt.Sprint(area, "20200"), false)
		for address := first; address < first+most && len(numbers) < n; address++ {
			if number, ok := (numbering.Plan{}).Number(address, group); ok && !t.numbers[number] && !t.addresses[addressKey{address, group}] {
				numbers = append(numbers, number)
			}
		}
	}
	if len(numbers) < n {
		return nil, fmt.Errorf("areas %v have %d free numbers of the %d that are needed; give the core more areas", areas, len(numbers), n)
	}
	return numbers, nil
}

func (d *Driver) number(taken Taken) error {
	f := d.fleet
	if members := f.size(0) + (f.Groups-1)*f.Members; f.Groups > 0 && members > f.Users {
		return fmt.Errorf("the groups need %d users, and there are %d", members, f.Users)
	}
	mdns, err := taken.free(d.target.Areas, f.Users, false)
	if err != nil {
		return err
	}
	gdns, err := taken.free(d.target.Areas, f.Groups, true)
	d.password, d.access = rand.Text(), &access{byMDN: map[string]*terminal{}, byGDN: map[string]*group{}, legs: map[floorKey]*leg{}}
	var address netip.Addr
	for i, mdn := range mdns {
		if address = address.Next(); !d.target.From.Contains(address) {
			address = d.target.From.Addr()
		}
		d.terminals = append(d.terminals, &terminal{Driver: d, index: i, mdn: mdn, address: address})
		d.access.byMDN[mdn] = d.terminals[i]
	}
	rest := d.terminals
	for i, gdn := range gdns {
		d.groups, rest = append(d.groups, &group{gdn: gdn, members: rest[:f.size(i)]}), rest[f.size(i):]
		d.access.byGDN[gdn] = d.groups[i]
	}
	return err
}

// Password is every user's.
func (d *Driver) Password() string { return d.password }

// Provision adds the fleet to a gateway's directory.
func (d *Driver) Provision(ctx context.Context, client admin.Client) error {
	var groups gateway.Import[gateway.GroupEdit]
	var users gateway.Import[gateway.UserEdit]
	for _, t := range d.terminals {
		users.Rows = append(users.Rows, gateway.ImportRow[gateway.UserEdit]{Key: t.mdn, Edit: gateway.UserEdit{Name: new(ownName), Password: &d.password, Groups: &[]string{}}})
	}
	for _, g := range d.groups {
		groups.Rows = append(groups.Rows, gateway.ImportRow[gateway.GroupEdit]{Key: g.gdn, Edit: gateway.GroupEdit{Name: new(ownName)}})
		for _, t := range g.members {
			users.Rows[t.index].Edit.Groups = &[]string{g.gdn}
		}
	}
	if err := store(ctx, client, "groups", groups); err != nil {
		return err
	}
	return store(ctx, client, "users", users)
}

// Unprovision removes it again.
func (d *Driver) Unprovision(ctx context.Context, client admin.Client) error {
	var groups gateway.Import[gateway.GroupEdit]
	var users gateway.Import[gateway.UserEdit]
	for _, t := range d.terminals {
		users.Remove = append(users.Remove, t.mdn)
	}
	for _, g := range d.groups {
		groups.Remove = append(groups.Remove, g.gdn)
	}
	if err := store(ctx, client, "users", users); err != nil {
		return err
	}
	return store(ctx, client, "groups", groups)
}

func store[Edit gateway.UserEdit | gateway.GroupEdit](ctx context.Context, client admin.Client, table string, in gateway.Import[Edit]) error {
	const piece = 50_000 // well within the limits of one import
	var pieces []gateway.Import[Edit]
	for rows := range slices.Chunk(in.Rows, piece) {
		pieces = append(pieces, gateway.Import[Edit]{Rows: rows})
	}
	for keys := range slices.Chunk(in.Remove, piece) {
		pieces = append(pieces, gateway.Import[Edit]{Remove: keys})
	}
	for _, in := range pieces {
		done, err := admin.Call[gateway.Imported](ctx, client, "POST", "/v1/"+table+"/import", in)
		if err != nil {
			return err
		}
		if len(done.Faults) > 0 {
			first := done.Faults[0]
			return fmt.Errorf("%s: %s %s: %s", table, first.Column, first.Value, first.Problem)
		}
	}
	return nil
}
