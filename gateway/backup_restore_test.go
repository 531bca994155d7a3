package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"
	"testing"

	"trunkgate/pdt/numbering"
)

func backupOf(records ...Change) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for _, record := range records {
			if !yield(record, nil) {
				return
			}
		}
	}
}

func userRecord(n uint32, state State, groups ...string) Change {
	return put(usersTable, fmt.Sprint(n), User{MDN: fmt.Sprint(n), ISI: n, State: state, Groups: groups})
}

func TestARestoreKeepsLaterStunsAndKillsUnlessToldOtherwise(t *testing.T) {
	backup := backupOf(
		userRecord(101, Active), userRecord(102, Stunned), userRecord(103, Stunned), userRecord(105, Active),
	)
	for _, c := range []struct {
		options      RestoreOptions
		states, said string
	}{
		{RestoreOptions{DryRun: true}, "101:stunned 102:killed 103: 104: ", "[101 102] [] [103]"},
		{RestoreOptions{}, "101:stunned 102:killed 103:stunned 105: ", "[101 102] [] [103]"},
		{RestoreOptions{Revive: true}, "101: 102:stunned 103:stunned 105: ", "[] [101 102] [103]"},
	} {
		d, _ := directoryOf([]Change{
			userRecord(101, Stunned), userRecord(102, Killed), userRecord(103, Active), userRecord(104, Active),
		})
		report, err := d.RestoreFrom(t.Context(), backup, c.options)
		states := ""
		for _, u := range d.Users() {
			states += fmt.Sprintf("%s:%s ", u.MDN, u.State)
		}
		said := fmt.Sprint(report.KeptBarred.First, report.Revived.First, report.Barred.First)
		if err != nil || states != c.states || said != c.said {
			t.Errorf("%+v: %q, %s, %v", c.options, states, said, err)
		}
		if got := fmt.Sprint(report.Users.Added.First, report.Users.Removed.First); got != "[105] [104]" {
			t.Errorf("%+v: added and removed %s", c.options, got)
		}
	}
}

func TestAFaultyBackupChangesNothing(t *testing.T) {
	for want, record := range map[string]Change{
		"earlier record": userRecord(101, Active),
		"no such group":  userRecord(102, Active, "900"),
		"unknown state":  userRecord(102, "lost"),
		"one address":    put(usersTable, "102", User{MDN: "102", ISI: 101}),
		"has a name":     put(groupsTable, "900", Group{GDN: "900", Name: strings.Repeat("x", 65)}),
		"is not a user":  {"accounts", "root", []byte(`{}`)},
		"3 to 15 digits": put(groupsTable, "9", Group{GDN: "9"}),
		"too long":       put(groupsTable, "900", Group{GDN: "900", Home: strings.Repeat("x", 5000)}),
	} {
		d, store := directoryOf(nil)
		_, err := d.RestoreFrom(t.Context(), backupOf(userRecord(101, Active), record), RestoreOptions{})
		_, refused := errors.AsType[*Refusal](err)
		if !refused || !strings.Contains(err.Error(), want) || len(store.log) > 0 {
			t.Errorf("want %q, got %v after %d changes", want, err, len(store.log))
		}
	}
}

// A failingStore takes only so many commits.
type failingStore struct {
	memoryStore
	commits int
}

func (s *failingStore) Commit(ctx context.Context, changes []Change) error {
	s.commits--
	if s.commits < 0 {
		return errors.New("the disk is full")
	}
	return s.memoryStore.Commit(ctx, changes)
}

func (s *failingStore) Records(table string) map[string]json.RawMessage {
	records := map[string]json.RawMessage{}
	for _, c := range s.log {
		if c.Table == table && len(c.Value) > 0 {
			records[c.Key] = c.Value
		} else if c.Table == table {
			delete(records, c.Key)
		}
	}
	return records
}

func TestALargeRestoreThatIsCutShortSaysSoAndCanBeFinished(t *testing.T) {
	var records []Change
	for n := range mostOctetsAtOnce/4000 + 1 {
		gdn := fmt.Sprint(1000 + n)
		records = append(records, put(groupsTable, gdn, Group{GDN: gdn, Home: strings.Repeat("x", 4000)}))
	}
	store, undos := &failingStore{commits: 3}, 0
	d, _ := NewDirectory(store, numbering.Plan{}, "realm", auditLog)
	options := RestoreOptions{Before: func(int, iter.Seq[Change]) error {
		undos++
		return nil
	}}
	_, err := d.RestoreFrom(t.Context(), backupOf(records...), options)
	if !strings.Contains(fmt.Sprint(err), "run it again") || !d.RestoreUnfinished() {
		t.Fatalf("got %v", err)
	}
	store.commits = 1000
	_, err = d.RestoreFrom(t.Context(), backupOf(records...), options)
	if _, groups := d.Size(); err != nil || groups != len(records) || d.RestoreUnfinished() || undos != 1 {
		t.Errorf("%d groups and %d copies of the former content: %v", groups, undos, err)
	}
}

func TestARestoreRemembersTheKillOfAUserWhoWasDeleted(t *testing.T) {
	d, _ := NewDirectory(&failingStore{commits: 100}, numbering.Plan{}, "realm", auditLog)
	undos := 0
	restore := func(revive bool, state State) (State, RestoreReport) {
		options := RestoreOptions{Revive: revive, Before: func(int, iter.Seq[Change]) error {
			undos++
			return nil
		}}
		report, err := d.RestoreFrom(t.Context(), backupOf(userRecord(101, state)), options)
		if err != nil {
			t.Fatal(err)
		}
		user, _ := d.User("101")
		return user.State, report
	}
	remove := func() {
		if err := d.DeleteUser(t.Context(), "101"); err != nil {
			t.Fatal(err)
		}
	}
	restore(false, Killed)
	remove()
	if state, report := restore(false, Active); state != Killed || report.KeptBarred.Count != 1 {
		t.Errorf("%q, %+v", state, report)
	}
	remove()
	if state, report := restore(true, Active); state != Active || report.Revived.Count != 1 {
		t.Errorf("with Revive: %q, %+v", state, report)
	}
	remove()
	if state, _ := restore(false, Active); state != Active {
		t.Errorf("a kill that was lifted came back")
	}
	undos = 0
	restore(false, Active)
	if undos > 0 {
		t.Error("a restore that changed nothing replaced the copy of what the one before had changed")
	}
}
