package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/sim"
)

func TestAnEmergencyOutlivesANewPortAndANewAddress(t *testing.T) {
	run(t, setup{}, func(s *site) {
		member := s.terminal(0)
		s.addUser(coreless, editOfLocalUser())
		p := s.phone("127.0.0.2").loggedIn("1")
		voice, control := s.wireAt("127.0.0.2", netip.AddrPort{}), s.wireAt("127.0.0.2", netip.AddrPort{})
		const emergency = "Ptt-Extension: pttCall;CallType=3;PrioAttribute=1;pttRequest\n"
		answer := p.ask("INVITE", "sip:"+local+"@x", emergency+offer("127.0.0.2", voice, control))
		p.within(answer, "ACK", 1)
		listener, id := must(member.Joined(s.ctx, local)), s.liveCall(local).ID

		// At the last of these the listener has the caller's media port already.
		for i, host := range []string{"127.0.0.2", "127.0.0.4", "127.0.0.1"} {
			p = s.phone(host)
			contains(p.within(answer, "UPDATE", 2+i), "SIP/2.0 403", "Cause=26")
			p.loggedIn("1")
			p.reply(p.expect("OPTIONS sip:"+coreless+"@"+p.address.String()), "200", "\n")
			ours := answer
			if host != voice.address.Addr().String() {
				voice, control = s.wireAt(host, netip.AddrPort{}), s.wireAt(host, netip.AddrPort{})
				ours = p.expect("INVITE")
				p.reply(ours, "200", offer(host, voice, control))
				p.expect("ACK")
			}
			voice.peer = portIn(ours, `m=audio (\d+)`)
			for n := 3 * i; n < 3*i+3; n++ {
				voice.sendRaw(octets(fmt.Sprintf("8064%04x %08x 00000009", n, 160*n)) + "mayday")
			}
			s.heard([]byte("maydaymaydaymayday"), listener)
			equal(s.liveCall(local).ID, id)
		}
		contains(p.within(answer, "BYE", 9), "SIP/2.0 200")
		must(listener.Ended(s.ctx))
	})
}

func TestACallOutlivesItsCallersConnection(t *testing.T) {
	run(t, setup{epoc: `tls_listen: "127.0.0.1:0"`}, func(s *site) {
		listener := s.terminal(0)
		for i, transport := range []string{"TCP", "TLS"} {
			caller := s.terminal(1+i, func(c *sim.TerminalConfig) {
				c.Transport = transport
				if transport == "TLS" {
					c.Server, c.TLS = s.address("epoc.tls_listen"), s.trust()
				}
			})
			calls := s.call(local, sim.CallOptions{Emergency: true, Talk: true}, caller, listener)
			check(caller.Reconnect(s.ctx)) // which closes the old one
			s.eventually("the closing to be seen", func(admin.Status) bool {
				return slices.ContainsFunc(s.registrations(), func(r admin.Registration) bool { return r.Address.Port() == 0 })
			})
			s.speak(calls[0], calls[1])
			equal(refusal(caller.Heartbeat(s.ctx)), refused(403, 0x1A))
			must(caller.Register(s.ctx))
			s.speak(s.grant(calls[1]), calls[0])
			check(calls[0].Release(s.ctx))
			must(calls[1].Ended(s.ctx))
			check(caller.Deregister(s.ctx))
		}
	})
}

func TestASilentTrunkRaisesAnAlarmAndIsInvitedAgainWhenItAnswers(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		poc := s.wire(netip.AddrPort{})
		s.start(setup{epoc: fmt.Sprintf(`heartbeat: 1s, trunks: [{name: poc, address: "%s", numbers: [%s]}]`, poc.address, coreless)})
		s.addUser(coreless, editOfLocalUser())
		caller := s.terminal(0)
		poc.peer = s.address("epoc.listen")
		(&phone{poc, coreless, "SIP/2.0/UDP " + poc.address.String(), "<sip:poc@x>"}).loggedIn("1")
		answerProbe := func() { // the latest, since earlier ones have been given up
			poc.await("nothing", 20*ms)
			poc.backlog = slices.DeleteFunc(poc.backlog, func(m string) bool { return strings.HasPrefix(m, "OPTIONS") })
			poc.reply(poc.expect("OPTIONS sip:"+poc.address.String()), "405", "\n")
		}
		s.call(local, sim.CallOptions{}, caller)
		first := poc.expect("INVITE")
		poc.reply(first, "200", offer("127.0.0.1", s.wire(poc.peer), s.wire(poc.peer)))
		answerProbe()
		answerProbe()

		equal(s.alarm("trunk_down").Source, "poc")
		poc.expect("BYE")
		equal(s.status().Registrations, 2)
		s.eventually("the alarm to clear", func(admin.Status) bool {
			answerProbe()
			return !slices.ContainsFunc(s.alarms(), func(a alarm.Alarm) bool { return a.Kind == "trunk_down" })
		})
		for header(poc.expect("INVITE sip:"+local+"@"), "Call-ID") == header(first, "Call-ID") {
			continue // a repeat of the first
		}
	})
}
