package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

const benchCalls, benchRounds, benchQuiet = 100, 20, 10 * time.Minute

// loaded starts bridged calls, each with a terminal talking to another and to the radios.
func loaded(b *testing.B, bench func(*rack, []*monologue)) {
	runRack(b, rackSetup{floor: endless, timeout: "300ms", limit: 30 * time.Minute}, func(r *rack) {
		var load []*monologue
		for n := range benchCalls {
			group := fmt.Sprint(32821900 + n)
			r.addGroup(group)
			var terminals []*sim.Terminal
			for _, user := range []int{2 * n, 2*n + 1} {
				r.provision(user)
				r.setUser(user, gateway.UserEdit{Groups: &[]string{group}})
				terminals = append(terminals, r.handset(user))
				must(terminals[len(terminals)-1].Register(r.ctx))
			}
			calls := r.call(group, sim.CallOptions{Talk: true}, terminals...)
			load = append(load, r.monologue(calls[0], calls[1], must(r.core.Joined(r.ctx, uint32(sharedAddress+100+n)))))
		}
		r.replicated()
		bench(r, load)
	})
}

// gaps returns each call's longest silence since the last time, once all flow.
func gaps(load []*monologue) []time.Duration {
	found := make([]time.Duration, len(load))
	load[0].flows()
	for i, m := range load {
		found[i] = m.catchUp()
	}
	return found
}

func summary(gaps []time.Duration) string {
	slices.Sort(gaps)
	at := func(percent int) time.Duration { return gaps[(len(gaps)*percent+99)/100-1].Round(ms) }
	return fmt.Sprintf("median %v, p95 %v, worst %v", at(50), at(95), at(100))
}

// BenchmarkFailover measures the silence between two voice packets at the
// listeners. Without any fault that is 20 ms.
func BenchmarkFailover(b *testing.B) {
	loaded(b, func(r *rack, load []*monologue) {
		for _, c := range []struct {
			name  string
			fault func(*member) (undo func())
		}{
			{"kill -9", func(m *member) func() { m.kill(); return m.launch }},
			{"SIGSTOP", func(m *member) func() {
				check(m.process.Process.Signal(syscall.SIGSTOP))
				return func() { check(m.process.Process.Signal(syscall.SIGCONT)) }
			}},
			{"switchover", func(m *member) func() {
				must(admin.Call[any](r.ctx, m.client, "POST", "/v1/ha/switchover", admin.None{}))
				return func() {}
			}},
		} {
			var worst []time.Duration
			for range benchRounds {
				active, standby := r.settle()
				time.Sleep(2500 * ms)
				gaps(load)
				undo := c.fault(active)
				time.Sleep(time.Second)
				r.awaitActive(standby)
				worst = append(worst, slices.Max(gaps(load)))
				equal(r.status().Legs, 3*benchCalls)
				undo()
			}
			fmt.Printf("%s, %d times, no call dropped; each time's worst gap of %d calls: %s\n", c.name, benchRounds, benchCalls, summary(worst))
		}
	})
}

// BenchmarkNoFalseTakeover carries the same load, with changes being stored, and no fault.
func BenchmarkNoFalseTakeover(b *testing.B) {
	loaded(b, func(r *rack, load []*monologue) {
		var worst []time.Duration
		gaps(load)
		for began := time.Now(); time.Since(began) < benchQuiet; time.Sleep(time.Second) {
			r.nameGroup(local, fmt.Sprint(len(worst)))
			worst = append(worst, slices.Max(gaps(load)))
			equal(load[0].senders(), 1)
		}
		fmt.Printf("%v with %d calls, no takeover; each second's worst gap: %s\n", benchQuiet, benchCalls, summary(worst))
	})
}
