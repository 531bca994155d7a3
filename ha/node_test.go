package ha

import (
	"bytes"
	"fmt"
	"log/slog"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func set(key, value string) gateway.Change {
	return gateway.Change{Table: "t", Key: key, Value: []byte(value)}
}

func open(t *testing.T, dir string) (*Node, error) {
	return Open(t.Context(), Config{Dir: dir, Log: slog.New(slog.DiscardHandler), Counters: new(counter.Set)})
}

func content(n *Node) string {
	var mu sync.Mutex // A member goes on applying changes.
	records := map[string]string{}
	check(n.Follow(func(changes []gateway.Change, _ bool) error {
		mu.Lock()
		defer mu.Unlock()
		for _, c := range changes {
			records[c.Key] = string(c.Value)
		}
		return nil
	}))
	mu.Lock()
	defer mu.Unlock()
	return fmt.Sprint(records)
}

func TestASnapshotAndTheLogAfterItAreBothRead(t *testing.T) {
	dir := t.TempDir()
	n := must(open(t, dir))
	check(n.Commit(t.Context(), []gateway.Change{set("a", "1"), set("b", "2")}))
	check(n.raft.Load().Snapshot().Error())
	check(n.Commit(t.Context(), []gateway.Change{set("a", ""), set("c", "3")}))
	check(n.Close())
	n = must(open(t, dir))
	defer func() { check(n.Close()) }()
	if got := content(n); got != "map[b:2 c:3]" {
		t.Fatalf("got %s", got)
	}
}

// These octets are format 1. They must stay readable in every release.
func TestFormat1(t *testing.T) {
	const entry = "\x01" + "\x01t\x01a\x07" + `{"x":1}` + "\x01t\x01b\x00"
	const snapshot = `{"format":1,"records":1}` + "\n" + `{"t":"t","k":"a","v":{"x":1}}` + "\n"
	if got := must(decodeEntry([]byte(entry))); len(got) != 2 || string(got[0].Value) != `{"x":1}` || got[1].Key != "b" || got[1].Value != nil {
		t.Errorf("the entry reads as %+v", got)
	}
	if _, err := decodeEntry([]byte(entry[:10])); err == nil {
		t.Error("half an entry was taken for a whole one")
	}
	if got := must(readSnapshot(strings.NewReader(snapshot))); len(got) != 1 || string(got[0].Value) != `{"x":1}` {
		t.Errorf("the snapshot reads as %+v", got)
	}
	if _, err := readSnapshot(strings.NewReader(snapshot[:30])); err == nil {
		t.Error("half a snapshot was taken for a whole one")
	}
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	for what, spoil := range map[string]func(*raftboltdb.BoltStore) error{
		"the database has format 99": func(db *raftboltdb.BoltStore) error { return db.SetUint64(formatKey, 99) },
		"a log entry has format 99": func(db *raftboltdb.BoltStore) error {
			return db.StoreLog(&raft.Log{Index: must(db.LastIndex()) + 1, Term: 2, Data: []byte{99}})
		},
	} {
		dir := t.TempDir()
		check(must(open(t, dir)).Close())
		db := must(raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db")))
		check(spoil(db))
		check(db.Close())
		for range 2 {
			if _, err := open(t, dir); err == nil || !strings.Contains(err.Error(), what) {
				t.Errorf("want %q, got %v", what, err)
			}
		}
	}
}

func TestACrashDuringTheFirstStartIsRecoveredFrom(t *testing.T) {
	dir := t.TempDir()
	db := must(raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db")))
	check(db.SetUint64([]byte("CurrentTerm"), 1))
	check(db.Close())
	n, err := open(t, dir)
	if err != nil {
		t.Fatal(err)
	}
	check(n.Close())
}

func FuzzSnapshot(f *testing.F) {
	f.Add([]byte(`{"format":1,"records":1}` + "\n" + `{"t":"t","k":"a","v":1}`))
	f.Add([]byte("\x01\x01t\x01a\x011"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if changes, err := decodeEntry(data); err == nil && !reflect.DeepEqual(must(decodeEntry(encodeEntry(changes))), changes) {
			t.Fatal("an entry has changed")
		}
		if records, err := readSnapshot(bytes.NewReader(data)); err == nil {
			var b bytes.Buffer
			if check(writeSnapshot(&b, records)); len(must(readSnapshot(&b))) != len(records) {
				t.Fatal("records were lost")
			}
		}
	})
}
