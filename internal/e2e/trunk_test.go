package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

// withPoCCore runs a test with a literal PoC server that has registered users 0
// to 2 of the 0 to 3 that it may, and with terminal 5 beside it.
func withPoCCore(t *testing.T, test func(s *site, poc *wire, terminal *sim.Terminal)) {
	prepare(t, setup{}, func(s *site) {
		poc := s.wire(netip.AddrPort{})
		s.start(setup{epoc: fmt.Sprintf(`trunks: [{name: poc, address: "%s", numbers: [32820200-32820202, 32820203]}]`, poc.address)})
		poc.peer = s.address("epoc.listen")
		for n := range 3 {
			s.provision(n)
			poc.register(mdn(n), registerExtension)
			challenge := poc.expect("SIP/2.0 401")
			poc.register(mdn(n), registerExtension+"MSAuthCode="+sim.NewVector(key(n), find(challenge, `Rand=(\w+)`), find(challenge, `SEQL=(\w+)`)).MSAuthCode)
			poc.expect("SIP/2.0 200")
		}
		s.provision(3)
		test(s, poc, s.terminal(5))
	})
}

// naming returns a Request, or a Taken, whose item 1 names user n.
func naming(kind tbcp.Type, n int) string {
	if kind == tbcp.Taken {
		return octets("82cc0007 11111111 506f4331 11111111 010e") + "sip:" + mdn(n) + "@x"
	}
	return octets("80cc0006 11111111 506f4331 010e") + "sip:" + mdn(n) + "@x"
}

func TestAPoCCoreHasOneLegAndNamesItsTalkers(t *testing.T) {
	withPoCCore(t, func(s *site, poc *wire, terminal *sim.Terminal) {
		radios := s.radioCall(8, profile.CallInfo{})
		invite, call := poc.expect("INVITE sip:"+shared+"@"), must(terminal.Joined(s.ctx, shared))
		voice, control := s.wire(portIn(invite, `m=audio (\d+)`)), s.wire(portIn(invite, `m=application (\d+)`))
		poc.reply(invite, "200", offer("127.0.0.1", voice, control))
		poc.expect("ACK")
		control.sendRaw(octets("80cc0002 11111111 506f4331")) // nobody is named yet
		equal(control.expect("\x83")[12], 5)
		equal(len(s.liveCall(shared).Legs), 3)

		sequence := 0
		talks := func(n int) {
			control.expect("\x81")
			for range 3 {
				sequence++
				voice.sendRaw(octets(fmt.Sprintf("8064%04x %08x 00000009", sequence, 160*sequence)) + "frame!")
			}
			equal(s.heard([]byte("frame!frame!frame!"), call, radios)[0].Source, isi(n))
			s.sees(call, mdn(n))
		}
		control.sendRaw(naming(tbcp.Request, 0))
		talks(0)
		control.sendRaw(naming(tbcp.Taken, 1)) // it hands over among its own
		talks(1)
		control.sendRaw(octets("85cc0002 11111111 506f4331"))
		check(radios.Holder(s.ctx, 0))
		poc.send("INFO sip:%s@x SIP/2.0\nVia: SIP/2.0/UDP x;branch=z9hG4bK1\nFrom: %s;tag=far\nTo: %s\nCall-ID: %s\nCSeq: 1 INFO\nPtt-Extension: pttRequest;CallerMDN=%s\n\n",
			shared, header(invite, "To"), header(invite, "From"), header(invite, "Call-ID"), mdn(2))
		poc.expect("SIP/2.0 200")
		talks(2)

		for _, n := range []int{3, 5} { // not registered; not its own
			control.sendRaw(naming(tbcp.Request, n))
			equal(control.expect("\x83")[12], 5)
		}
		check(s.core.Order(s.ctx, isi(2), "ds")) // the talker goes, and the leg stays for the others
		control.expect("\x86")
		check(radios.Holder(s.ctx, 0))
		must(s.grant(call).Talk(s.ctx, []byte("answer")))
		contains(control.expect("\x82"), "sip:"+mdn(5)+"@")
		equal(voice.expect("\x80")[12:], "answer")
		voice.expectNo("\x80")
		poc.expectNo("INVITE")

		s.setUser(0, gateway.UserEdit{Groups: &[]string{}})
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/registrations/"+mdn(1), admin.None{}))
		poc.expect("BYE")
	})
}

func TestAPoCCoreCallsAndWritesOnlyForItsOwnNumbers(t *testing.T) {
	withPoCCore(t, func(s *site, poc *wire, terminal *sim.Terminal) {
		poc.register(mdn(5), registerExtension)
		contains(poc.expect("SIP/2.0 403"), "Cause=15")
		sdp := offer("127.0.0.1", poc, poc)
		poc.request("INVITE", "poc", shared, "a", 1, "Ptt-Extension: pttCall;CallerMDN="+mdn(5)+"\n"+sdp)
		poc.expect("SIP/2.0 403")
		poc.request("OPTIONS", "poc", "", "h", 1, "\n")
		poc.expect("SIP/2.0 200")

		poc.write("poc", radio, "pttMessage;CallerMDN="+mdn(2), unicode16, fireUTF16)
		equal(must(s.core.Read(s.ctx)), sim.Text{From: "1048579", Text: "火警"})
		poc.expect("SIP/2.0 200")

		poc.request("INVITE", "poc", shared, "b", 1, callExtension+"P-Asserted-Identity: <tel:"+mdn(1)+">\n"+offer("127.0.0.1", s.wire(poc.peer), s.wire(poc.peer)))
		contains(poc.expect("SIP/2.0 200"), "pttAccept")
		poc.request("ACK", "poc", shared, "b", 1, "\n")
		call := must(terminal.Joined(s.ctx, shared))
		equal(s.radios().Info().Caller, isi(1))
		s.sees(call, mdn(1))
		poc.expectNo("INVITE")
		poc.request("BYE", "poc", shared, "b", 2, "Ptt-Extension: pttRelease;Cause=36\n\n")
		equal(must(call.Ended(s.ctx)), 36)
		equal(s.registrations()[0].Trunk, "poc")
	})
}
