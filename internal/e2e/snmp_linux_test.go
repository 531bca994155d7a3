package e2e

import (
	"regexp"
	"strings"
	"testing"
)

// The manager's requests come in by the port m0, and the box's only way back is by s0.
func TestTheAgentAnswersByTheRoutesFromTheAddressThatWasAsked(t *testing.T) {
	needTool(t, "snmpget")
	if !isolate(t) {
		return
	}
	defer report(t)
	moveIn()
	for line := range strings.Lines(`netns add noc
		link add m0 up type veth peer name m1 netns noc
		link add s0 up type veth peer name s1 netns noc
		address add 198.18.0.1/24 dev m0
		address add 198.18.1.1/24 dev s0
		address add 2001:db8::1/64 dev m0 nodad
		address add 2001:db8:1::1/64 dev s0 nodad
		route add 203.0.113.9 via 198.18.1.2
		route add 2001:db8:9::9 via 2001:db8:1::2
		-n noc link set lo up
		-n noc link set m1 up
		-n noc link set s1 up
		-n noc address add 203.0.113.9/32 dev lo
		-n noc address add 2001:db8:9::9/128 dev lo
		-n noc address add 198.18.0.2/24 dev m1
		-n noc address add 198.18.1.2/24 dev s1
		-n noc address add 2001:db8::2/64 dev m1 nodad
		-n noc address add 2001:db8:1::2/64 dev s1 nodad`) {
		ip(line)
	}
	const loose = "cd /proc/sys/net/ipv4/conf/all; echo 2 >rp_filter; echo 1 >arp_ignore; echo 2 >arp_announce"
	output("", "sh", "-c", loose)
	inside("noc", "sh", "-c", loose)
	// The manager's firewall lets in only answers from the address that was asked.
	inside("noc", "nft", `add table inet f; add chain inet f in { type filter hook input priority 0; };
		add rule inet f in ip saddr 198.18.1.1 udp sport 161 drop; add rule inet f in ip6 saddr 2001:db8:1::1 udp sport 161 drop`)
	prepare(t, setup{}, func(s *site) {
		s.serveWithPeers(setup{top: `snmp: {listen: "0.0.0.0:161", community: example-community}` + "\n"})
		for from, agent := range map[string]string{"203.0.113.9": "198.18.0.1", "[2001:db8:9::9]": "udp6:[2001:db8::1]"} {
			get := "netns exec noc snmpget -r5 -t2 " + asV2c + " --clientaddr=" + from + " " + agent + " 1.3.6.1.2.1.1.1.0"
			out, _ := manager{dir: t.TempDir()}.command("ip", strings.Fields(get)...).CombinedOutput()
			contains(string(out), "Trunkgate")
		}
	})
}

func TestAManagerGoesOnPollingTheVirtualAddressAcrossTakeovers(t *testing.T) {
	needTool(t, "snmpdelta")
	runRack(t, rackSetup{unstarted: true}, func(r *rack) {
		r.more = `snmp: {listen: "0.0.0.0:161", ` + snmpUser + "}\n"
		r.startAll()
		r.addGroup(local) // which replicated writes to
		first, second := r.settle()
		noc := manager{t.TempDir(), r.virtual().String()}
		const engineID, engineBoots = "1.3.6.1.6.3.10.2.1.1.0", "1.3.6.1.6.3.10.2.1.2.0"
		contains(noc.run("snmpget", asV3, engineID), "80 00 7E D9 01 C6 12 00 0A")
		contains(noc.run("snmpget", asV3+" -e "+first.status().EngineID, "1.3.6.1.2.1.1.1.0"), "Trunkgate")

		// snmpdelta keeps one session, and prints by how much the count of boots has grown.
		poll, out := noc.command("snmpdelta", strings.Fields(asV3+" -r60 -t0.5 -On "+noc.agent+" "+engineBoots)...), &logBuffer{}
		poll.Stdout, poll.Stderr = out, out
		check(poll.Start())
		t.Cleanup(func() { _ = poll.Process.Kill(); _ = poll.Wait() })
		grown := regexp.MustCompile(`sec: [1-9]`)
		r.awaitText(out, "sec: 0")
		r.replicated()
		first.kill()
		r.awaitActive(second)
		r.until("the manager to see the takeover", func() bool { return len(grown.FindAllString(out.String(), -1)) >= 1 })
		first.launch()
		r.settle()
		second.kill()
		r.awaitActive(first)
		r.until("the manager to see the next", func() bool { return len(grown.FindAllString(out.String(), -1)) >= 2 })
	})
}
