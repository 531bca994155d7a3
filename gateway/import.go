package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"unicode"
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
	// Verbatim is the key as a file has it, where Key is only its likelier meaning. A record that has it is meant.
	Verbatim string `json:"verbatim,omitempty"`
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

// unlessTrimmed drops a new name that is the stored one without the unseen characters at its ends. Reading a cell
// takes those off, and importing an export must change nothing.
func unlessTrimmed(name *string, stored string) *string {
	unseen := func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }
	if name != nil && *name == strings.TrimFunc(stored, unseen) {
		return nil
	}
	return name
}

// ImportUsers imports users.
func (d *Directory) ImportUsers(ctx context.Context, in Import[UserEdit]) (Imported, error) {
	return runImport(ctx, d, in, importer[UserEdit]{
		key: "mdn", add: planOnly((*Directory).planNewUser), delete: (*Directory).planWithoutUser,
		set: func(d *Directory, mdn string, e UserEdit) ([]Change, error) {
			e.Name = unlessTrimmed(e.Name, d.users[mdn].Name)
			return planOnly((*Directory).planUser)(d, mdn, e)
		},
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
		key: "gdn", add: planOnly((*Directory).planNewGroup), delete: (*Directory).planWithoutGroup,
		set: func(d *Directory, gdn string, e GroupEdit) ([]Change, error) {
			e.Name = unlessTrimmed(e.Name, d.groups[gdn].Name)
			return planOnly((*Directory).planGroup)(d, gdn, e)
		},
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
		key: "mc_id", add: planOnly((*Directory).planNewAircraft), delete: (*Directory).planWithoutAircraft,
		set: func(d *Directory, id string, e AircraftEdit) ([]Change, error) {
			e.Name = unlessTrimmed(e.Name, d.aircraft[id].Name)
			return planOnly((*Directory).planAircraft)(d, id, e)
		},
		current:  func(d *Directory, id string) []byte { return stored(d.aircraft, id) },
		prunable: func(d *Directory) []string { return slices.Collect(maps.Keys(d.aircraft)) },
		release: func(d *Directory, id string, e AircraftEdit) {
			if a, ok := d.aircraft[id]; ok && e.Networks != nil {
				// What an earlier release took for a network overlaps nothing, and may stay.
				a.Networks = slices.DeleteFunc(slices.Clone(a.Networks), func(n netip.Prefix) bool {
					return !looksLikeMask(n.Addr())
				})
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
		run := importRun[Edit]{importer: x, draft: draft, in: in}
		if err := run.plan(ctx); err != nil {
			return err
		}
		done = run.done
		done.Stored = !in.DryRun && len(done.Faults) == 0
		if !done.Stored || len(run.changes) == 0 {
			return nil
		}
		return d.commit(ctx, run.changes)
	})
	return done, err
}

const (
	// maxImportFaults bounds the faults that an import reports, and maxFaultValue what each quotes of its cell.
	maxImportFaults = 10_000
	maxFaultValue   = 256
	// maxImportOctets bounds the records that an import writes, since storing them takes several copies.
	maxImportOctets = 32 << 20
)

// An importRun tries an import on a draft of the directory.
type importRun[Edit any] struct {
	importer[Edit]
	draft *Directory
	in    Import[Edit]
	// named holds the index of the first row with each key.
	named map[string]int

	done    Imported
	changes []Change
	octets  int // of the changes
}

func (r *importRun[Edit]) plan(ctx context.Context) error {
	r.done = Imported{Added: []string{}, Changed: []string{}, Removed: []string{}, Faults: []ImportFault{}}
	rows := r.in.Rows
	r.named = make(map[string]int, len(rows))
	// A digest stands for each record as it was, since the record itself may be large.
	before, seed := make([]uint64, len(rows)), maphash.MakeSeed()
	digest := func(key string) uint64 {
		if record := r.current(r.draft, key); record != nil {
			return maphash.Bytes(seed, record) | 1
		}
		return 0
	}
	for i, row := range slices.Backward(rows) {
		if row.Verbatim != "" && digest(row.Verbatim) != 0 {
			rows[i].Key = row.Verbatim
		}
		r.named[rows[i].Key], before[i] = i, digest(rows[i].Key)
	}
	if err := r.remove(); err != nil {
		return err
	}
	for _, row := range rows {
		r.release(r.draft, row.Key, row.Edit)
	}
	for i, row := range rows {
		if len(r.done.Faults) == maxImportFaults {
			r.fault(row, r.key, "", "there are too many faults to check this row and those below")
			break
		}
		changes, taken := r.take(i, before[i] != 0)
		switch {
		case !taken:
			continue
		case before[i] == 0:
			r.done.Added = append(r.done.Added, row.Key)
		case before[i] == digest(row.Key):
			r.done.Unchanged++
			continue
		default:
			r.done.Changed = append(r.done.Changed, row.Key)
		}
		if err := cmp.Or(r.keep(changes), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (r *importRun[Edit]) remove() error {
	keys := append([]string{}, r.in.Remove...) // never nil, since the answer must hold a list
	if r.in.Prune {
		keys = append(keys, r.prunable(r.draft)...)
	}
	keys = slices.DeleteFunc(keys, func(key string) bool {
		_, kept := r.named[key]
		return kept || r.current(r.draft, key) == nil
	})
	slices.SortFunc(keys, compareNumbers)
	r.done.Removed = slices.Compact(keys)
	// A user is rewritten for each of its groups that goes, and only the last version counts.
	rewritten := map[string]int{}
	for _, key := range r.done.Removed {
		changes, _ := r.delete(r.draft, key) // It is there.
		r.try(changes)
		for _, c := range changes {
			if at, again := rewritten[c.Key]; again && c.Table == usersTable {
				r.changes[at] = c
				continue
			}
			if c.Table == usersTable && c.Value != nil {
				rewritten[c.Key] = len(r.changes)
			}
			if err := r.keep([]Change{c}); err != nil {
				return err
			}
		}
	}
	return nil
}

// take makes one row's edit on the draft, unless the row is faulty or repeats another.
func (r *importRun[Edit]) take(index int, exists bool) (changes []Change, taken bool) {
	row := r.in.Rows[index]
	if at := r.named[row.Key]; at != index {
		if first := r.in.Rows[at]; !reflect.DeepEqual(first.Edit, row.Edit) {
			r.fault(row, r.key, row.Key, fmt.Sprintf("is in row %d too, with other values", first.Row))
		}
		return nil, false
	}
	edit := r.set
	if !exists || r.in.OnlyNew {
		edit = r.add
	}
	changes, err := edit(r.draft, row.Key, row.Edit)
	if refusal, refused := errors.AsType[*Refusal](err); refused {
		r.fault(row, refusal.Field, refusal.Value, refusal.Problem)
		return nil, false
	}
	r.try(changes)
	return changes, true
}

func (r *importRun[Edit]) try(changes []Change) {
	for _, c := range changes {
		_ = r.draft.applyOne(c, &update{}) // It has just been written.
	}
}

func (r *importRun[Edit]) keep(changes []Change) error {
	for _, c := range changes {
		r.octets += len(c.Key) + len(c.Value)
	}
	if r.octets > maxImportOctets {
		problem := fmt.Sprintf("would write more than the limit of %d MiB of records; import them in parts",
			maxImportOctets>>20)
		return &Refusal{Field: "rows", Problem: problem}
	}
	r.changes = append(r.changes, changes...)
	return nil
}

func (r *importRun[Edit]) fault(row ImportRow[Edit], column, value, problem string) {
	value = fmt.Sprintf("%.*s", maxFaultValue, value)
	r.done.Faults = append(r.done.Faults, ImportFault{Row: row.Row, Column: column, Value: value, Problem: problem})
}
