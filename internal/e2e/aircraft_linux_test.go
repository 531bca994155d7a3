package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtp"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/tun"
)

const (
	utm       = "sip:utm@iwf.example"
	a2Section = "a2: {platforms: [{id: \"" + utm + "\", networks: [192.0.2.0/24, \"2001:db8:1::/64\"]}, {id: \"sip:other@iwf.example\", networks: [198.51.100.0/24]}], %s}\n"
)

var platformServer = netip.MustParseAddrPort("192.0.2.2:14550")

// An airfield is a box in namespaces of its own, with an airspace platform one hop away.
type airfield struct {
	*mcSite
	box *box
	pcf *sim.PCF
}

func inside(namespace string, args ...string) {
	output("", "ip", append([]string{"netns", "exec", namespace}, args...)...)
}

func within[T any](namespace string, open func() (T, error)) (value T) {
	check(tun.Within("/run/netns/"+namespace, func() (err error) {
		value, err = open()
		return err
	}))
	return value
}

const forward = "echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding"

func runAirfield(t testing.TB, o setup, a2 string, test func(*airfield)) {
	needTool(t, "ping")
	if !isolate(t) {
		return
	}
	defer report(t)
	moveIn()
	for line := range strings.Lines(`netns add platform
		link add wire up type veth peer name eth0 netns platform
		address add 192.0.2.1/24 dev wire
		address add 2001:db8:1::1/64 dev wire nodad
		-n platform link set eth0 up
		-n platform address add 192.0.2.2/24 dev eth0
		-n platform address add 198.51.100.2/32 dev eth0
		-n platform address add 2001:db8:1::2/64 dev eth0 nodad
		-n platform route add default via 192.0.2.1
		-n platform route add default via 2001:db8:1::1
		route add 198.51.100.2 dev wire`) {
		ip(line)
	}
	output("", "sh", "-c", forward)
	prepareAt(t, netip.Addr{}, 3*time.Minute, o, func(s *site) {
		f := &airfield{pcf: newPCF(t, netip.Addr{}, nil)}
		o.top += fmt.Sprintf(a2Section, a2) + pcfSection(f.pcf, "")
		f.box, f.mcSite = s.serveWithPeers(o)
		test(f)
		wellFormed(f.pcf)
	})
}

func uav(n int) string { return fmt.Sprintf("sip:uav%d@mc.example", n) }

// onBoard is the address of aircraft n's flight controller.
func onBoard(n int) netip.AddrPort {
	return netip.MustParseAddrPort(fmt.Sprintf("203.0.113.%d:14550", 8*n+1))
}

func (s *site) addAircraft(n int, networks ...string) {
	if networks == nil {
		networks = []string{fmt.Sprintf("203.0.113.%d/29", 8*n), fmt.Sprintf("2001:db8:2:%d::/64", n)}
	}
	edit := gateway.AircraftEdit{Networks: &networks, Platform: new(utm), UEAddress: new(fmt.Sprintf("100.64.%d.%d", n/200, 1+n%200))}
	must(admin.Call[gateway.Aircraft](s.ctx, s.client, "POST", "/v1/aircraft", admin.NewAircraft{MCID: uav(n), AircraftEdit: edit}))
}

func (s *site) connect(mc *sim.MC, n int) *sim.Link {
	return must(mc.OpenLink(s.ctx, uav(n), utm, sipstack.Content{}))
}

// fly gives the first aircraft's link a flight controller: the kernel, in the namespace "drone".
func (s *site) fly(link *sim.Link) {
	const n = 1
	ip("netns add drone")
	device := must(tun.Open(tun.Config{Name: "a1", Namespace: "/run/netns/drone", MTU: 1500}))
	s.t.Cleanup(func() { _ = device.Close() })
	ip(fmt.Sprintf("-n drone address add %s/29 dev a1", onBoard(n).Addr()))
	ip(fmt.Sprintf("-n drone address add 2001:db8:2:%d::1/64 dev a1 nodad", n))
	ip("-n drone route add default dev a1")
	ip("-n drone -6 route add default dev a1")
	link.OnPacket(func(packet []byte) { _, _ = device.Queues[0].Write(packet) })
	go func() {
		packet := make([]byte, 1500)
		for n, err := device.Queues[0].Read(packet); err == nil; n, err = device.Queues[0].Read(packet) {
			link.Uplink(packet[:n])
		}
	}()
}

