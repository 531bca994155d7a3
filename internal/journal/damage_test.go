package journal

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func rewrite(t *testing.T, path string, change func([]byte) []byte) {
	data, err := os.ReadFile(path)
	ok(t, err)
	if changed := change(data); changed == nil {
		ok(t, os.Remove(path))
	} else {
		ok(t, os.WriteFile(path, changed, 0o600))
	}
}

// twoCopies returns two directories whose journals hold notes 1 to 3.
func twoCopies(t *testing.T) (ours, theirs string) {
	ours, theirs = t.TempDir(), t.TempDir()
	j, _ := open(t, ours, roomy)
	now := time.Now()
	ok(t, j.Write(note{N: 1, At: now}, note{N: 2, At: now}, note{N: 3, At: now}))
	j.Close()
	ok(t, os.CopyFS(theirs, os.DirFS(ours)))
	return ours, theirs
}

func hole(at int) func([]byte) []byte {
	return func(b []byte) []byte {
		clear(b[at*len(b)/10:][:5])
		return b
	}
}

func TestDamageIsReportedAndThenMendedFromTheOtherBox(t *testing.T) {
	for name, harm := range map[string]func([]byte) []byte{
		"a hole":        hole(4),
		"all zeros":     func(b []byte) []byte { return make([]byte, len(b)) },
		"cut short":     func(b []byte) []byte { return b[:len(b)/2] },
		"emptied":       func(b []byte) []byte { return b[:0] },
		"removed":       func([]byte) []byte { return nil },
		"a flipped bit": func(b []byte) []byte { return bytes.Replace(b, []byte(`"N":2`), []byte(`"N":6`), 1) },
	} {
		t.Run(name, func(t *testing.T) {
			dir, otherDir := twoCopies(t)
			path := files(t, dir, "*.jsonl")[0]
			rewrite(t, path, harm)
			if found, err := Inspect(filepath.Dir(path)); err != nil || !slices.Equal(found, []string{path}) {
				t.Errorf("an inspection finds %v, %v", found, err)
			}
			j, _ := open(t, dir, roomy)
			j.tidy()
			j.Close()
			j, counters := open(t, dir, roomy) // a restart must not make it look sound
			defer j.Close()
			j.tidy()
			if damage := j.Health().Damage; damage == nil || !strings.Contains(damage.Error(), path) {
				t.Fatalf("got %v", damage)
			}
			other, _ := open(t, otherDir, roomy)
			defer other.Close()
			stop := follow(other, j)
			expect(t, j, 3, 2, 1)
			stop()
			if j.Health().Damage != nil || counters.Values()["notes_mended"] != 1 {
				t.Errorf("afterwards: %v, %v", j.Health().Damage, counters.Values())
			}
		})
	}
}

func TestTwoCopiesWithDifferentHolesMakeAWholeOne(t *testing.T) {
	dir, otherDir := twoCopies(t)
	rewrite(t, files(t, dir, "*.jsonl")[0], hole(1))
	rewrite(t, files(t, otherDir, "*.jsonl")[0], hole(8))
	j, _ := open(t, dir, roomy)
	defer j.Close()
	other, _ := open(t, otherDir, roomy)
	defer other.Close()
	j.tidy()
	defer follow(other, j)()
	expect(t, j, 3, 2, 1)
}

func TestADamagedIndexIsMadeAgain(t *testing.T) {
	dir, _ := twoCopies(t)
	path := files(t, dir, "*"+indexSuffix)[0]
	good, err := os.ReadFile(path)
	ok(t, err)
	for at := 0; at < len(good); at += 13 {
		spoilt := bytes.Clone(good)
		spoilt[at] ^= 0x40
		ok(t, os.WriteFile(path, spoilt, 0o600))
		j, _ := open(t, dir, roomy)
		if got := numbers(t, j, Query{}, 10); !slices.Equal(got, []int{3, 2, 1}) || j.Health().Damage != nil {
			t.Errorf("with octet %d changed: %v, %v", at, got, j.Health().Damage)
		}
		j.Close()
	}
}

func TestASearchGetsPastDamageThatCameWhileRunning(t *testing.T) {
	dir, _ := twoCopies(t)
	j, _ := open(t, dir, roomy)
	defer j.Close()
	j.tidy()
	found := j.DamageFound()
	rewrite(t, files(t, dir, "*.jsonl")[0], hole(4))
	expect(t, j, 3, 1)
	<-found
}

func TestAClockThatLeapsAheadRemovesNothingForADay(t *testing.T) {
	now := time.Now()
	then := now.AddDate(-1, 0, 0)
	c := newCalendar(now, []part{{segment: &segment{name: then.UTC().Format("20060102T150405.000000")}}})
	if got := c.date(now.Add(time.Hour)); got.Sub(then) > 2*time.Hour {
		t.Errorf("after an hour the date is %v", got)
	}
	if later := now.Add(25 * time.Hour); !c.date(later).Equal(later) {
		t.Error("after a day the clock is still doubted")
	}
}
