package gateway

import (
	"context"
	"slices"
	"strconv"
)

// A Regrouping adds a user to a group, or takes it out, on a dispatcher's order
// (YJ/T 43.2 9.2.3.4).
type Regrouping struct {
	Group  Group // from a home: only GSI and Name
	Remove bool
	Result Cause
}

// Regroup tells the terminal, stores what it accepted, and calls done with each
// Result set. A group that is not provisioned is made, and goes with its last member.
func (g *Gateway) Regroup(mdn string, from Home, list []Regrouping, done func([]Regrouping)) {
	r := g.registrations[mdn]
	var asked []*Regrouping
	for i := range list {
		if list[i].Result = g.vetRegrouping(r, from, &list[i], len(asked)); list[i].Result == Done {
			asked = append(asked, &list[i])
		}
	}
	if len(asked) == 0 {
		done(list)
		return
	}
	g.access.Regroup(r.Registration, asked, func() {
		g.offLoop(func(ctx context.Context) error {
			return g.Directory.amend(ctx, mdn, func(u *User) []Change { return g.Directory.regroup(u, asked) })
		}, func(err error) {
			for _, change := range asked {
				if err != nil && change.Result == Done {
					change.Result = CauseAbnormal
				}
			}
			done(list)
		})
	})
}

func (g *Gateway) vetRegrouping(r *registration, from Home, change *Regrouping, before int) Cause {
	d := g.Directory
	if known, ok := d.GroupAt(change.Group.GSI); ok {
		if !known.Dynamic || change.Group.Name == "" {
			change.Group.Name = known.Name
		}
		change.Group.GDN, change.Group.Home, change.Group.Dynamic = known.GDN, known.Home, known.Dynamic
	} else {
		number, planned := d.plan.Number(change.Group.GSI, true)
		if !planned {
			number = strconv.FormatUint(uint64(change.Group.GSI), 10)
		}
		change.Group.GDN, change.Group.Home, change.Group.Dynamic = number, homePDT, true
	}
	switch {
	case r == nil:
		return CauseOffline
	case r.user.State != Active:
		return CauseBarred
	case checkName(change.Group.Name) != nil || change.Group.GSI > maxAddress:
		return CauseMalformed
	case g.homeOfGroup(change.Group) != from: // nobody may put users in another's groups
		return CauseUnknownGroup
	case !change.Remove && len(r.user.AllGroups())+before >= maxGroupsPerUser:
		return CauseTooManyGroups
	}
	return Done
}

// regroup applies what the terminal accepted. It runs within an edit.
func (d *Directory) regroup(u *User, changes []*Regrouping) []Change {
	var records []Change
	before := u.Regrouped
	u.Regrouped = slices.Clone(before)
	for _, c := range changes {
		gdn := c.Group.GDN
		stored, exists := d.groups[gdn]
		switch {
		case c.Result != Done:
		case c.Remove:
			u.Regrouped = slices.DeleteFunc(u.Regrouped, func(other string) bool { return other == gdn })
		case exists && stored.GSI != c.Group.GSI, !exists && (d.checkNewNumber("gdn", gdn) != nil || d.byGSI[c.Group.GSI] != ""):
			c.Result = CauseConflict
		case len(d.members[gdn]) >= maxMembers, !exists && len(d.groups) >= maxGroups:
			c.Result = CauseNoResources
		default:
			if !exists || stored.Dynamic && stored.Name != c.Group.Name {
				records = append(records, put(groupsTable, gdn, c.Group))
			}
			if !slices.Contains(u.Regrouped, gdn) {
				u.Regrouped = append(u.Regrouped, gdn)
			}
		}
	}
	return append(records, d.deserted(*u, before)...)
}

// deserted deletes those of a user's former dynamic groups that it was the last in.
func (x *index) deserted(u User, former []string) []Change {
	var records []Change
	for _, gdn := range former {
		if x.groups[gdn].Dynamic && !u.InGroup(gdn) && len(x.members[gdn]) == 1 {
			records = append(records, Change{Table: groupsTable, Key: gdn})
		}
	}
	return records
}

// amend changes a user on a home's order, along with any other records.
func (d *Directory) amend(ctx context.Context, mdn string, change func(*User) []Change) error {
	return d.edit(ctx, func() ([]Change, error) {
		u, ok := d.users[mdn]
		if !ok {
			return nil, NoSuchUser(mdn)
		}
		others := change(&u)
		return append(others, put(usersTable, mdn, u)), nil
	})
}
