package gateway

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
)

// An Import is many edits that are made together or not at all. Each adds its
// record, or changes the one that is there.
type Import[Edit any] struct {
	Rows   []ImportRow[Edit] `json:"rows"`
	DryRun bool              `json:"dry_run,omitempty"`
	// Prune removes the records that no row names. OnlyNew refuses a row whose record is there.
	Prune   bool `json:"prune,omitempty"`
	OnlyNew bool `json:"only_new,omitempty"`
	// Remove names records to remove, if they are there and no row names them.
	Remove []string `json:"remove,omitempty"`
}

// An ImportRow has its number in the file, for faults to name.
type ImportRow[Edit any] struct {
	Row  int    `json:"row"`
	Key  string `json:"key"`
	Edit Edit   `json:"edit"`
}

// Imported is what an import has done, or would do. With any fault it has done nothing.
type Imported struct {
	Added     []string      `json:"added"`
	Changed   []string      `json:"changed"`
	Removed   []string      `json:"removed"`
	Unchanged int           `json:"unchanged"`
	Faults    []ImportFault `json:"faults"`
	Stored    bool          `json:"stored"`
}

// An ImportFault is what is wrong with one cell.
type ImportFault struct {
	Row     int    `json:"row"`
	Column  string `json:"column"`
	Value   string `json:"value"`
	Problem string `json:"problem"`
	// Heading is the column as a file has it.
	Heading string `json:"heading,omitempty"`
}

// An importer is how one table is edited. Its functions work on a copy of the directory.
type importer[Edit any] struct {
	key string // its column
	// current returns a record as it is stored, or nil.
	current  func(d *Directory, key string) []byte
	prunable func(d *Directory) []string
	// release gives up what a record holds alone and its edit replaces, so that rows can swap such things.
	release func(d *Directory, key string, e Edit)
	add     func(d *Directory, key string, e Edit) ([]Change, error)
	set     func(d *Directory, key string, e Edit) ([]Change, error)
	delete  func(d *Directory, key string) ([]Change, error)
}

func stored[T User | Group | Aircraft](records map[string]T, key string) []byte {
	if record, ok := records[key]; ok {
		return put("", key, record).Value
	}
	return nil
}

// planOnly drops the record that an edit returns beside its changes.
func planOnly[T, Edit any](plan func(*Directory, string, Edit) (T, []Change, error)) func(*Directory, string, Edit) ([]Change, error) {
	return func(d *Directory, key string, e Edit) ([]Change, error) {
		_, changes, err := plan(d, key, e)
		return changes, err
	}
}

// ImportUsers imports users.
func (d *Directory) ImportUsers(ctx context.Context, in Import[UserEdit]) (Imported, error) {
	return runImport(ctx, d, in, importer[UserEdit]{
		key: "mdn", add: planOnly((*Directory).planNewUser), set: planOnly((*Directory).planUser), delete: (*Directory).planWithoutUser,
		current:  func(d *Directory, mdn string) []byte { return stored(d.users, mdn) },
		prunable: func(d *Directory) []string { return slices.Collect(maps.Keys(d.users)) },
		release: func(d *Directory, mdn string, e UserEdit) {
			if e.ISI != nil {
				deleteIf(d.byISI, d.users[mdn].ISI, mdn)
			}
			if e.MCID != nil {
				deleteIf(d.byMCID, d.users[mdn].MCID, mdn)
			}
		},
	})
}

// ImportGroups imports groups. Pruning spares those that regrouping has made.
func (d *Directory) ImportGroups(ctx context.Context, in Import[GroupEdit]) (Imported, error) {
	return runImport(ctx, d, in, importer[GroupEdit]{
		key: "gdn", add: planOnly((*Directory).planNewGroup), set: planOnly((*Directory).planGroup), delete: (*Directory).planWithoutGroup,
		current: func(d *Directory, gdn string) []byte { return stored(d.groups, gdn) },
		prunable: func(d *Directory) []string {
			return slices.DeleteFunc(slices.Collect(maps.Keys(d.groups)), func(gdn string) bool { return d.groups[gdn].Dynamic })
		},
		release: func(d *Directory, gdn string, e GroupEdit) {
			if e.GSI != nil {
				deleteIf(d.byGSI, d.groups[gdn].GSI, gdn)
			}
			if e.MCID != nil {
				deleteIf(d.byMCID, d.groups[gdn].MCID, gdn)
			}
		},
	})
}

