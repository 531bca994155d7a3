package e2e

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/load"
)

// A holding is what a member has, after a garbage collection.
type holding struct{ heapKB, residentMB, goroutines, files int }

func (m *member) holding() holding {
	profile := output("", "curl", "-sS", "--unix-socket", m.data+"/admin.sock", "http://trunkgate/debug/pprof/heap?gc=1&debug=1")
	used, files := m.status().Resources, must(os.ReadDir(fmt.Sprintf("/proc/%d/fd", m.process.Process.Pid)))
	return holding{parsed[int](find(profile, `# HeapAlloc = (\d+)`)) / 1000, int(used.Resident / 1e6), used.Goroutines, len(files)}
}

// BenchmarkSoak churns for half an hour, or for TRUNKGATE_SOAK. A restart or a takeover
// would hide a leak, so boxes are killed only at the start, and the second half has no takeover.
func BenchmarkSoak(b *testing.B) {
	length := must(time.ParseDuration(cmp.Or(os.Getenv("TRUNKGATE_SOAK"), "30m")))
	runRack(b, rackSetup{limit: length + 10*time.Minute, unstarted: true}, func(r *rack) {
		ip("route add local 198.18.0.128/25 dev lo") // the terminals' addresses
		r.more = `mcx: {listen: "198.18.0.10:5090", domain: iwf.example, peers: [{name: lowalt, address: "198.18.0.1:5100", domains: [mc.example]}, {name: rail, address: "198.18.0.1:5101", domains: [rail.example]}]}` + "\n"
		for _, m := range r.members {
			r.configure(m, r.virtual(), true)
			m.rewrite(r.core.Address().String(), "198.18.0.1:5080")
			m.launch()
		}
		check(syscall.Mount("proc", "/proc", "proc", 0, "")) // of this PID namespace
		const users, talking, flashing, refused, kills = 3000, 100, 500, 400, 2
		d := r.driver(load.Fleet{Users: users, Groups: talking + flashing + refused, Members: 3, Burst: 2 * time.Second, Heartbeat: 5 * time.Second, Tick: 5 * time.Millisecond}, everyNeighbour, "198.18.0.128/26")
		present, quick := 3*(talking+flashing), load.Pace{Rate: 200}
		var calm []holding
		totals, takeovers, tenures := map[string]int{}, 0, map[string]bool{}
		for began, round := time.Now(), 0; time.Since(began) < length; round++ {
			active, standby := r.settle()
			d.Register(r.ctx, 0, present, load.Pace{Rate: 1000})
			d.Dial(r.ctx, 0, talking, quick, false)
			d.Film(r.ctx, 5, quick)
			var churning sync.WaitGroup
			churning.Go(func() { d.Flash(r.ctx, talking, flashing, flashing, load.Pace{Rate: 60}, time.Second) })
			churning.Go(func() { d.Flash(r.ctx, talking+flashing, refused, refused, load.Pace{Rate: 50}, 0) }) // not registered
			churning.Go(func() { d.Write(r.ctx, users, 500, load.Pace{Rate: 60}) })
			churning.Go(func() { d.Write(r.ctx, present+1, present+1, load.Pace{Rate: 200}) })
			disturbed := time.Since(began) < length/2
			if time.Sleep(3 * time.Second); disturbed {
				if takeovers++; round < kills {
					active.kill()
					r.awaitActive(standby)
					active.launch()
				} else {
					active.cli("ha switchover")
				}
				r.awaitActive(standby)
			}
			churning.Wait()
			d.Cut(r.ctx, quick)
			d.HangUp(r.ctx, 0, talking, quick)
			d.Deregister(r.ctx, 0, present, load.Pace{Rate: 1000})
			for _, m := range d.Take() {
				totals[m.Name] += m.Done
				for cause, n := range m.Causes {
					totals[fmt.Sprintf("%s failed (%s, takeovers=%v)", m.Name, cause, disturbed)] += n
				}
			}
			active, standby = r.settle()
			now := active.holding()
			if fmt.Printf("%4.0f s: %s holds %+v, %s %+v\n", time.Since(began).Seconds(), active.name, now, standby.name, standby.holding()); !disturbed {
				calm = append(calm, now)
				tenures[fmt.Sprint(active.name, active.status().Counters["ha_takeovers"])] = true
			}
		}
		time.Sleep(40 * time.Second) // for the last transactions
		active, _ := r.settle()
		end, st := active.holding(), r.status()
		fmt.Printf("%d takeovers; %v\nat rest: %+v %+v\n", takeovers, totals, end, st.Resources)
		equal(fmt.Sprint(st.Calls, st.Legs, st.Registrations, st.Resources.Dialogs, st.Resources.MediaStreams, st.Resources.MediaPorts, st.Counters["control_panics"]), "0 0 0 0 0 0 0")
		least := func(list []holding) int {
			return slices.MinFunc(list, func(a, b holding) int { return a.heapKB - b.heapKB }).heapKB
		}
		early, late := least(calm[len(calm)/4:len(calm)/2]), least(calm[3*len(calm)/4:])
		fmt.Printf("least heap in the second and the last quarter of the calm half: %d kB, %d kB\n", early, late)
		equal(len(tenures), 1)
		equal(late < early*11/10 && st.Resources.Timers < 20 && end.goroutines < 100 && end.files < 100, true)
	})
}
