package gateway

import (
	"encoding/json"
	"fmt"
	"maps"
)

type index struct {
	users    map[string]User
	groups   map[string]Group
	byISI    map[uint32]string
	byGSI    map[uint32]string
	members  map[string]map[string]bool // by group
	byMCID   map[string]string          // users and groups
	aircraft map[string]Aircraft
}

func newIndex() index {
	return index{map[string]User{}, map[string]Group{}, map[uint32]string{}, map[uint32]string{}, map[string]map[string]bool{}, map[string]string{}, map[string]Aircraft{}}
}

func (x *index) applyOne(c Change, u *update) error {
	switch c.Table {
	case usersTable:
		if old, ok := x.users[c.Key]; ok {
			u.users = append(u.users, old)
			x.removeUser(old)
		}
		if len(c.Value) > 0 {
			var user User
			if err := json.Unmarshal(c.Value, &user); err != nil {
				return err
			}
			x.addUser(user)
		}
	case aircraftTable:
		u.fleet = true
		if delete(x.aircraft, c.Key); len(c.Value) > 0 {
			var aircraft Aircraft
			if err := json.Unmarshal(c.Value, &aircraft); err != nil {
				return err
			}
			x.aircraft[c.Key] = aircraft
		}
	case groupsTable:
		if old, ok := x.groups[c.Key]; ok {
			u.groups = append(u.groups, old)
			delete(x.groups, old.GDN)
			deleteIf(x.byGSI, old.GSI, old.GDN)
			deleteIf(x.byMCID, old.MCID, old.GDN)
		} else {
			u.added = append(u.added, c.Key)
		}
		if len(c.Value) > 0 {
			var group Group
			if err := json.Unmarshal(c.Value, &group); err != nil {
				return err
			}
			if x.groups[group.GDN] = group; group.GSI != 0 {
				x.byGSI[group.GSI] = group.GDN
			}
			if group.MCID != "" {
				x.byMCID[group.MCID] = group.GDN
			}
		}
	}
	return nil
}

// deleteIf leaves an address that an earlier change of the same commit gave to another.
func deleteIf[K comparable](numbers map[K]string, address K, number string) {
	if numbers[address] == number {
		delete(numbers, address)
	}
}

func (x *index) addUser(u User) {
	if x.users[u.MDN], x.byISI[u.ISI] = u, u.MDN; u.MCID != "" {
		x.byMCID[u.MCID] = u.MDN
	}
	for _, gdn := range u.AllGroups() {
		addTo(x.members, gdn, u.MDN)
	}
}

func (x *index) removeUser(u User) {
	delete(x.users, u.MDN)
	deleteIf(x.byISI, u.ISI, u.MDN)
	deleteIf(x.byMCID, u.MCID, u.MDN)
	for _, gdn := range u.AllGroups() {
		removeFrom(x.members, gdn, u.MDN)
	}
}

func addTo[K comparable](sets map[K]map[string]bool, key K, member string) {
	if sets[key] == nil {
		sets[key] = map[string]bool{}
	}
	sets[key][member] = true
}

func removeFrom[K comparable](sets map[K]map[string]bool, key K, member string) {
	if delete(sets[key], member); len(sets[key]) == 0 {
		delete(sets, key)
	}
}

func (x *index) applyAll(changes []Change, u *update) error {
	for _, c := range changes {
		if err := x.applyOne(c, u); err != nil {
			return fmt.Errorf("stored record %s/%s: %w", c.Table, c.Key, err)
		}
	}
	return nil
}

func (x *index) clone() index {
	members := make(map[string]map[string]bool, len(x.members))
	for gdn, set := range x.members {
		members[gdn] = maps.Clone(set)
	}
	return index{maps.Clone(x.users), maps.Clone(x.groups), maps.Clone(x.byISI), maps.Clone(x.byGSI), members, maps.Clone(x.byMCID), maps.Clone(x.aircraft)}
}