func ping(from string, args string) (string, bool) {
	out, err := exec.Command("ip", strings.Fields("netns exec "+from+" ping -n -i 0.05 "+args)...).CombinedOutput()
	return string(out), err == nil
}

func pings(from, args string) {
	if out, ok := ping(from, "-c 3 -w 10 "+args); !ok {
		check(fmt.Errorf("ping %s from %s:\n%s", args, from, out))
	}
}

// transfer sends 3 MB each way over TCP, from the flight controller. midway, if set, is called when half is back.
func transfer(to string, midway func()) {
	listener := within("platform", func() (net.Listener, error) { return net.Listen("tcp", to) })
	defer func() { _ = listener.Close() }()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	conn := within("drone", func() (net.Conn, error) { return net.DialTimeout("tcp", to, 10*time.Second) })
	defer func() { _ = conn.Close() }()
	check(conn.SetDeadline(time.Now().Add(time.Minute)))
	sent, back := make([]byte, 3<<20), make([]byte, 3<<20)
	must(rand.Read(sent))
	for i, half := range [][]byte{back[:len(back)/2], back[len(back)/2:]} {
		if i == 1 && midway != nil {
			midway()
		}
		go func() { _, _ = conn.Write(sent[i*len(half):][:len(half)]) }()
		must(io.ReadFull(conn, half))
	}
	equal(bytes.Equal(sent, back), true)
}

func (s *site) links() []gateway.LiveLink {
	return must(admin.Get[[]gateway.LiveLink](s.ctx, s.client, "/v1/links"))
}

// The low-altitude standard's 11.1.2.1, 11.1.2.2 and 11.3.2.1.
func TestPingAndTCPCrossACommandLink(t *testing.T) {
	needTool(t, "tshark")
	var pcap logBuffer
	capture := sim.NewCapture(&pcap)
	runAirfield(t, setup{world: func(w *sim.World) { w.Observe = capture.Observe }}, "link_kbps: 200000", func(f *airfield) {
		f.box.cli("aircraft add --mc-id " + uav(1) + " --network 203.0.113.8/29,2001:db8:2:1::/64 --platform " + utm + " --ue-address 100.64.0.2")
		link := f.connect(f.lowalt, 1)
		contains(string(link.Answer.Body()), "m=application 30000 udp MCDATA\r\n")
		contains(must(f.pcf.Await(f.ctx, commands))[0].Created, `"ueIpv4":"100.64.0.2"`, `"medType":"CONTROL"`, `"permit out 17 from 127.0.0.1 to 100.64.0.2"`)
		f.fly(link)
		for _, to := range []string{"192.0.2.2", "2001:db8:1::2"} {
			pings("drone", to)
		}
		dir := t.TempDir()
		check(os.WriteFile(filepath.Join(dir, "link.pcap"), []byte(pcap.String()), 0o600))
		for _, to := range []string{"203.0.113.9", "2001:db8:2:1::1"} {
			out, _ := ping("platform", "-c 1 -W 5 -M do -s 1420 "+to)
			contains(strings.ReplaceAll(out, " ", ""), "mtu=1400")
			pings("platform", "-s 4000 "+to) // in fragments
		}
		transfer("192.0.2.2:5760", nil)
		transfer("[2001:db8:1::2]:5760", nil)
		live := f.links()[0]
		equal(live.Bearer == "granted" && live.Up.Octets > 6<<20 && live.Down.Octets > 6<<20 && time.Since(live.Down.Last) < time.Minute, true)
		contains(f.box.cli("link list"), uav(1), "granted", " ago")
		f.countersAreDescribed()

		link.HangUp()
		f.awaitNoBearers(f.pcf)
		for from, to := range map[string]string{"drone": "192.0.2.2", "platform": "203.0.113.9"} {
			_, reached := ping(from, "-c 2 -W 0.3 "+to)
			equal(reached, false)
		}
		equal(f.status().Counters["a2_dropped_no_link"] >= 2, true)
		decoded := func(filter string) string {
			return output(dir, "tshark", "-r", "link.pcap", "-d", "udp.port==30000,gre", "-Y", filter, "-T", "fields", "-e", "gre.proto", "-e", "_ws.col.Info")
		}
		contains(decoded("gre && udp.srcport == 30000"), "0x0800\tEcho (ping) reply", "0x86dd\tEcho (ping) reply")
		equal(decoded("_ws.malformed"), "")
	})
}

// A listening post is a UDP socket on the platform.
type post struct{ *net.UDPConn }

