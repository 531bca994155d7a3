package gateway

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
)

// Export returns every user, group and aircraft, as of one moment.
func (d *Directory) Export() []Change {
	d.mu.RLock()
	defer d.mu.RUnlock()
	records := make([]Change, 0, len(d.groups)+len(d.users)+len(d.aircraft))
	for gdn, g := range d.groups {
		records = append(records, put(groupsTable, gdn, g))
	}
	for mdn, u := range d.users {
		records = append(records, put(usersTable, mdn, u))
	}
	for id, a := range d.aircraft {
		records = append(records, put(aircraftTable, id, a))
	}
	return records
}

// Snapshot is Export for a large directory: each record is encoded only when it is asked for.
func (d *Directory) Snapshot() (count int, records iter.Seq[Change]) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	groups, users, aircraft := valuesOf(d.groups), valuesOf(d.users), valuesOf(d.aircraft)
	return len(groups) + len(users) + len(aircraft), func(yield func(Change) bool) {
		for _, g := range groups {
			if !yield(put(groupsTable, g.GDN, g)) {
				return
			}
		}
		for _, u := range users {
			if !yield(put(usersTable, u.MDN, u)) {
				return
			}
		}
		for _, a := range aircraft {
			if !yield(put(aircraftTable, a.MCID, a)) {
				return
			}
		}
	}
}

func valuesOf[T any](records map[string]T) []T {
	return slices.AppendSeq(make([]T, 0, len(records)), maps.Values(records))
}

// Replace makes exported records the whole directory, in one commit. Stuns and kills become those of
// the records, and the cost in memory has no bound; an operator's restore is RestoreFrom.
func (d *Directory) Replace(ctx context.Context, records []Change) error {
	next := newIndex()
	if err := next.load(records); err != nil {
		return &Refusal{Field: "backup", Problem: err.Error()}
	}
	return d.edit(ctx, func() ([]Change, error) {
		var changes []Change
		for mdn := range d.users {
			if _, kept := next.users[mdn]; !kept {
				changes = append(changes, Change{Table: usersTable, Key: mdn})
			}
		}
		for gdn := range d.groups {
			if _, kept := next.groups[gdn]; !kept {
				changes = append(changes, Change{Table: groupsTable, Key: gdn})
			}
		}
		for id := range d.aircraft {
			if _, kept := next.aircraft[id]; !kept {
				changes = append(changes, Change{Table: aircraftTable, Key: id})
			}
		}
		return append(changes, records...), nil
	})
}

// load builds an index, and checks what the rest of the core relies on.
func (x *index) load(records []Change) error {
	for _, c := range records {
		if c.Table == aircraftTable {
			if err := x.applyOne(c, &update{}); err != nil || x.aircraft[c.Key].MCID != c.Key || len(x.aircraft[c.Key].Networks) == 0 {
				return fmt.Errorf("record %s/%s is not an aircraft", c.Table, c.Key)
			}
			continue
		}
		if err := x.checkNewNumber(c.Table, c.Key); err != nil {
			return err
		}
		if err := x.applyOne(c, &update{}); err != nil || x.users[c.Key].MDN != c.Key && x.groups[c.Key].GDN != c.Key {
			return fmt.Errorf("record %s/%s is not a user or a group", c.Table, c.Key)
		}
	}
	for mdn, u := range x.users {
		if err := x.checkMemberships(u); err != nil {
			return fmt.Errorf("user %s: %w", mdn, err)
		}
		if x.byISI[u.ISI] != mdn {
			return fmt.Errorf("users %s and %s have one address", mdn, x.byISI[u.ISI])
		}
	}
	return nil
}

// directoryKeys are the keys of the directory's records, each table's in order.
type directoryKeys struct{ users, groups, aircraft []string }

func (d *Directory) keys() directoryKeys {
	d.mu.RLock()
	k := directoryKeys{
		slices.Collect(maps.Keys(d.users)), slices.Collect(maps.Keys(d.groups)), slices.Collect(maps.Keys(d.aircraft)),
	}
	d.mu.RUnlock()
	slices.SortFunc(k.users, compareNumbers)
	slices.SortFunc(k.groups, compareNumbers)
	slices.Sort(k.aircraft)
	return k
}

func (k directoryKeys) count() int { return len(k.users) + len(k.groups) + len(k.aircraft) }

// recordsOf is Export for a caller that keeps edits out, and so needs neither a copy nor the lock for long.
func (d *Directory) recordsOf(k directoryKeys) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		for _, table := range []struct {
			name string
			keys []string
		}{{groupsTable, k.groups}, {usersTable, k.users}, {aircraftTable, k.aircraft}} {
			for _, key := range table.keys {
				record := Change{Table: table.name, Key: key}
				record.Value = d.storedAs(record)
				if !yield(record) {
					return
				}
			}
		}
	}
}
