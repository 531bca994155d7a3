package e2e

import (
	"fmt"
	"net/netip"
	"testing"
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
		owner.within(answer, "ACK", 1)

		neighbour.number = coreless
		for _, impostor := range []*phone{
			neighbour,
			behind(proxy, coreless, "127.0.0.8:5060", ""),
			behind(proxy, coreless, "127.0.0.8:5060", ";received=127.0.0.7;rport=4000"),
			behind(proxy, coreless, "127.0.0.8:5060", "\nVia: SIP/2.0/UDP 192.0.2.7:5060;received=127.0.0.7;rport=4000"),
			{proxy, coreless, "SIP/2.0/UDP " + proxy.address.String(), ""},
		} {
			contains(impostor.ask("MESSAGE", "sip:"+mdn(0)+"@x", hello), "SIP/2.0 403")
			contains(impostor.within(answer, "BYE", 2), "SIP/2.0 4")
		}
		equal(s.status().Calls, 1)
		contains(owner.ask("MESSAGE", "sip:"+mdn(0)+"@x", hello), "SIP/2.0 200")
		contains(owner.within(answer, "BYE", 2), "SIP/2.0 200")
	})
}
