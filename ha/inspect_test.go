package ha

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"trunkgate/gateway"
)

// filledStore returns a closed store whose log has been cut behind a snapshot, and what it holds.
func filledStore(t *testing.T) (dir, holds string) {
	dir = t.TempDir()
	n := must(open(t, dir))
	for i := range 40 {
		value := fmt.Sprintf(`"value %d %s"`, i, strings.Repeat("x", 300))
		check(n.Commit(t.Context(), []gateway.Change{set(fmt.Sprint(i), value)}))
		if i == 9 {
			check(n.raft.Load().Snapshot().Error())
			check(n.disk.DeleteRange(1, 8))
		}
	}
	holds = content(n)
	check(n.Close())
	return dir, holds
}

func copyOf(t *testing.T, dir string) string {
	to := t.TempDir()
	check(os.CopyFS(to, os.DirFS(dir)))
	return to
}

func rewrite(path string, change func([]byte) []byte) {
	check(os.WriteFile(path, change(must(os.ReadFile(path))), 0o600))
}

func TestAStoreThatHasLostDataIsRefusedByName(t *testing.T) {
	good, _ := filledStore(t)
	harms := map[string]func(path string){
		"emptied":   func(path string) { check(os.Truncate(path, 0)) },
		"removed":   func(path string) { check(os.Remove(path)) },
		"cut short": func(path string) { rewrite(path, func(b []byte) []byte { return b[:len(b)/8] }) },
		"zeroed":    func(path string) { rewrite(path, func(b []byte) []byte { return make([]byte, len(b)) }) },
	}
	for _, pattern := range []string{"raft.db", "snapshots/*/meta.json", "snapshots/*/state.bin"} {
		for name, harm := range harms {
			dir := copyOf(t, good)
			path := must(filepath.Glob(filepath.Join(dir, pattern)))[0]
			harm(path)
			_, err := open(t, dir)
			damage, _ := errors.AsType[Damage](err)
			if damage.Path != path || !strings.Contains(damage.Advice, "restore") {
				t.Errorf("%s %s: got %v", pattern, name, err)
			}
			if found := must(Inspect(Config{Dir: dir})); len(found) != 1 || found[0] != damage {
				t.Errorf("%s %s: an inspection finds %v", pattern, name, found)
			}
		}
	}
}

func TestTheAdviceForADamagedStoreWorks(t *testing.T) {
	dir, _ := filledStore(t)
	check(os.RemoveAll(filepath.Join(dir, "snapshots")))
	if _, err := open(t, dir); !strings.Contains(fmt.Sprint(err), "snapshots is damaged") {
		t.Fatalf("without its snapshots: %v", err)
	}
	check(os.Remove(filepath.Join(dir, "raft.db")))
	check(must(open(t, dir)).Close())
}

func TestDamageAnywhereInTheDatabaseIsReportedOrHarmless(t *testing.T) {
	good, holds := filledStore(t)
	random := rand.New(rand.NewPCG(1, 1))
	for range 60 {
		dir, did := copyOf(t, good), ""
		rewrite(filepath.Join(dir, "raft.db"), func(b []byte) []byte {
			page := os.Getpagesize() * random.IntN(len(bytes.TrimRight(b, "\x00"))/os.Getpagesize())
			at := page + random.IntN(200) // where a page says what it holds
			if random.IntN(4) == 0 {
				clear(b[page:][:os.Getpagesize()])
				did = fmt.Sprint("zeros from ", page)
			} else {
				b[at] ^= 1 << random.IntN(8)
				did = fmt.Sprint("a flipped bit at ", at)
			}
			return b
		})
		n, err := open(t, dir)
		if err != nil {
			if !strings.Contains(err.Error(), "raft.db") {
				t.Errorf("%s: %v", did, err)
			}
			continue
		}
		if content(n) != holds && len(n.Damage()) == 0 {
			t.Errorf("%s changed the content unseen", did)
		}
		check(n.Close())
	}
}

