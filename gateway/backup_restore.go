package gateway

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
)

const (
	// One commit costs about ten times its size in memory, and a large one a copy of the index as well.
	// A restore that is beyond any of these goes in steps.
	mostChangesAtOnce = 50_000
	mostOctetsAtOnce  = 10 << 20
	mostRecordsCopied = 200_000
	stepChanges       = manyChanges
	stepOctets        = 256 << 10

	// mostNamed bounds each list of numbers in a report.
	mostNamed = 1000

	// restoringTable has one record from the first step of a restore to its last.
	restoringTable, restoringKey = "restoring", "unfinished"
)

// RestoreOptions say how a backup is restored.
type RestoreOptions struct {
	// DryRun only reports what would change.
	DryRun bool
	// Revive lifts the stuns and kills that the backup lacks. Otherwise they are kept.
	Revive bool
	// Before, if set, is given the present records just before any is changed. Its error stops the restore.
	Before func(count int, records iter.Seq[Change]) error
}

// A Listing counts records, and names the first thousand.
type Listing struct {
	Count int      `json:"count"`
	First []string `json:"first"`
}

func (l *Listing) add(key string) {
	l.Count++
	if len(l.First) < mostNamed {
		l.First = append(l.First, key)
	}
}

// A Difference is what a restore does to one kind of record.
type Difference struct {
	Added     Listing `json:"added"`
	Changed   Listing `json:"changed"`
	Removed   Listing `json:"removed"`
	Unchanged int     `json:"unchanged"`
}

// A RestoreReport is what a restore has changed, or would.
type RestoreReport struct {
	Users    Difference `json:"users"`
	Groups   Difference `json:"groups"`
	Aircraft Difference `json:"aircraft"`
	// KeptBarred are the users who stay stunned or killed, though the backup has them less so.
	KeptBarred Listing `json:"kept_barred"`
	// Revived are those whose stun or kill is lifted, and Barred those whom the backup stuns or kills.
	Revived Listing `json:"revived"`
	Barred  Listing `json:"barred"`
}

func (r *RestoreReport) of(table string) *Difference {
	switch table {
	case usersTable:
		return &r.Users
	case groupsTable:
		return &r.Groups
	}
	return &r.Aircraft
}

// order sorts each list, and makes the empty ones lists too.
func (r *RestoreReport) order() {
	lists := []*Listing{&r.KeptBarred, &r.Revived, &r.Barred}
	for _, d := range []*Difference{&r.Users, &r.Groups, &r.Aircraft} {
		lists = append(lists, &d.Added, &d.Changed, &d.Removed)
	}
	for _, l := range lists {
		l.First = append([]string{}, l.First...)
		slices.SortFunc(l.First, compareNumbers)
	}
}

// A restoration compares a backup with the directory, which nothing else changes meanwhile.
type restoration struct {
	RestoreOptions
	d       *Directory
	backup  iter.Seq2[Change, error]
	present directoryKeys
	barred  map[string]json.RawMessage
	census  *census
	report  RestoreReport

	changes, octets int // that it takes
}

// RestoreFrom makes a backup's records the whole directory. It reads them more than once, and changes nothing
// unless all are sound. A restore that changes much is stored in steps; see RestoreUnfinished.
func (d *Directory) RestoreFrom(
	ctx context.Context, backup iter.Seq2[Change, error], o RestoreOptions,
) (RestoreReport, error) {
	r := restoration{RestoreOptions: o, d: d, backup: backup, census: newCensus()}
	var err error
	if o.DryRun { // which is of use when the store is read-only too
		err = r.survey(ctx)
	} else {
		err = d.exclusively(ctx, func() error { return r.carryOut(ctx) })
	}
	r.report.order()
	return r.report, err
}

// RestoreUnfinished reports whether a restore in steps was cut short. It may wait for the store.
func (d *Directory) RestoreUnfinished() bool {
	return len(d.editing) == 0 && len(d.store.Records(restoringTable)) > 0
}

