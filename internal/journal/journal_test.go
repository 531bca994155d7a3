package journal

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"trunkgate/internal/counter"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "25")
	goleak.VerifyTestMain(m)
}

type note struct {
	N    int
	At   time.Time
	Tags []string
	Pad  string
}

func (n note) Facts() Facts {
	return Facts{Time: n.At, Terms: n.Tags, Class: fmt.Sprint(n.N % 3), Amounts: Amounts{uint64(n.N)}}
}

type fataler interface{ Fatal(...any) }

func ok(t fataler, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

var roomy = Limits{Keep: 24 * time.Hour, MaxBytes: 1 << 30}

func open(t fataler, dir string, limits Limits) (*Journal[note], *counter.Set) {
	counters := &counter.Set{}
	j, err := Open[note](Config{Name: "notes", DataDir: dir, Limits: limits, Log: slog.New(slog.DiscardHandler), Counters: counters})
	ok(t, err)
	return j, counters
}

// numbers pages through all that match.
func numbers(t fataler, j *Journal[note], q Query, limit int) (found []int) {
	for cursor := ""; ; {
		page, err := j.Search(context.Background(), q, cursor, limit)
		ok(t, err)
		for _, n := range page.Entries {
			found = append(found, n.N)
		}
		if cursor = page.Next; cursor == "" {
			return found
		}
	}
}

func expect(t *testing.T, j *Journal[note], want ...int) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !slices.Equal(numbers(t, j, Query{}, 100), want); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("got %v, want %v", numbers(t, j, Query{}, 100), want)
		}
	}
}

func TestSearchAndSumAgreeWithAPlainFilter(t *testing.T) {
	base, tags := time.Now().Truncate(time.Second), rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "c", "号"}), 0, 3)
	rapid.Check(t, func(r *rapid.T) {
		dir, second := t.TempDir(), rapid.Map(rapid.IntRange(0, 20), func(n int) time.Time { return base.Add(time.Duration(n) * time.Second) })
		var all []note
		for range rapid.IntRange(1, 4).Draw(r, "lives") {
			j, _ := open(r, dir, roomy)
			for range rapid.IntRange(0, 150).Draw(r, "entries") {
				all = append(all, note{N: len(all), At: second.Draw(r, "at"), Tags: tags.Draw(r, "tags")})
				j.Add(all[len(all)-1])
			}
			j.Close()
		}
		j, _ := open(r, dir, roomy)
		defer j.Close()
		q := Query{second.Draw(r, "since"), second.Draw(r, "until").Add(10 * time.Second), tags.Draw(r, "terms")}
		slices.Reverse(all)
		slices.SortStableFunc(all, func(a, b note) int { return b.At.Compare(a.At) })
		var want []int
		sums := map[string]uint64{}
		for _, n := range all {
			if !n.At.Before(q.Since) && n.At.Before(q.Until) && !slices.ContainsFunc(q.Terms, func(term string) bool { return !slices.Contains(n.Tags, term) }) {
				want = append(want, n.N)
				sums[fmt.Sprint(n.N%3)] += uint64(n.N) + 1
			}
		}
		if got := numbers(r, j, q, rapid.IntRange(1, 40).Draw(r, "limit")); !slices.Equal(got, want) {
			r.Fatalf("got %v, want %v", got, want)
		}
		ok(r, j.Sum(t.Context(), q, func(_ int64, class string, a Amounts) { sums[class] -= a[0] + 1 }))
		for class, left := range sums {
			if left != 0 {
				r.Fatalf("class %s is off by %d", class, int64(left))
			}
		}
	})
}

func files(t *testing.T, dir, pattern string) []string {
	names, err := filepath.Glob(filepath.Join(dir, "notes", pattern))
	ok(t, err)
	return names
}

func TestDamageCostsOnlyItsOwnLine(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	j, _ := open(t, dir, roomy)
	ok(t, j.Write(note{N: 1, At: now}, note{N: 2, At: now}, note{N: 3, At: now}))
	j.Close()
	path := files(t, dir, "*.jsonl")[0]
	data, _ := os.ReadFile(path)
	ok(t, os.WriteFile(path, append(bytes.Replace(data, []byte(`"N":2`), []byte("\x00\x00\x00"), 1), `{"N":4,"At`...), 0o600))
	ok(t, os.WriteFile(path+indexSuffix, []byte("not an index"), 0o600))
	j, _ = open(t, dir, roomy)
	defer j.Close()
	ok(t, j.Write(note{N: 5, At: now}))
	expect(t, j, 5, 3, 1)
	j.tidy()
	ok(t, os.Remove(path+indexSuffix))
	expect(t, j, 5, 3, 1)
	if _, err := j.Search(t.Context(), Query{}, "nonsense", 1); !errors.Is(err, ErrCursor) {
		t.Errorf("a bad cursor gave %v", err)
	}
}

func TestFormatOneStaysReadableAndANewerOneIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	ok(t, os.Mkdir(filepath.Join(dir, "notes"), 0o700))
	ok(t, os.WriteFile(filepath.Join(dir, "notes/20261220T040000.000000-ABCDEFGH.v1.jsonl"), []byte(`{"N":7,"At":"2026-12-20T04:00:00Z"}`+"\n"), 0o600))
	j, _ := open(t, dir, Limits{Keep: 200 * 365 * 24 * time.Hour, MaxBytes: 1 << 30})
	expect(t, j, 7)
	j.Close()
	ok(t, os.WriteFile(filepath.Join(dir, "notes/20271220T040000.000000-ABCDEFGH.v2.jsonl"), nil, 0o600))
	if _, err := Open[note](Config{Name: "notes", DataDir: dir, Counters: &counter.Set{}}); err == nil || !strings.Contains(err.Error(), "has format 2") {
		t.Errorf("got %v", err)
	}
}

func TestOldEntriesGoAndTheDiskIsBounded(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	j, _ := open(t, dir, roomy)
	ok(t, j.Write(note{N: 1, At: now.Add(-25 * time.Hour)}))
	j.Close()
	limits := Limits{Keep: roomy.Keep, MaxBytes: 5 * segmentSize}
	j, counters := open(t, dir, limits)
	defer j.Close()
	expect(t, j)
	if !j.Health().Crowded.IsZero() {
		t.Error("an entry that went in its time counts as displaced")
	}
	for n := range 60 {
		ok(t, j.Write(note{N: n, At: now, Pad: strings.Repeat("x", segmentSize/8)}))
	}
	j.tidy()
	var size int64
	for _, name := range files(t, dir, "*") {
		if info, err := os.Stat(name); err == nil {
			size += info.Size()
		}
	}
	left := numbers(t, j, Query{}, 100)
	if size > limits.MaxBytes || len(left) < 16 || left[0] != 59 || counters.Values()["notes_displaced"] != uint64(60-len(left)) || j.Health().Crowded.IsZero() {
		t.Errorf("%d octets hold %v, with %v", size, left, counters.Values())
	}
}

func TestEntriesWaitForADiskThatFails(t *testing.T) {
	dir := t.TempDir()
	j, counters := open(t, dir, roomy)
	defer j.Close()
	ok(t, os.Remove(j.dir))
	ok(t, os.WriteFile(j.dir, nil, 0o600)) // so that it cannot be made again
	if j.Write(note{N: 1, At: time.Now()}) == nil || j.Health().Fault == nil {
		t.Fatal("a write without a directory is called done")
	}
	ok(t, os.Remove(j.dir))
	expect(t, j, 1)
	j.writing.Lock() // as a write that hangs
	for range maxWaiting + 5 {
		j.Add(note{})
	}
	j.writing.Unlock()
	if lost := counters.Values()["notes_lost"]; lost != 5 {
		t.Errorf("%d are counted as lost", lost)
	}
}

func follow(from, to *Journal[note]) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	r, w := io.Pipe()
	done, holdings := make(chan bool), to.Holdings()
	go func() {
		w.CloseWithError(from.Send(ctx, holdings, func(piece []byte) error { _, err := w.Write(piece); return err }))
	}()
	go func() { done <- to.Receive(r) == nil }()
	return func() { cancel(); <-done }
}

func TestTwoBoxesEndWithTheSameEntriesAndAnEmptyOneGetsThemBack(t *testing.T) {
	a, _ := open(t, t.TempDir(), roomy)
	b, _ := open(t, t.TempDir(), roomy)
	defer b.Close()
	write := func(j *Journal[note], n int) { ok(t, j.Write(note{N: n, At: time.Now()})) }
	write(a, 1)
	write(b, 2)
	stopAB, stopBA := follow(a, b), follow(b, a)
	write(a, 3)
	write(b, 4)
	expect(t, a, 4, 3, 2, 1)
	expect(t, b, 4, 3, 2, 1)
	stopAB()
	write(a, 5)
	stopAB = follow(a, b)
	expect(t, b, 5, 4, 3, 2, 1)
	stopAB()
	stopBA()
	a.Close()
	a, _ = open(t, t.TempDir(), roomy)
	defer a.Close()
	defer follow(b, a)()
	expect(t, a, 5, 4, 3, 2, 1)
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte("20261220T040000.000000-ABCDEFGH.v1.jsonl 0 8\n{\"N\":1}\n"))
	f.Add([]byte("../../escape 0 1\n\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		dir := t.TempDir()
		j, _ := open(t, dir, roomy)
		defer j.Close()
		_ = j.Receive(bytes.NewReader(data))
		numbers(t, j, Query{}, 10)
		if entries, _ := os.ReadDir(dir); len(entries) != 1 {
			t.Fatalf("%v are outside the journal", entries)
		}
	})
}

func FuzzIndex(f *testing.F) {
	_, seed := buildIndex[note]([]byte(`{"N":1,"Tags":["a"]}` + "\n" + `{"N":2,"Tags":["a","b"]}` + "\n"))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, fits := readHeader(bytes.NewReader(data), int64(len(data))); fits {
			x, visited := index{header: h, from: bytes.NewReader(data)}, uint32(0)
			x.classes()
			x.each([]string{"a", "b"}, new([]byte), func(row) {})
			x.err = nil
			if x.each(nil, new([]byte), func(row) { visited++ }); visited != h.Rows {
				t.Fatalf("%d of %d rows", visited, h.Rows)
			}
		}
	})
}
