package gateway

import (
	"cmp"
	"context"
	"slices"
	"strconv"
)

// resolveRegrouping returns the group that a change is about, as it will be
// afterwards. A core names it by its address, and an operator by its number.
func (g *Gateway) resolveRegrouping(core string, change Regrouping) Group {
	d, named := g.Directory, change.Group
	group, known := d.Group(named.GDN)
	if core != "" {
		group, known = d.GroupAt(named.GSI)
	}
	switch {
	case known && (group.Dynamic || change.Modify):
		group.Name = cmp.Or(named.Name, group.Name)
	case known:
	case core != "":
		number, planned := d.plan.Number(named.GSI, true)
		if !planned {
			number = strconv.FormatUint(uint64(named.GSI), 10)
		}
		group = Group{GDN: number, GSI: named.GSI, Name: named.Name, Home: homePDT, Dynamic: true}
	default:
		group = Group{GDN: named.GDN, Name: named.Name, Home: homeLocal, Dynamic: true}
		group.GSI, _ = d.plan.Address(named.GDN, true)
		if group.GSI != 0 && g.router.Home(group.GDN, group.GSI) != nil {
			group.Home = homePDT
		}
	}
	return group
}

// vetRegroupings returns the changes with their groups resolved, and a Result
// on each that cannot be made. The terminal is not told of those.
func (g *Gateway) vetRegroupings(mdn, core string, given []Regrouping) []Regrouping {
	user, known := g.Directory.User(mdn)
	list := slices.Clone(given)
	room := maxGroupsPerUser - len(user.AllGroups())
	if len(list) > 0 && list[0].Overwrite {
		room = maxGroupsPerUser
	}
	refusal := Done
	for i := range list {
		change := &list[i]
		change.Group = g.resolveRegrouping(core, *change)
		member := user.InGroup(change.Group.GDN)
		needsRoom := change.Overwrite || !change.Remove && !member
		switch home := g.homeOfGroup(change.Group); {
		case !known:
			change.Result = CauseUnknownCalled
		case user.State == Killed:
			change.Result = CauseBarred
		case checkName(change.Group.Name) != nil || change.Group.GSI > maxAddress:
			change.Result = CauseMalformed
		case core != "" && (home == nil || home.Name() != core || change.Group.Home != homePDT):
			change.Result = CauseUnknownGroup // No core may put users in another's groups.
		case change.Modify && !member:
			change.Result = CauseNotMember
		case needsRoom && room <= 0:
			change.Result = CauseTooManyGroups
		case change.Remove:
			change.Result = Done
		default:
			g.Directory.mu.RLock()
			change.Result = g.Directory.mayTake(mdn, change.Group, core == "" && given[i].Group.Name == "")
			g.Directory.mu.RUnlock()
		}
		if change.Result == Done && needsRoom {
			room--
		}
		refusal = cmp.Or(refusal, change.Result)
	}
	for i := range list { // A part of a new list would take away groups that were meant to stay.
		if list[i].Overwrite {
			list[i].Result = cmp.Or(list[i].Result, refusal)
		}
	}
	return list
}

// mayTake returns why a group cannot have that member, or Done.
func (x *index) mayTake(mdn string, group Group, mustExist bool) Cause {
	stored, exists := x.groups[group.GDN]
	members := x.members[group.GDN]
	switch {
	case !exists && mustExist:
		return CauseUnknownGroup
	case exists && stored.GSI != group.GSI:
		return CauseConflict
	case !exists && (x.checkNewNumber("gdn", group.GDN) != nil || x.byGSI[group.GSI] != ""):
		return CauseConflict
	case len(members) >= maxMembers && !members[mdn], !exists && len(x.groups) >= maxGroups:
		return CauseNoResources
	}
	return Done
}

// regroup applies what the terminal accepted. It runs within an edit. A removal
// takes the user out of a provisioned group too, as its dispatcher is told.
func (x *index) regroup(u *User, changes []Regrouping) []Change {
	var records []Change
	before := u.AllGroups()
	leave := func(leaves func(gdn string) bool) {
		u.Groups = slices.DeleteFunc(slices.Clone(u.Groups), leaves)
		u.Regrouped = slices.DeleteFunc(slices.Clone(u.Regrouped), leaves)
	}
	if changes[0].Overwrite {
		leave(func(gdn string) bool {
			return !slices.ContainsFunc(changes, func(c Regrouping) bool { return c.Group.GDN == gdn })
		})
	}
	for i := range changes {
		change, gdn := &changes[i], changes[i].Group.GDN
		if change.Result != Done {
			continue
		}
		if change.Remove {
			leave(func(other string) bool { return other == gdn })
			continue
		}
		change.Result = x.mayTake(u.MDN, change.Group, !change.Group.Dynamic)
		if change.Result != Done {
			continue
		}
		switch stored, exists := x.groups[gdn]; {
		case !exists:
			records = append(records, put(groupsTable, gdn, change.Group))
		case stored.Name != change.Group.Name && (stored.Dynamic || change.Modify):
			stored.Name = change.Group.Name
			records = append(records, put(groupsTable, gdn, stored))
		}
		if !u.InGroup(gdn) && !change.Modify {
			u.Regrouped = append(slices.Clip(u.Regrouped), gdn)
		}
	}
	return append(records, x.deserted(*u, before)...)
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

// amend changes a user on an order, along with any other records.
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
