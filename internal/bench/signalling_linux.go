package main

import (
	"context"
	_ "embed"
	"fmt"
	"log"
	"time"

	"trunkgate/internal/load"
)

// Each turn is this many operations, at a thousand a second.
const operations, callers = 5000, 1000

// hold lets each call be replicated before it ends, as a real one is.
const hold = 100 * time.Millisecond

//go:embed kamailio.cfg
var kamailioScript string

func compareSignalling(ctx context.Context, report func(row)) {
	const registration, call = "A digest registration", "A bridged call, set up and released"
	for _, pace := range []load.Pace{{Rate: 1000, Together: 20}, {Rate: 1000, Together: 1}} {
		arrivals := map[bool]string{true: "bursts", false: "smooth"}[pace.Together > 1]
		if fleet := (load.Fleet{Users: operations * *rounds, Tick: time.Second}); wanted(registration, arrivals) {
			r := row{work: registration, arrivals: arrivals, peer: "Kamailio", target: 3}
			r.ours, r.theirs = takeTurns(startOurs(ctx, fleet, spread, false), startKamailio(ctx, fleet), load.Registration, func(c contender, round int) {
				c.Register(ctx, round*operations, operations, pace)
			})
			report(r)
		}
		if fleet := (load.Fleet{Users: callers, Groups: callers, Members: 1, Tick: 10 * time.Millisecond}); wanted(call, arrivals) {
			r, ours := row{work: call, arrivals: arrivals, peer: "Kamailio", target: 5}, startOurs(ctx, fleet, spread, true)
			ours.Register(ctx, 0, callers, pace)
			r.ours, r.theirs = takeTurns(ours, startKamailio(ctx, fleet), load.Release, func(c contender, _ int) { c.Flash(ctx, 0, callers, operations, pace, hold) })
			report(r)
		}
	}
}

// takeTurns charges each server with all that it uses in a round, so that the
// timers and the garbage that it leaves for the other's turn count too.
func takeTurns(a, b contender, outcome string, work func(c contender, round int)) (ours, theirs []float64) {
	defer a.stop()
	defer b.stop()
	for round := range *rounds {
		beforeA, beforeB := a.cpu(), b.cpu()
		turn := func(c contender) float64 {
			c.profiled(operations*time.Millisecond, func() { work(c, round) })
			measures := c.Take()
			done := measures.Of(outcome).Done
			if done < operations { // on a slow machine, so many calls can fill the one processor
				log.Printf("%s has done %d of %d, and is charged for those: %+v", c.Args[3], done, operations, measures)
			}
			return float64(done)
		}
		doneB, doneA := turn(b), turn(a)
		ours, theirs = append(ours, (a.cpu()-beforeA)/doneA), append(theirs, (b.cpu()-beforeB)/doneB)
	}
	return ours, theirs
}

func startKamailio(ctx context.Context, fleet load.Fleet) contender {
	s, target := newServer(), load.Target{SIP: freePort(), From: spread, Areas: []int{328}}
	c := contender{server: s, Driver: must(load.Start(target, fleet, load.Taken{}))}
	s.start("kamailio", "-DD", "-E", "-n", "1", "-x", "tlsf", "-m", "512", "-Y", s.dir, "-l", fmt.Sprint("udp:", target.SIP),
		"-A", fmt.Sprintf("PASSWORD=%q", c.Password()), "-f", s.file("kamailio.cfg", kamailioScript))
	s.await(ctx, func() bool { return bound(target.SIP) })
	pause(ctx, 500*time.Millisecond) // for its children
	return c
}