// survey checks the backup, and fills the report in.
func (r *restoration) survey(ctx context.Context) error {
	r.present = r.d.keys()
	r.barred = r.d.store.Records(barredTable)
	for change, err := range r.backup {
		if err != nil {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		record, err := readBackedUp(change)
		if err == nil {
			err = r.census.add(record)
		}
		if err != nil {
			return &Refusal{Field: "backup", Problem: fmt.Sprintf("record %.80q %v", change.Table+"/"+change.Key, err)}
		}
		r.note(record)
	}
	if err := r.census.finish(); err != nil {
		return &Refusal{Field: "backup", Problem: err.Error()}
	}
	for _, removal := range slices.Concat(r.removals(usersTable), r.removals(groupsTable), r.removals(aircraftTable)) {
		r.report.of(removal.Table).Removed.add(removal.Key)
		r.changes++
		r.octets += len(r.d.storedAs(removal)) // which the audit log is given
	}
	return nil
}

func severity(s State) int { return slices.Index([]State{Active, Stunned, Killed}, s) }

func (r *restoration) note(record backedUp) {
	if now, known := r.lastState(record.Key); known && record.Table == usersTable {
		switch lifted := severity(now) - severity(record.user.State); {
		case lifted > 0 && r.Revive:
			r.report.Revived.add(record.Key)
		case lifted > 0:
			r.report.KeptBarred.add(record.Key)
		case lifted < 0:
			r.report.Barred.add(record.Key)
		}
	}
	wanted, stored := r.wanted(record), r.d.storedAs(record.Change)
	difference := r.report.of(record.Table)
	switch {
	case bytes.Equal(stored, wanted.Value):
		difference.Unchanged++
		return
	case stored == nil:
		difference.Added.add(record.Key)
	default:
		difference.Changed.add(record.Key)
	}
	r.changes++
	r.octets += max(len(stored), len(wanted.Value))
}

// wanted returns a record as it is to be stored. A handset that was lost after the backup must stay out of service.
func (r *restoration) wanted(record backedUp) Change {
	now, _ := r.lastState(record.Key)
	if record.Table != usersTable || r.Revive || severity(now) <= severity(record.user.State) {
		return record.Change
	}
	record.user.State = now
	return put(usersTable, record.Key, record.user)
}

func (r *restoration) removals(table string) (changes []Change) {
	keys := map[string][]string{
		usersTable: r.present.users, groupsTable: r.present.groups, aircraftTable: r.present.aircraft,
	}
	for _, key := range keys[table] {
		if !r.census.has(table, key) {
			changes = append(changes, Change{Table: table, Key: key})
		}
	}
	return changes
}

func (r *restoration) carryOut(ctx context.Context) error {
	if err := r.survey(ctx); err != nil {
		return err
	}
	unfinished := len(r.d.store.Records(restoringTable)) > 0
	// What the first attempt replaced is worth more than its half-done result.
	if r.Before != nil && !unfinished && r.changes > 0 {
		if err := r.Before(r.present.count(), r.d.recordsOf(r.present)); err != nil {
			return err
		}
	}
	small := r.changes <= mostChangesAtOnce && r.octets <= mostOctetsAtOnce
	copied := r.changes > manyChanges && r.present.count() > mostRecordsCopied
	steps := !small || copied
	if steps {
		if err := r.d.store.Commit(ctx, []Change{{restoringTable, restoringKey, []byte("true")}}); err != nil {
			return err
		}
		ctx = context.WithoutCancel(ctx) // an operator who goes away must not leave it half done
	}
	err := r.commit(ctx, steps)
	if err == nil && (steps || unfinished) {
		err = r.d.store.Commit(ctx, []Change{{Table: restoringTable, Key: restoringKey}})
	}
	if err != nil && steps {
		return fmt.Errorf("the restore is unfinished, so run it again: %w", err)
	}
	return err
}

func (r *restoration) commit(ctx context.Context, steps bool) error {
	var batch []Change
	octets := 0
	flush := func() error {
		if len(batch) == 0 {
			return nil
		}
		ctx, cancel := context.WithTimeout(ctx, 10*commitTime)
		defer cancel()
		changes := batch
		batch, octets = nil, 0
		return r.d.commit(ctx, changes)
	}
	for change, err := range r.plan {
		if err != nil {
			return err
		}
		batch, octets = append(batch, change), octets+len(change.Value)
		if steps && (len(batch) >= stepChanges || octets >= stepOctets) {
			if err = flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

// plan yields the changes in an order that leaves no user in a group which does not exist.
func (r *restoration) plan(yield func(Change, error) bool) {
	isGroup := func(table string) bool { return table == groupsTable }
	isOther := func(table string) bool { return table != groupsTable }
	for _, stage := range []iter.Seq2[Change, error]{
		r.removing(usersTable), r.removing(aircraftTable),
		r.setting(isGroup, r.census.groups()), r.setting(isOther, r.census.users+len(r.census.aircraft)),
		r.removing(groupsTable),
	} {
		for change, err := range stage {
			if !yield(change, err) {
				return
			}
		}
	}
}

func (r *restoration) removing(table string) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for _, change := range r.removals(table) {
			if !yield(change, nil) {
				return
			}
		}
	}
}

// setting yields the records of some tables that differ from ours. It reads no further than the last of them.
func (r *restoration) setting(wantsTable func(string) bool, left int) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for change, err := range r.backup {
			if left == 0 {
				return
			}
			if err != nil {
				yield(Change{}, err)
				return
			}
			if !wantsTable(change.Table) {
				continue
			}
			left--
			record, _ := readBackedUp(change) // the survey has found it sound
			wanted := r.wanted(record)
			if !bytes.Equal(wanted.Value, r.d.storedAs(wanted)) && !yield(wanted, nil) {
				return
			}
		}
	}
}