// ImportAircraft imports aircraft.
func (d *Directory) ImportAircraft(ctx context.Context, in Import[AircraftEdit]) (Imported, error) {
	for i, row := range in.Rows {
		in.Rows[i].Key = cmp.Or(CanonicalURI(row.Key), row.Key)
	}
	return runImport(ctx, d, in, importer[AircraftEdit]{
		key: "mc_id", add: planOnly((*Directory).planNewAircraft), set: planOnly((*Directory).planAircraft), delete: (*Directory).planWithoutAircraft,
		current:  func(d *Directory, id string) []byte { return stored(d.aircraft, id) },
		prunable: func(d *Directory) []string { return slices.Collect(maps.Keys(d.aircraft)) },
		release: func(d *Directory, id string, e AircraftEdit) {
			if a, ok := d.aircraft[id]; ok && e.Networks != nil {
				a.Networks = nil
				d.aircraft[id] = a
			}
		},
	})
}

// runImport plans on a copy, so that calls never wait for the directory's lock.
func runImport[Edit any](ctx context.Context, d *Directory, in Import[Edit], x importer[Edit]) (done Imported, err error) {
	err = d.exclusively(ctx, func() error {
		draft := &Directory{plan: d.plan, realm: d.realm, index: d.copyOfIndex()}
		draft.core.Store(d.core.Load())
		var changes []Change
		if done, changes = x.plan(draft, in); in.DryRun || len(done.Faults) > 0 {
			return nil
		}
		if done.Stored = true; len(changes) == 0 {
			return nil
		}
		return d.commit(ctx, changes)
	})
	return done, err
}

func (x importer[Edit]) plan(d *Directory, in Import[Edit]) (done Imported, all []Change) {
	done = Imported{Added: []string{}, Changed: []string{}, Removed: []string{}, Faults: []ImportFault{}}
	try := func(changes []Change) {
		for _, c := range changes {
			_ = d.applyOne(c, &update{}) // it has just been written
		}
	}
	named, before := make(map[string]int, len(in.Rows)), make([][]byte, len(in.Rows))
	for i, row := range slices.Backward(in.Rows) {
		named[row.Key], before[i] = i, x.current(d, row.Key)
	}
	if done.Removed = append(done.Removed, in.Remove...); in.Prune {
		done.Removed = append(done.Removed, x.prunable(d)...)
	}
	done.Removed = slices.DeleteFunc(done.Removed, func(key string) bool { _, kept := named[key]; return kept || x.current(d, key) == nil })
	slices.SortFunc(done.Removed, compareNumbers)
	done.Removed = slices.Compact(done.Removed)
	for _, key := range done.Removed {
		changes, _ := x.delete(d, key) // it is there
		try(changes)
		all = append(all, changes...)
	}
	for _, row := range in.Rows {
		x.release(d, row.Key, row.Edit)
	}
	for i, row := range in.Rows {
		if first := in.Rows[named[row.Key]]; named[row.Key] != i {
			if !reflect.DeepEqual(first.Edit, row.Edit) {
				done.Faults = append(done.Faults, ImportFault{Row: row.Row, Column: x.key, Value: row.Key, Problem: fmt.Sprintf("is in row %d too, with other values", first.Row)})
			}
			continue
		}
		edit := x.set
		if before[i] == nil || in.OnlyNew {
			edit = x.add
		}
		changes, err := edit(d, row.Key, row.Edit)
		if refusal, refused := errors.AsType[*Refusal](err); refused {
			done.Faults = append(done.Faults, ImportFault{Row: row.Row, Column: refusal.Field, Value: refusal.Value, Problem: refusal.Problem})
			continue
		}
		switch try(changes); {
		case before[i] == nil:
			done.Added = append(done.Added, row.Key)
		case bytes.Equal(before[i], x.current(d, row.Key)):
			done.Unchanged++
			continue
		default:
			done.Changed = append(done.Changed, row.Key)
		}
		all = append(all, changes...)
	}
	return done, all
}