func (s *site) postAt(address netip.AddrPort) post {
	conn := within("platform", func() (*net.UDPConn, error) { return net.ListenUDP("udp", net.UDPAddrFromAddrPort(address)) })
	s.t.Cleanup(func() { _ = conn.Close() })
	check(conn.SetReadBuffer(4 << 20))
	return post{conn}
}

func (p post) next() string {
	buffer := make([]byte, 2000)
	check(p.SetReadDeadline(time.Now().Add(10 * time.Second)))
	return string(buffer[:must(p.Read(buffer))])
}

func awaitRoute(n int) {
	for deadline := time.Now().Add(10 * time.Second); !strings.Contains(ip("route"), fmt.Sprintf("203.0.113.%d/29", 8*n)); time.Sleep(5 * ms) {
		equal(time.Now().Before(deadline), true)
	}
}

func TestAnAircraftReachesItsPlatformAndNothingElse(t *testing.T) {
	runAirfield(t, setup{}, "", func(f *airfield) {
		f.addAircraft(1)
		f.addAircraft(2)
		awaitRoute(2)
		f.lowalt.Behave(sim.MCBehaviour{FixedPort: true})
		link, other, server := f.connect(f.lowalt, 1), f.connect(f.lowalt, 2), f.postAt(netip.MustParseAddrPort("0.0.0.0:14550"))
		contains(string(link.Answer.Body()), "a=fmtp:MCDATA mcdata-ipconn-s-port=30000\r\n")
		received := make(chan string, 16)
		for _, l := range []*sim.Link{link, other} {
			l.OnPacket(func(packet []byte) { received <- string(packet[sim.UDPOverhead:]) })
		}
		to := func(address string) []byte {
			return sim.UDPPacket(onBoard(1), netip.AddrPortFrom(netip.MustParseAddr(address), 14550), []byte("forbidden"))
		}
		ip("address add 192.0.2.77/32 dev lo")
		time.Sleep(600 * ms) // until the gateway has seen it
		for _, address := range []string{"203.0.113.17", "192.0.2.1", "192.0.2.77", "192.0.2.255", "127.0.0.1", "198.51.100.2", "224.0.0.1"} {
			link.Uplink(to(address))
		}
		link.Uplink(sim.UDPPacket(onBoard(2), platformServer, []byte("spoofed")))
		link.Uplink(to("192.0.2.2")[:30])
		stranger := must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(link.Gateway)))
		must(stranger.Write(append([]byte{0, 0, 8, 0}, to("192.0.2.2")...)))
		check(stranger.Close())
		link.Raw(append([]byte("\x30\x00\x08\x00key!seq!"), sim.UDPPacket(onBoard(1), platformServer, []byte("allowed"))...))
		equal(server.next(), "allowed")

		must(f.postAt(netip.MustParseAddrPort("198.51.100.2:14551")).WriteToUDPAddrPort([]byte("another platform's"), onBoard(1)))
		f.eventually("each to be counted", func(st admin.Status) bool {
			c := st.Counters
			return fmt.Sprint(c["a2_dropped_forbidden"], c["a2_dropped_spoofed"], c["a2_dropped_malformed"], c["a2_dropped_wrong_source"], c["a2_packets_up"]) == "8 1 1 1 1"
		})
		must(server.WriteToUDPAddrPort([]byte("its own"), onBoard(1)))
		equal(<-received, "its own")
		equal(f.links()[0].Up.Dropped, 10)
	})
}

