package e2e

import (
	byteorder "encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"trunkgate/internal/sim"
)

// A tally gathers the delays of packets that carry their time of sending.
type tally struct {
	sync.Mutex
	epoch  time.Time
	delays []time.Duration
}

func (t *tally) stamp() []byte {
	return byteorder.BigEndian.AppendUint64(make([]byte, 92, 100), uint64(time.Since(t.epoch)))
}

func (t *tally) note(packet []byte) {
	t.Lock()
	defer t.Unlock()
	t.delays = append(t.delays, time.Since(t.epoch)-time.Duration(byteorder.BigEndian.Uint64(packet[len(packet)-8:])))
}

func (t *tally) print(what string, sent int) {
	t.Lock()
	defer t.Unlock()
	slices.Sort(t.delays)
	at := func(percent int) time.Duration {
		return t.delays[(len(t.delays)-1)*percent/100].Round(10 * time.Microsecond)
	}
	fmt.Printf("%s: %d of %d arrived; median %v, p95 %v, p99 %v, worst %v\n", what, len(t.delays), sent, at(50), at(95), at(99), at(100))
	t.delays = t.delays[:0]
}

// The delays include the simulators' own, and the kernel's routing.
func BenchmarkCommandLinks(b *testing.B) {
	const links, period, length = 1000, 20 * time.Millisecond, 10 * time.Second
	runAirfield(b, setup{}, "quiet: 1h", func(f *airfield) {
		t := &tally{epoch: time.Now(), delays: make([]time.Duration, 0, links*int(length/period))}
		controllers, open := make([]netip.AddrPort, links), make([]*sim.Link, links)
		for i := range links {
			controllers[i] = netip.MustParseAddrPort(fmt.Sprintf("198.19.%d.%d:14550", i/250, 1+i%250))
			f.addAircraft(i, controllers[i].Addr().String())
		}
		for i := range links {
			began := time.Now()
			open[i] = f.connect(f.lowalt, i)
			open[i].OnPacket(t.note)
			t.delays = append(t.delays, time.Since(began))
		}
		t.print("set-up", links)
		must(f.pcf.Await(f.ctx, slices.Repeat([]int{commands}, links)...))
		equal(strings.Count(ip("route"), "a2tun0"), links)
		server := f.postAt(platformServer)
		go func() {
			buffer := make([]byte, 200)
			for n, err := server.Read(buffer); err == nil; n, err = server.Read(buffer) {
				t.note(buffer[:n])
			}
		}()
		run := func(what string, send func(i int)) {
			total := links * int(length/period)
			for sent, began := 0, time.Now(); sent < total; time.Sleep(200 * time.Microsecond) {
				for ; sent < min(int(time.Since(began)/(period/links)), total); sent++ {
					send(sent % links)
				}
			}
			time.Sleep(500 * ms)
			t.print(what, total)
		}
		run("up", func(i int) { open[i].Uplink(sim.UDPPacket(controllers[i], platformServer, t.stamp())) })
		run("down", func(i int) { must(server.WriteToUDPAddrPort(t.stamp(), controllers[i])) })
	})
}
