package e2e

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/load"
)

func describe(measures load.Measures) (text string) {
	for _, m := range measures {
		text += fmt.Sprintf("  %-14s %9d done, median %.1f ms, p99 %.1f ms, worst %.0f ms, failed %v\n", m.Name, m.Done, m.P50, m.P99, m.Worst, m.Causes)
	}
	return text
}

// BenchmarkCapacity is the low-altitude standard's 7.1 and 11.2, and then ten times its users.
func BenchmarkCapacity(b *testing.B) {
	for _, c := range [][2]string{{"Rated", ""}, {"BehindOneNAT", "--from 127.0.0.2/32 --videos 0"}, {"TenTimesTheUsers", "--users 100000 --videos 0"}} {
		b.Run(c[0], func(b *testing.B) {
			runLoopbackPair(b, 10*time.Minute, func(r *rack) {
				active, _ := r.settle()
				out, status := active.try(strings.Fields("load --play " + everyNeighbour + " " + c[1])...)
				fmt.Println(out)
				equal(status, 0)
				equal(r.status().Counters["ha_takeovers"], 1)
			})
		})
	}
}

// BenchmarkAbuse keeps 100 calls talking, and makes an emergency call five times a second, while the box is abused.
func BenchmarkAbuse(b *testing.B) {
	const running, pleas, seconds = 100, 100, 20
	for name, abuse := range map[string]func(r *rack) (run func()){
		"ThreeTimesCapacity": func(r *rack) func() {
			fleet := load.Standard.Fleet
			fleet.Users, fleet.Groups = 3*fleet.Users, 3*fleet.Groups
			d := r.driver(fleet, everyNeighbour, "127.64.0.0/10")
			return func() {
				d.Register(r.ctx, 0, 9000, load.Pace{Rate: 3000})
				var others sync.WaitGroup
				others.Go(func() { d.Register(r.ctx, 9000, fleet.Users-9000, load.Pace{Rate: 3000}) })
				others.Go(func() { d.Write(r.ctx, 9000, 3000, load.Pace{Rate: 300}) })
				d.Dial(r.ctx, 0, fleet.Groups, load.Pace{Rate: 600}, false)
				others.Wait()
				time.Sleep(5 * time.Second)
				d.HangUp(r.ctx, 0, fleet.Groups, load.Pace{Rate: 600})
				fmt.Print("The excess:\n", describe(d.Take()))
			}
		},
		"BadRegistrations": func(r *rack) func() {
			return func() {
				fmt.Println(flood(r.ctx, []netip.AddrPort{r.address("epoc.listen")}, seconds*100_000, 100_000, badRegistration("80620200")), "sent")
			}
		},
		"Junk": func(r *rack) func() {
			return func() { fmt.Println(flood(r.ctx, udpPorts(r.status(), 20000), seconds*100_000, 100_000, junk), "sent") }
		},
		"SlowClients": func(r *rack) func() {
			return func() {
				for range 2 {
					hangUps := []func(){dawdle(netip.MustParseAddrPort("127.0.0.1:5060"), 10_000, "REGISTER sip:"+strings.Repeat("x", 8000)), dawdle(r.address("admin.listen"), 5000, "GET / HTTP/1.1\r\nHost: ")}
					time.Sleep(seconds * time.Second / 3)
					hangUps[0]()
					hangUps[1]()
				}
			}
		},
	} {
		b.Run(name, func(b *testing.B) {
			runLoopbackPair(b, 5*time.Minute, func(r *rack) {
				debug.SetGCPercent(1000)
				fleet := load.Fleet{Users: 2 * (running + pleas), Groups: running + pleas, Members: 2, Burst: 5 * time.Second, Tick: time.Millisecond}
				d, run := r.driver(fleet, "", "127.32.0.0/16"), abuse(r)
				d.Register(r.ctx, 0, fleet.Users, load.Pace{Rate: 1000})
				d.Dial(r.ctx, 0, running, load.Pace{Rate: 200}, false)
				ctx, stop := context.WithCancel(r.ctx)
				var pleading sync.WaitGroup
				pleading.Go(func() { d.Dial(ctx, running, pleas, load.Pace{Rate: pleas / seconds}, true) })
				spent := load.Spend(r.ctx, r.client, name, run)
				stop()
				pleading.Wait()
				d.HangUp(r.ctx, 0, running+pleas, load.Pace{Rate: 200})
				measures, counts := d.Take(), r.status().Counters
				maps.DeleteFunc(counts, func(name string, n uint64) bool {
					return n == 0 || !strings.Contains(name, "_dropped_") && name != "ha_takeovers"
				})
				fmt.Printf("%s: %.0f s, %.1f s of CPU, %d MB, %v\nThe running and the emergency calls:\n%s", name, spent.Seconds, spent.CPU, spent.Resident/1e6, counts, describe(measures))
				equal(measures.Failed(), 0)
			})
		})
	}
}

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
	runLoopbackPair(b, length+10*time.Minute, func(r *rack) {
		check(syscall.Mount("proc", "/proc", "proc", 0, "")) // of this PID namespace
		const users, talking, flashing, refused, kills = 3000, 100, 500, 400, 2
		d := r.driver(load.Fleet{Users: users, Groups: talking + flashing + refused, Members: 3, Burst: 2 * time.Second, Heartbeat: 5 * time.Second, Tick: 5 * time.Millisecond}, everyNeighbour, "127.64.0.0/10")
		present, quick := 3*(talking+flashing), load.Pace{Rate: 200}
		var calm []holding
		totals, takeovers := map[string]int{}, 0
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
					active.launch()
				} else {
					active.cli("ha switchover")
				}
				r.until("a takeover", func() bool { return standby.view().Role == "active" || round < kills && active.view().Role == "active" })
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
		equal(late < early*11/10 && st.Resources.Timers < 20 && end.goroutines < 100 && end.files < 100, true)
	})
}
