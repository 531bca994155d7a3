package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

// behind returns a phone whose messages come as a proxy would pass them on.
func behind(proxy *wire, number, sentBy, stamps string) *phone {
	via := "SIP/2.0/UDP " + proxy.address.String() + "\nVia: SIP/2.0/UDP " + sentBy + stamps
	return &phone{proxy, number, via, "<sip:" + number + "@" + sentBy + ">"}
}

func proxySetup(proxy *wire) setup {
	return setup{epoc: fmt.Sprintf(`proxies: [{address: "%s"}]`, proxy.address)}
}

func TestAProxyThatIsNotNamedIsRefusedWithAReason(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		p := behind(s.wire(s.address("epoc.listen")), coreless, "127.0.0.7:5060", "")
		contains(p.logIn("", ""), "SIP/2.0 403", "Cause=15", "epoc.proxies")
		equal(s.status().Counters["epoc_refused_proxy"], 1)
	})
}

func TestNobodyBehindAProxyActsInAnothersName(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		proxy := s.wireAt("127.0.0.3", netip.AddrPort{})
		s.start(proxySetup(proxy))
		proxy.peer = s.address("epoc.listen")
		s.terminal(0)
		s.addUser(coreless, editOfLocalUser())
		s.addUser("50020201", editOfLocalUser())
		owner := behind(proxy, coreless, "192.0.2.7:5060", ";received=127.0.0.7;rport=4000").loggedIn("1")
		neighbour := behind(proxy, "50020201", "192.0.2.7:5060", ";received=127.0.0.7;rport=4001").loggedIn("2")
		answer := owner.ask("INVITE", "sip:"+local+"@x", callExtension+offer("192.0.2.7", proxy, proxy))
		contains(answer, "SIP/2.0 200")
		owner.within(answer, "ACK", 1, "\n")

		neighbour.number = coreless
		for _, impostor := range []*phone{
			neighbour,
			behind(proxy, coreless, "127.0.0.8:5060", ""),
			behind(proxy, coreless, "127.0.0.8:5060", ";received=127.0.0.7;rport=4000"),
			behind(proxy, coreless, "127.0.0.8:5060", "\nVia: SIP/2.0/UDP 192.0.2.7:5060;received=127.0.0.7;rport=4000"),
			{proxy, coreless, "SIP/2.0/UDP " + proxy.address.String(), ""},
		} {
			contains(impostor.ask("MESSAGE", "sip:"+mdn(0)+"@x", hello), "SIP/2.0 403")
			contains(impostor.within(answer, "BYE", 2, "\n"), "SIP/2.0 4")
		}
		equal(s.status().Calls, 1)
		contains(owner.ask("MESSAGE", "sip:"+mdn(0)+"@x", hello), "SIP/2.0 200")
		contains(owner.within(answer, "BYE", 2, "\n"), "SIP/2.0 200")
	})
}

func TestTerminalsBehindAProxyAndItsMediaRelayOutliveACrash(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		proxy := s.wireAt("127.0.0.3", netip.AddrPort{})
		s.client.DataDir = t.TempDir()
		b, text := &box{site: s, configPath: t.TempDir() + "/trunkgate.yaml"}, proxySetup(proxy).text(s.client.DataDir, s.core)
		check(os.WriteFile(b.configPath, []byte(text), 0o600))
		b.serve()
		t.Cleanup(func() { _ = b.signal(syscall.SIGKILL) })
		proxy.peer = s.address("epoc.listen")
		s.addGroup(shared)
		s.addGroup(local)
		talker := s.terminal(0)

		numbers := []string{coreless, "50020201"}
		path := func(number string) string { return "<sip:" + number + "@" + proxy.address.String() + ";lr>" }
		for i, number := range numbers {
			s.addUser(number, editOfLocalUser())
			p := behind(proxy, number, "192.0.2.7:5060", fmt.Sprint(";received=127.0.0.7;rport=", 4000+i))
			headers := "Require: path\nPath: " + path(number) + "\n"
			contains(p.logIn(headers, headers), "SIP/2.0 200", "Path: "+path(number))
		}
		call := s.call(local, sim.CallOptions{}, talker)[0]
		var ears []*wire
		for _, number := range numbers {
			invite := proxy.expect("INVITE sip:" + number + "@192.0.2.7:5060 ")
			equal(header(invite, "Route"), path(number))
			relay := s.wireAt("127.0.0.9", portIn(invite, `m=audio (\d+)`))
			route := "<sip:dialog@" + proxy.address.String() + ";lr>"
			contact := "\nContact: <sip:" + number + "@192.0.2.7>\n"
			proxy.reply(invite, "200", "Record-Route: "+route+contact+offer("127.0.0.9", relay, s.wireAt("127.0.0.9", proxy.peer)))
			equal(header(proxy.expect("ACK sip:"+number), "Route"), route)
			ears = append(ears, relay)
		}
		hear := func(words string) {
			must(call.Talk(s.ctx, []byte(words)))
			for _, ear := range ears {
				equal(ear.expect("\x80")[12:], words)
			}
		}
		s.grant(call)
		hear("before")

		// The first write may pass the live state on its way to the store, but the second cannot.
		s.addGroup("50020901")
		s.addGroup("50020902")
		_ = b.signal(syscall.SIGKILL)
		text = strings.Replace(text, `epoc: {listen: "127.0.0.1:0"`, fmt.Sprintf(`epoc: {listen: "%s"`, proxy.peer), 1)
		check(os.WriteFile(b.configPath, []byte(text), 0o600))
		b.serve()
		s.grant(call)
		hear("after!")
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/registrations/"+coreless, admin.None{}))
		contains(header(proxy.expect("BYE sip:"+coreless), "Route"), "sip:dialog@")
		equal(header(proxy.expect("PUBLISH sip:"+coreless), "Route"), path(coreless))
	})
}