func TestALinksLifeAndTheOperatorsPartInIt(t *testing.T) {
	runAirfield(t, setup{mcx: "min_session: 1s"}, "quiet: 300ms", func(f *airfield) {
		b := f.box
		b.cli("aircraft add --mc-id " + uav(1) + " --network 203.0.113.9/29 --platform " + utm)
		for arguments, problem := range map[string]string{
			"--network 203.0.113.0/24 --platform " + utm:                     "overlaps a network of " + uav(1),
			"--network 192.0.2.64/29 --platform " + utm:                      "the platform " + utm,
			"--network 0.0.0.0/0 --platform " + utm:                          "unicast network",
			"--platform " + utm:                                              "network: give 1 to 4",
			"--network 203.0.113.16/29 --platform sip:x@y":                   "one of a2.platforms",
			"--network 203.0.113.16/29 --ue-address there --platform " + utm: "ue_address",
		} {
			contains(b.exits(1, "aircraft add --mc-id "+uav(2)+" "+arguments), problem)
		}
		equal(strings.Join(strings.Fields(b.cli("aircraft list --json")), ""), `[{"mc_id":"`+uav(1)+`","name":"","networks":["203.0.113.8/29"],"platform":"`+utm+`","ue_address":""}]`)
		exported := filepath.Join(t.TempDir(), "fleet.xlsx")
		b.cli("aircraft export " + exported)
		contains(b.cli("aircraft import --prune "+exported), "0 changed, 0 removed, 1 unchanged")
		open := func(mc *sim.MC, aircraft, platform string) sim.Refusal {
			return refusal(mc.OpenLink(f.ctx, aircraft, platform, sipstack.Content{}))
		}
		equal(open(f.lowalt, uav(2), utm), refused(404, 141))
		equal(open(f.lowalt, uav(1), "sip:nowhere@iwf.example"), refused(404, -1))
		equal(open(f.lowalt, uav(1), "sip:other@iwf.example"), refused(403, 100))
		equal(open(f.rail, uav(1), utm), refused(403, 100))

		old, server := f.connect(f.lowalt, 1), f.postAt(platformServer)
		link := f.connect(f.lowalt, 1)
		check(old.Ended(f.ctx))
		equal(f.alarm("link_quiet").Source, uav(1))
		f.eventually("the alarm to clear", func(st admin.Status) bool {
			old.Uplink(sim.UDPPacket(onBoard(1), platformServer, []byte("old")))
			link.Uplink(sim.UDPPacket(onBoard(1), platformServer, []byte("new")))
			return st.Alarms == 0
		})
		equal(server.next(), "new")
		must(link.Reinvite(f.ctx, sipstack.Content{}, mcbody.Info{Service: mcbody.Data}))
		b.cli("aircraft set " + uav(1) + " --ue-address 2001:db8:5::1")
		contains(must(f.pcf.Await(f.ctx, commands))[0].Created, `"ueIpv6":"2001:db8:5::1"`, "from any to 2001:db8:5::1")
		b.cli("link release " + uav(1))
		check(link.Ended(f.ctx))
		ended := f.records("type=link&cause=forced_release", 1)
		equal(told(ended), "link "+uav(1)+" "+utm+" true forced_release operator\n")
		equal(ended[0].Received > 0, true)

		link = must(f.lowalt.OpenLink(f.ctx, uav(1), utm, sipstack.With("Supported", "timer").With("Session-Expires", "1")))
		check(link.Ended(f.ctx)) // it never refreshed
		link = f.connect(f.lowalt, 1)
		backup := filepath.Join(t.TempDir(), "backup")
		b.cli("backup " + backup)
		b.cli("aircraft delete --mc-id " + uav(1))
		check(link.Ended(f.ctx))
		f.awaitNoBearers(f.pcf)
		f.eventually("nothing to be left", func(st admin.Status) bool {
			// On a slow machine the link has been quiet three times by now, and that alarm stands for a minute.
			steady := slices.ContainsFunc(f.alarms(), func(a alarm.Alarm) bool { return a.Kind != "link_quiet" || !a.Flapping })
			return st.Links+st.Resources.Dialogs == 0 && !steady && !strings.Contains(ip("route"), "203.0.113")
		})
		output("", "sh", "-c", "echo 0 >/proc/sys/net/ipv4/ip_forward")
		b.cli("restore " + backup)
		contains(f.alarm("a2_routing").Text, "net.ipv4.ip_forward")
		f.connect(f.lowalt, 1)
	})
}

func TestFloodsOfDataAndVideoDoNotStarveCommands(t *testing.T) {
	runAirfield(t, setup{}, "link_kbps: 2000", func(f *airfield) {
		f.addAircraft(1)
		f.addAircraft(2)
		awaitRoute(2)
		rogue := f.connect(f.lowalt, 2)
		f.fly(f.connect(f.lowalt, 1))
		o := sim.MCOptions{Info: mcbody.Info{Kind: mcbody.Private, Caller: uav(2), Target: f.rail.User("desk")}, Picture: "H264"}
		camera, sink := must(f.lowalt.Call(f.ctx, o)), f.postAt(platformServer)
		ctx, stop := context.WithTimeout(f.ctx, 20*time.Second)
		var floods sync.WaitGroup
		bulk := make([]byte, 1300)
		for _, flood := range []func(){
			func() { rogue.Uplink(sim.UDPPacket(onBoard(2), platformServer, bulk)) },
			func() { _, _ = sink.WriteToUDPAddrPort(bulk, onBoard(2)) },
			func() { _ = camera.Show(ctx, []rtp.Packet{{Header: rtp.Header{Version: 2}, Payload: bulk}}) },
		} {
			floods.Go(func() {
				for ctx.Err() == nil {
					for range 20 {
						flood()
					}
					time.Sleep(ms)
				}
			})
		}
		out, _ := ping("platform", "-c 30 -W 5 203.0.113.9")
		stop()
		floods.Wait()
		contains(out, " 0% packet loss")
		flooded := f.links()[1]
		equal(flooded.Up.Dropped > flooded.Up.Packets && flooded.Down.Dropped > flooded.Down.Packets && f.status().Counters["media_packets_sent"] > 100, true)
	})
}

