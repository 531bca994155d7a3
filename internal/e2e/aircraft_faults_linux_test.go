package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/sim"
)

// awaitRoutingFault waits until a2_routing stands with that text, or for "" until it is gone or only held as flapping.
func (f *airfield) awaitRoutingFault(text string) {
	f.eventually("a2_routing to say "+text, func(admin.Status) bool {
		alarms := f.alarms()
		i := slices.IndexFunc(alarms, func(a alarm.Alarm) bool { return a.Kind == "a2_routing" })
		if text == "" {
			return i < 0 || alarms[i].Flapping
		}
		return i >= 0 && strings.Contains(alarms[i].Text, text)
	})
}

func TestALinkOutlivesWhatIsDoneToItsDeviceAndRoutes(t *testing.T) {
	runAirfield(t, setup{}, "quiet: 10m", func(f *airfield) {
		f.addAircraft(1)
		awaitRoute(1)
		f.fly(f.connect(f.lowalt, 1))
		for _, harm := range []string{
			"link set a2tun0 down", "route flush dev a2tun0", "link set a2tun0 mtu 576", "link delete a2tun0",
		} {
			before := f.status().Counters["a2_repairs"]
			ip(harm)
			f.eventually("a repair after "+harm, func(st admin.Status) bool {
				routes := ip("route") + ip("-6 route")
				return st.Counters["a2_repairs"] > before &&
					strings.Contains(routes, "203.0.113.8/29") && strings.Contains(routes, "2001:db8:2:1::/64")
			})
			pings("platform", "203.0.113.9")
		}
		pings("platform", "2001:db8:2:1::1")

		ip("route add 203.0.113.9 dev wire")
		f.awaitRoutingFault("203.0.113.9/32, draws packets away")
		ip("route delete 203.0.113.9 dev wire")
		ip("address delete 192.0.2.1/24 dev wire")
		f.awaitRoutingFault("lost its route to 192.0.2.0/24")
		ip("address add 192.0.2.1/24 dev wire")
		f.awaitRoutingFault("")
		pings("platform", "203.0.113.9")
	})
}

func TestEveryPacketOfABurstIsPassedOrCounted(t *testing.T) {
	runAirfield(t, setup{}, "quiet: 10m", func(f *airfield) {
		f.addAircraft(1)
		awaitRoute(1)
		link := f.connect(f.lowalt, 1)
		server := f.postAt(platformServer)
		up := func() { link.Uplink(sim.UDPPacket(onBoard(1), platformServer, make([]byte, 37))) }
		down := func() { must(server.WriteToUDPAddrPort(make([]byte, 37), onBoard(1))) }
		inside("platform", "ping", "-c", "1", "192.0.2.1") // so that no packet waits for ARP
		accounted := func(st admin.Status) (sum uint64) {
			for name, n := range st.Counters {
				if strings.HasPrefix(name, "a2_") && name != "a2_repairs" {
					sum += n
				}
			}
			return sum
		}
		// The daemon is stopped meanwhile, so that speed plays no part.
		burst := func(send func(), n uint64) map[string]uint64 {
			want := accounted(f.status()) + n
			check(f.box.process.Process.Signal(syscall.SIGSTOP))
			for range n {
				send()
			}
			check(f.box.process.Process.Signal(syscall.SIGCONT))
			f.eventually(fmt.Sprint(n, " packets to be counted"), func(st admin.Status) bool { return accounted(st) >= want })
			return f.status().Counters
		}
		equal(burst(up, 1000)["a2_packets_up"], 1000)
		equal(min(burst(up, 20_000)["a2_dropped_socket_full"], 1), 1)
		traffic := f.links()[0].Up
		equal(traffic.Packets+traffic.Dropped, 21_000)
		equal(min(burst(down, 20_000)["a2_dropped_queue_full"], 1), 1)
	})
}
