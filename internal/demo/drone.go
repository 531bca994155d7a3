package demo

import (
	"net/http"
	"net/netip"
	"os"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/tun"
)

const (
	drone, platform = "sip:uav1@mc.example", "sip:utm@iwf.example"
	airspaceConfig  = "a2:\n  namespace: %s\n  platforms:\n    - {id: \"" + platform + "\", networks: [192.0.2.0/24]}\npcf: {url: \"%s\", callback_listen: \"127.0.0.1:0\"}\n"
)

// These exist only in the airspace's own network namespace.
var controller, platformServer = netip.MustParseAddrPort("203.0.113.1:14550"), netip.MustParseAddrPort("192.0.2.2:14550")

// An airspace is a network namespace that routes between the gateway's TUN
// device and another, behind which the platform stands.
type airspace struct {
	namespace *os.File
	path      string
	platform  *tun.Device
	pcf       *sim.PCF
}

func newAirspace() (a *airspace, err error) {
	if err = tun.Check(""); err != nil {
		return nil, err
	}
	a = &airspace{}
	if a.namespace, a.path, err = tun.NewRouter(); err != nil {
		return nil, err
	}
	if a.platform, err = tun.Open(tun.Config{Name: "platform", Namespace: a.path, MTU: 1500}); err == nil {
		err = a.platform.Route(netip.PrefixFrom(platformServer.Addr(), 32), true)
	}
	if err == nil {
		a.pcf, err = sim.NewPCF(netip.Addr{}, nil)
	}
	if err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func (a *airspace) close() {
	if a.pcf != nil {
		a.pcf.Close()
	}
	if a.platform != nil {
		_ = a.platform.Close()
	}
	_ = a.namespace.Close()
}

// read returns the next text for the platform, or "" if none comes in time.
func (a *airspace) read(patience time.Duration) string {
	queue, packet := a.platform.Queues[0], make([]byte, 1500)
	check(queue.SetReadDeadline(time.Now().Add(patience)))
	for {
		if n, err := queue.Read(packet); err != nil {
			return ""
		} else if packet[0]>>4 == 4 {
			return string(packet[sim.UDPOverhead:n])
		}
	}
}

func commandLink(s *stage) {
	air := s.airspace
	edit := gateway.AircraftEdit{Networks: &[]string{"203.0.113.0/29"}, Platform: new(platform), UEAddress: new("198.51.100.2")}
	need(admin.Call[gateway.Aircraft](s.ctx, s.client, "POST", "/v1/aircraft", admin.NewAircraft{MCID: drone, AircraftEdit: edit}))
	began := time.Now()
	link := need(s.mc.OpenLink(s.ctx, drone, platform, sipstack.Content{}))
	s.say("%s has its tunnel to the airspace platform after %s", drone, since(began))
	bearer := need(air.pcf.Await(s.ctx, 13))[0]
	expect("the answer to the PCF's notice", need(air.pcf.Notify(s.ctx, bearer, "SUCCESSFUL_RESOURCES_ALLOCATION")), http.StatusNoContent)
	s.say("the 5G core grants %s a bearer at priority 13", bearer.UE)

	const status, order = "高度 120 m，电量 81 %", "返航"
	received := make(chan string, 1)
	link.OnPacket(func(packet []byte) { received <- string(packet[sim.UDPOverhead:]) })
	for got := ""; got != status; got = air.read(200 * time.Millisecond) { // until its route is in place
		check(s.ctx.Err())
		link.Uplink(sim.UDPPacket(controller, platformServer, []byte(status)))
	}
	began = time.Now()
	need(air.platform.Queues[0].Write(sim.UDPPacket(platformServer, controller, []byte(order))))
	select {
	case got := <-received:
		expect("the aircraft's order", got, order)
	case <-s.ctx.Done():
		check(s.ctx.Err())
	}
	s.say("it reports %q; the platform's %q reaches it in %s, routed by the kernel", status, order, since(began))
	link.Uplink(sim.UDPPacket(netip.MustParseAddrPort("203.0.113.9:14550"), platformServer, []byte("forged")))
	until(s, "/v1/status", func(st admin.Status) bool { return st.Counters["a2_dropped_spoofed"] == 1 })
	expect("the platform hearing of it", strings.Contains(air.read(50*time.Millisecond), "forged"), false)
	s.say("a packet in another aircraft's name is dropped")
	link.HangUp()
	need(air.pcf.Await(s.ctx))
	s.say("it hangs up, and the bearer is given back")
}
