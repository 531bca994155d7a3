package gateway

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trunkgate/internal/audit"
	"trunkgate/internal/counter"
	"trunkgate/internal/journal"
	"trunkgate/pdt/numbering"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	dir, err := os.MkdirTemp("", "trunkgate-audit-")
	if err == nil {
		auditLog, err = journal.Open[audit.Entry](journal.Config{Name: "audit", DataDir: dir, Log: slog.Default(), Counters: &counter.Set{}, Limits: journal.Limits{Keep: time.Hour, MaxBytes: 1 << 30}})
	}
	if err != nil {
		panic(err)
	}
	defer func() { auditLog.Close(); _ = os.RemoveAll(dir) }()
	m.Run()
}

var auditLog *audit.Log

type memoryStore struct {
	log   []Change
	apply func([]Change, bool) error
}

func (s *memoryStore) Sync(context.Context) error                { return nil }
func (s *memoryStore) Records(string) map[string]json.RawMessage { return nil }

func (s *memoryStore) Commit(_ context.Context, changes []Change) error {
	s.log = append(s.log, changes...)
	return s.apply(changes, false)
}

func (s *memoryStore) Follow(apply func([]Change, bool) error) error {
	s.apply = apply
	return apply(s.log, true)
}

func directoryOf(log []Change) (*Directory, *memoryStore) {
	store := &memoryStore{log: log}
	d, err := NewDirectory(store, numbering.Plan{}, "realm", auditLog)
	if err != nil {
		panic(err)
	}
	return d, store
}

// These records are format 1. They must stay readable in every release.
func TestRecordsOfFormat1(t *testing.T) {
	d, _ := directoryOf([]Change{
		{"groups", "32820900", []byte(`{"gdn":"32820900","gsi":1048577,"name":"一组","home":"pdt","dynamic":true}`)},
		{"users", "32820200", []byte(`{"mdn":"32820200","isi":7,"name":"甲","groups":["32820900"],"priority":9,"digest":{"realm":"r","hash":"h"},` +
			`"no_group_calls":true,"no_location":true,"state":"stunned","regrouped":["32820901"]}`)},
	})
	wantUser := User{
		MDN: "32820200", ISI: 7, Name: "甲", Groups: []string{"32820900"}, Priority: 9, Digest: Digest{"r", "h"},
		NoGroupCalls: true, NoLocation: true, State: Stunned, Regrouped: []string{"32820901"},
	}
	if got, _ := d.User("32820200"); !reflect.DeepEqual(got, wantUser) {
		t.Errorf("got %+v", got)
	}
	if got, _ := d.GroupAt(1048577); got != (Group{GDN: "32820900", GSI: 1048577, Name: "一组", Home: "pdt", Dynamic: true}) {
		t.Errorf("got %+v", got)
	}
}

func TestAnAddressIsShownByANumberThatLeadsBackToIt(t *testing.T) {
	d, _ := directoryOf(nil)
	if _, err := d.AddUser(t.Context(), "32820200", UserEdit{ISI: new(int64(5))}); err != nil {
		t.Fatal(err)
	}
	for address, want := range map[uint32]string{5: "32820200", 1048577: "1048577", 1048578: "32820201", 6: "6"} {
		if got := d.PartyAt(address).Number; got != want {
			t.Errorf("%d is shown as %s, want %s", address, got, want)
		}
	}
}

func TestNumbersAndAddressesStayUniqueAndARefusalChangesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, store := directoryOf(nil)
		numbers := rapid.SampledFrom([]string{"32820200", "32820201", "19900000001", "32820900", "32820901", "x"})
		for range 40 {
			number, before := numbers.Draw(t, "number"), len(store.log)
			address := rapid.Ptr(rapid.Int64Range(1048576, 1048579), true).Draw(t, "address")
			edit := UserEdit{ISI: address, Groups: rapid.Ptr(rapid.SliceOfN(numbers, 0, 2), true).Draw(t, "groups")}
			var err error
			switch rapid.IntRange(0, 5).Draw(t, "edit") {
			case 0, 1:
				_, err = d.AddUser(t.Context(), number, edit)
			case 2:
				_, err = d.SetUser(t.Context(), number, edit)
			case 3:
				_, err = d.AddGroup(t.Context(), number, GroupEdit{GSI: address})
			case 4:
				err = d.DeleteUser(t.Context(), number)
			default:
				err = d.DeleteGroup(t.Context(), number)
			}
			rebuilt := newIndex()
			if failure := rebuilt.load(d.Export()); failure != nil || err != nil && len(store.log) != before || fmt.Sprint(rebuilt) != fmt.Sprint(d.index) {
				t.Fatalf("after %v: %v\n%v\n%v", err, failure, rebuilt, d.index)
			}
		}
	})
}
