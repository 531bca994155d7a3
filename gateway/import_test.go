package gateway

import (
	"errors"
	"slices"
	"testing"
)

func TestANameMayNotBreakOrTurnALineUnlessItIsStoredAlready(t *testing.T) {
	const old = "a\u202eb"
	d, _ := directoryOf([]Change{put(usersTable, "32820200", User{MDN: "32820200", ISI: 1, Name: old})})
	if u, err := d.SetUser(t.Context(), "32820200", UserEdit{Name: new(old), Priority: new(3)}); err != nil || u.Name != old {
		t.Errorf("keeping a stored name gave %q, %v", u.Name, err)
	}
	for name, fit := range map[string]bool{"a\u2028b": false, "b\u202ea": false, "a\uffff": false, "ئالىم\u200f 1": true} {
		_, err := d.SetUser(t.Context(), "32820200", UserEdit{Name: &name})
		if _, refused := errors.AsType[*Refusal](err); refused == fit {
			t.Errorf("%q gave %v", name, err)
		}
	}
}

func TestAnImportMeansTheNumberAsWrittenIfAUserHasIt(t *testing.T) {
	d, _ := directoryOf([]Change{put(usersTable, "8613900000001", User{MDN: "8613900000001", ISI: 1})})
	done, err := d.ImportUsers(t.Context(), Import[UserEdit]{Prune: true, Rows: []ImportRow[UserEdit]{
		{Key: "13900000001", Verbatim: "8613900000001", Edit: UserEdit{ISI: new(int64(1))}},
		{Key: "13900000002", Verbatim: "8613900000002", Edit: UserEdit{ISI: new(int64(2))}},
	}})
	if err != nil || done.Unchanged != 1 || len(done.Removed) != 0 || !slices.Equal(done.Added, []string{"13900000002"}) {
		t.Errorf("got %+v, %v", done, err)
	}
}

func TestPruningGroupsWritesEachMemberOnce(t *testing.T) {
	log := []Change{put(usersTable, "32820200", User{MDN: "32820200", ISI: 1, Groups: []string{"901", "902", "903"}})}
	for _, gdn := range []string{"901", "902", "903"} {
		log = append(log, put(groupsTable, gdn, Group{GDN: gdn, Home: homeLocal}))
	}
	d, store := directoryOf(log)
	_, err := d.ImportGroups(t.Context(), Import[GroupEdit]{Prune: true, Rows: []ImportRow[GroupEdit]{{Key: "902"}}})
	u, _ := d.User("32820200")
	if written := len(store.log) - len(log); err != nil || written != 3 || !slices.Equal(u.Groups, []string{"902"}) {
		t.Errorf("wrote %d changes, and left the groups %v: %v", written, u.Groups, err)
	}
}