func TestAnAlteredRecordIsStillReportedAfterASnapshot(t *testing.T) {
	dir, _ := filledStore(t)
	rewrite(filepath.Join(dir, "raft.db"), func(b []byte) []byte {
		return bytes.ReplaceAll(b, []byte("value 20 "), []byte("value 30 "))
	})
	for range 2 {
		n := must(open(t, dir))
		if damage := n.Damage(); len(damage) != 1 || !strings.Contains(damage[0].Problem, "checksum") {
			t.Errorf("got %v", damage)
		}
		check(n.raft.Load().Snapshot().Error())
		check(n.disk.DeleteRange(1, must(n.disk.LastIndex())-1))
		check(n.Close())
	}
}

func TestASpoiltSnapshotIsSetAsideIfTheLogCanStandIn(t *testing.T) {
	dir, holds := filledStore(t)
	older := must(filepath.Glob(filepath.Join(dir, "snapshots/*")))[0]
	n := must(open(t, dir))
	check(n.Commit(t.Context(), []gateway.Change{set("none", "")}))
	check(n.raft.Load().Snapshot().Error())
	check(n.Close())
	for _, snapshot := range must(filepath.Glob(filepath.Join(dir, "snapshots/*"))) {
		if snapshot != older {
			rewrite(filepath.Join(snapshot, "meta.json"), func(b []byte) []byte {
				return bytes.Replace(b, []byte(`"ID":"solo"`), []byte(`"ID":"sole"`), 1)
			})
		}
	}
	n = must(open(t, dir))
	defer func() { check(n.Close()) }()
	if damage := n.Damage(); content(n) != holds || len(damage) != 1 || !damage[0].Harmless {
		t.Errorf("got %v", damage)
	}
}

func TestADatabaseThatIsSpoiltInUseTakesNoMoreChanges(t *testing.T) {
	for name, harm := range map[string]func(string) error{
		"removed":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 0) },
	} {
		dir := t.TempDir()
		n := must(open(t, dir))
		check(n.Commit(t.Context(), []gateway.Change{set("a", "1")}))
		check(harm(filepath.Join(dir, "raft.db")))
		err := n.Commit(t.Context(), []gateway.Change{set("b", "2")})
		if err == nil || len(n.Damage()) != 1 || content(n) != "map[a:1]" {
			t.Errorf("%s: got %v and %v", name, err, n.Damage())
		}
		check(n.Close())
	}
}

func TestADatabaseThatIsOlderThanItsSnapshotIsReported(t *testing.T) {
	dir, _ := filledStore(t)
	older := must(os.ReadFile(filepath.Join(dir, "raft.db")))
	n := must(open(t, dir))
	check(n.Commit(t.Context(), []gateway.Change{set("later", "1")}))
	check(n.raft.Load().Snapshot().Error())
	check(n.Close())
	if found := must(Inspect(Config{Dir: dir})); len(found) > 0 {
		t.Fatalf("a sound store has %v", found)
	}
	check(os.WriteFile(filepath.Join(dir, "raft.db"), older, 0o600))
	n = must(open(t, dir))
	defer func() { check(n.Close()) }()
	if damage := n.Damage(); len(damage) != 1 || !strings.Contains(damage[0].Problem, "older") {
		t.Errorf("got %v", damage)
	}
}

func TestAStandbyWithAnAlteredRecordServesOnlyOnAnOperatorsWord(t *testing.T) {
	c := newTrio(t)
	box := c.settle()
	other := 1 - box
	check(c.commit(box, "killed"))
	c.until("the copy", func() bool { return strings.Contains(content(c.nodes[other]), "killed") })
	c.stop(other)
	rewrite(filepath.Join(c.dirs[other], "raft.db"), func(b []byte) []byte {
		return bytes.ReplaceAll(b, []byte("killed"), []byte("killee"))
	})
	c.start(other, secret)
	c.until("the standby to say why it is not ready", func() bool {
		seen := c.nodes[box].Status().Members[other]
		return !seen.Ready && strings.Contains(seen.Problem, "damaged")
	})
	if c.nodes[box].Switchover(t.Context()) == nil {
		t.Fatal("it was given the role")
	}
	c.stop(box)
	c.until("a takeover", func() bool { return c.nodes[other].Takeover(t.Context()) == nil })
}
