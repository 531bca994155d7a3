package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"
	"time"
)

var (
	daemon  = flag.String("daemon", "bin/trunkgate", "the built command")
	rounds  = flag.Int("rounds", 5, "how often each server takes its turn")
	only    = flag.String("only", "", "a regular expression for the rows to measure")
	plot    = flag.String("plot", "", "write the ratios to this SVG file")
	profile = flag.String("profile", "", "write the daemon's CPU profile to this file, which disturbs the figures")
	relayTo = flag.String("relay", "", "be the bare relay, between these two ports")
)

// A row compares two servers' microseconds of processor time for one piece of work.
type row struct {
	work, arrivals, peer string
	target               float64 // 0 for none
	ours, theirs         []float64
}

func (r row) ratios() (list []float64) {
	for i := range r.ours {
		list = append(list, r.ours[i]/r.theirs[i])
	}
	return list
}

func median(list []float64) float64 {
	list = slices.Sorted(slices.Values(list))
	return (list[len(list)/2] + list[(len(list)-1)/2]) / 2
}

func (r row) String() string {
	verdict := ""
	if r.target != 0 {
		verdict = fmt.Sprintf("%g: %s", r.target, map[bool]string{true: "met", false: "missed"}[median(r.ratios()) <= r.target])
	}
	return fmt.Sprintf("| %s | %s | %.1f µs | %s, %.1f µs | %.2f (%.2f to %.2f) | %s |",
		r.work, r.arrivals, median(r.ours), r.peer, median(r.theirs), median(r.ratios()), slices.Min(r.ratios()), slices.Max(r.ratios()), verdict)
}

func wanted(work, arrivals string) bool {
	return regexp.MustCompile(*only).MatchString(work + " " + arrivals)
}

// check ends the run. Deferred calls stop the servers.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
		check(ctx.Err())
	case <-time.After(d):
	}
}

func main() {
	if flag.Parse(); *relayTo != "" {
		log.Fatal(relay(*relayTo))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var all []row
	report := func(r row) {
		if len(r.ours) > 0 {
			fmt.Println(r)
			all = append(all, r)
		}
	}
	fmt.Println("| Work | Arrivals | Ours | Theirs | Ours ÷ theirs | Target |\n|---|---|---|---|---|---|")
	comparePackets(ctx, report)
	compareSignalling(ctx, report)
	if *plot != "" {
		check(os.WriteFile(*plot, draw(all), 0o644))
	}
}