func TestALinkAndItsBearerSurviveFailover(t *testing.T) {
	needTool(t, "ping")
	runRack(t, rackSetup{unstarted: true}, func(r *rack) {
		mc, p := must(r.world.NewMC("mc.example", netip.AddrPortFrom(r.host, 0))), newPCF(t, r.host, nil)
		r.more = fmt.Sprintf("mcx: {listen: \"%s:5090\", domain: iwf.example, peers: [{name: lowalt, address: \"%s\", domains: [mc.example]}]}\n", r.virtual(), mc.Address()) +
			fmt.Sprintf(a2Section, "link_kbps: 200000") + pcfSection(p, fmt.Sprintf(`callback_listen: "%s:7778"`, r.virtual()))
		for line := range strings.Lines(`netns add platform
			link add platform up master service type veth peer name eth0 netns platform
			-n platform link set eth0 up
			-n platform address add 198.18.0.50/24 dev eth0
			-n platform address add 192.0.2.2/32 dev eth0
			-n platform route add 203.0.113.0/24 via 198.18.0.10 src 192.0.2.2
			-n a route add 192.0.2.0/24 via 198.18.0.50
			-n b route add 192.0.2.0/24 via 198.18.0.50`) {
			ip(line)
		}
		inside("a", "sh", "-c", forward)
		inside("b", "sh", "-c", forward)
		r.startAll()
		r.addGroup(local)
		r.addAircraft(1)
		r.addAircraft(2)
		link, other := r.connect(mc, 1), r.connect(mc, 2)
		r.fly(link)
		pings("platform", "203.0.113.9")
		sessions := must(p.Await(r.ctx, commands, commands))

		// The second link ends while the PCF is away, so its deletion is left to the other box.
		p.Behave(sim.PCFBehaviour{Intercept: func(w http.ResponseWriter, _ sim.PCFRequest) bool { return problem(w, 500, "") }})
		other.HangUp()
		r.alarm("bearer_failed")
		r.replicated()
		active, standby := r.settle()
		transfer("192.0.2.2:5760", active.kill)
		r.awaitActive(standby)
		p.Behave(sim.PCFBehaviour{})
		kept := must(p.Await(r.ctx, commands))[0]
		equal(slices.Contains(sessions, kept) && must(p.Notify(r.ctx, kept, "QOS_NOTIF")) == http.StatusNoContent, true)
		link.HangUp()
		r.awaitNoBearers(p)
	})
}

func TestWithoutTheCapabilityServeSaysSoAndTheDemoLeavesTheSceneOut(t *testing.T) {
	t.Parallel()
	defer report(t)
	run := func(args ...string) string {
		if os.Getuid() == 0 {
			needTool(t, "setpriv")
			args = append([]string{"setpriv", "--bounding-set=-net_admin", "--inh-caps=-net_admin"}, args...)
		}
		out, err := exec.CommandContext(t.Context(), args[0], args[1:]...).CombinedOutput()
		return fmt.Sprint(string(out), err)
	}
	path := filepath.Join(t.TempDir(), "trunkgate.yaml")
	check(os.WriteFile(path, fmt.Appendf(nil, "mcx: {domain: iwf.example, peers: [{name: lowalt, address: \"127.0.0.1:9\", domains: [mc.example]}]}\n"+a2Section, ""), 0o600))
	contains(run(binary(), "serve", "--config", path), "needs CAP_NET_ADMIN", "exit status 1")
	contains(run(binary(), "demo"), "This scene is left out: a TUN device needs CAP_NET_ADMIN", "6 of 7 scenes passed")
}
