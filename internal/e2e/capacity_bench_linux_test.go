package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"runtime/debug"
	"strings"
	"sync"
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
		"TLSHellos": func(r *rack) func() {
			client, server := net.Pipe()
			go func() { _ = tls.Client(client, &tls.Config{ServerName: "gateway.example"}).Handshake() }()
			hello := make([]byte, 4096)
			hello = hello[:must(server.Read(hello))]
			check(server.Close())
			return func() {
				for began := time.Now(); time.Since(began) < seconds*time.Second; {
					dawdle(r.address("epoc.tls_listen"), 3000, string(hello))()
				}
			}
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
					return n == 0 || !strings.Contains(name, "_dropped_") && name != "ha_takeovers" && name != "media_send_failures"
				})
				fmt.Printf("%s: %.0f s, %.1f s of CPU, %d MB, %v\nThe running and the emergency calls:\n%s", name, spent.Seconds, spent.CPU, spent.Resident/1e6, counts, describe(measures))
				equal(measures.Failed(), 0)
			})
		})
	}
}

// BenchmarkFailoverAtRatedLoad kills the active box under the rated load. The share of the frames that are lost gives the listeners' mean silence.
func BenchmarkFailoverAtRatedLoad(b *testing.B) {
	const kills = 10
	runLoopbackPair(b, 10*time.Minute, func(r *rack) {
		plan := load.Standard
		d := r.driver(plan.Fleet, everyNeighbour, "127.64.0.0/10")
		d.Register(r.ctx, 0, plan.Users, load.Pace{Rate: plan.RegisterRate})
		d.Dial(r.ctx, 0, plan.Groups, load.Pace{Rate: plan.CallRate}, false)
		equal(d.Take().Of(load.Setup).Done, plan.Groups)
		legs := r.status().Legs
		var silences []time.Duration
		for range kills {
			active, standby := r.settle()
			time.Sleep(3 * time.Second)
			d.Take()
			began := time.Now()
			active.kill()
			time.Sleep(4 * time.Second)
			r.awaitActive(standby)
			voice := d.Take().Of(load.Voice)
			lost := voice.Causes["lost"]
			silences = append(silences, time.Since(began)*time.Duration(lost)/time.Duration(lost+voice.Done))
			st := r.status()
			equal(fmt.Sprint(st.Registrations, st.Legs), fmt.Sprint(plan.Users, legs))
			active.launch()
		}
		d.Take()
		d.HangUp(r.ctx, 0, plan.Groups, load.Pace{Rate: plan.CallRate})
		equal(d.Take().Of(load.Release).Done, plan.Groups)
		fmt.Printf("kill -9, %d times, no call dropped; each time's mean silence in %d calls: %s\n", kills, plan.Groups, summary(silences))
	})
}
