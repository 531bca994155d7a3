package rough

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 0, "how many seeds to run; by default one with -seed, and otherwise a few")
	wholeRun  = flag.Bool("ladder", false, "print every packet of a run")
	showLog   = flag.Bool("log", false, "print the gateway's log")
)

// shortLadder is how many lines a failure shows.
const shortLadder = 40

func TestMain(m *testing.M) {
	// With one processor the gateway's goroutines take their turns in the same order each time, and sooner.
	runtime.GOMAXPROCS(1)
	// Each run leaves all that it made to the collector.
	debug.SetGCPercent(1000)
	m.Run()
}

// simulate runs one seed from the first registration to the last timer.
func simulate(t *testing.T, seed uint64) *world { return enact(t, seed, (*world).live) }

func enact(t *testing.T, seed uint64, story func(*world)) (w *world) {
	cryptotest.SetGlobalRandom(t, seed)
	log := slog.New(slog.DiscardHandler)
	if *showLog {
		log = slog.New(slog.NewTextHandler(os.Stdout, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	synctest.Test(t, func(*testing.T) {
		w = &world{seed: seed, chance: rand.New(rand.NewPCG(seed, 0)), began: time.Now()}
		w.net = newNetwork(w)
		w.site = w.newSite(log)
		if w.happens(0.125) {
			w.policy = w.newPolicyFunction()
			defer w.policy.close()
		}
		defer w.site.close()
		story(w)
		w.checkPanics()
	})
	return w
}

// open lets everybody register, and returns how many timers the gateway had before that.
func (w *world) open() (idleTimers int) {
	w.site.activate(0)
	w.populate()
	w.pass(time.Second)
	_, idleTimers = w.leftovers()
	for _, t := range w.terminals {
		t.switchOn()
	}
	for _, g := range w.partner.guests {
		g.affiliateAll()
	}
	w.pass(3 * time.Second)
	return idleTimers
}

func (w *world) live() {
	idleTimers := w.open()
	length := w.between(10*time.Second, 25*time.Second)
	w.review(time.Now().Add(length + recoveryTime))
	w.storm(length)
	w.calm()
	w.tryService()
	if w.fault == nil {
		w.goHome()
		w.checkLeftovers(idleTimers)
	}
	if w.fault == nil {
		w.checkRecords()
	}
}

func (w *world) report() string {
	lines := w.ladder.lines(w.began, w.fault.parties)
	lines = lines[max(len(lines)-shortLadder, 0):]
	return fmt.Sprintf("seed %d breaks the rule that %s: %s\n%s\nSee all of it with: go test ./internal/rough -run RoughWorld -seed %[1]d -ladder",
		w.seed, w.fault.rule, w.fault.detail, strings.Join(lines, "\n"))
}

func seedCount() uint64 {
	count := uint64(8)
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "seed" {
			count = 1
		}
	})
	if *seeds > 0 {
		count = *seeds
	}
	return count
}

func TestARoughWorldKeepsTheRules(t *testing.T) {
	const mostLadders = 5
	failures := 0
	for seed := *firstSeed; seed < *firstSeed+seedCount(); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := simulate(t, seed)
			if *wholeRun {
				fmt.Println(strings.Join(w.ladder.lines(w.began, nil), "\n"))
			}
			switch {
			case w.fault == nil:
				return
			case failures < mostLadders:
				t.Error(w.report())
			default:
				t.Errorf("seed %d breaks the rule that %s: %s", seed, w.fault.rule, w.fault.detail)
			}
			failures++
		})
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	count := max(seedCount()/10, 1)
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			first, second := simulate(t, seed), simulate(t, seed)
			want, got := first.ladder.lines(first.began, nil), second.ladder.lines(second.began, nil)
			if slices.Equal(want, got) {
				return
			}
			same := 0
			for same < min(len(want), len(got)) && want[same] == got[same] {
				same++
			}
			around := func(lines []string) string {
				return strings.Join(lines[max(same-6, 0):min(same+4, len(lines))], "\n")
			}
			t.Errorf("seed %d ran\n%s\nand then\n%s", seed, around(want), around(got))
		})
	}
}
