package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

// A wireCall is a call that a literal terminal or trunk has made.
type wireCall struct {
	w, voice, control *wire
	answer            string
	seq               int
}

func (s *site) wireCall(w *wire, from, group string, seq int, items string) *wireCall {
	c := &wireCall{w: w, voice: s.wire(netip.AddrPort{}), control: s.wire(netip.AddrPort{}), seq: seq}
	w.request("INVITE", from, group, "call"+from, seq, items+c.sdp())
	c.answer = w.accepted(seq)
	c.within("ACK", "\n")
	return c
}

func (c *wireCall) sdp() string { return offer("127.0.0.1", c.voice, c.control) }

func (c *wireCall) within(method, rest string) {
	if method != "ACK" {
		c.seq++
	}
	c.w.send("%s sip:x@127.0.0.1 SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.141;branch=z9hG4bK%[1]s%d\nFrom: %s\nTo: %s\n"+
		"Call-ID: %s\nCSeq: %[2]d %[1]s\n%[6]s",
		method, c.seq, header(c.answer, "From"), header(c.answer, "To"), header(c.answer, "Call-ID"), rest)
}

func (c *wireCall) reinvite(items string) {
	c.within("INVITE", items+c.sdp())
	c.w.accepted(c.seq)
	c.within("ACK", "\n")
}

func callItems(items string) string { return "Ptt-Extension: pttCall;CallType=3;" + items + "\n" }

func TestATalkerWhoDeclaresInMidBurstIsNotPreEmpted(t *testing.T) {
	run(t, setup{}, func(s *site) {
		chief := s.terminal(0)
		s.setUser(0, gateway.UserEdit{Priority: new(14)})
		c := s.wireCall(s.rawTerminal(coreless), coreless, local, 1, callItems("pttRequest"))
		listener := must(chief.Joined(s.ctx, local))
		c.reinvite(callItems("PrioAttribute=1"))
		equal(s.press(listener).Type == tbcp.Granted, false)
	})
}

func TestACallForHelpWithinTheDialogChangesTheEncryption(t *testing.T) {
	for before := range 2 {
		t.Run(fmt.Sprint(before), func(t *testing.T) {
			run(t, setup{}, func(s *site) {
				member := s.terminal(0)
				c := s.wireCall(s.rawTerminal(coreless), coreless, shared, 1, callItems(fmt.Sprint("e2ee=", before)))
				earlier, radios := must(member.Joined(s.ctx, shared)), s.radios()
				c.reinvite(callItems(fmt.Sprint("PrioAttribute=1;pttRequest;e2ee=", 1-before)))
				equal(must(earlier.Ended(s.ctx)), preEmptedCause)
				equal(must(radios.Ended(s.ctx)), preEmptedCause)
				equal(must(member.Joined(s.ctx, shared)).Extension().Get("e2ee"), fmt.Sprint(1-before))
				equal(s.radios().Info().Encrypted, before == 0)
				c.control.expect("\x81")
			})
		})
	}
}

func TestTheNextCallForHelpBringsBackThoseWhoLeftButARefreshDoesNot(t *testing.T) {
	run(t, setup{}, func(s *site) {
		member := s.terminal(0)
		c := s.wireCall(s.rawTerminal(coreless), coreless, local, 1, emergencyItems)
		check(must(member.Joined(s.ctx, local)).Exit(s.ctx))
		c.reinvite(callItems("PrioAttribute=1;CallerMDN=" + coreless))
		equal(len(s.liveCall(local).Legs), 1)
		c.reinvite(emergencyItems)
		must(member.Joined(s.ctx, local))
	})
}

func TestACallForHelpThatCrossesOursCountsAndOursIsTriedAgain(t *testing.T) {
	run(t, setup{}, func(s *site) {
		other := s.terminal(0)
		c := s.wireCall(s.rawTerminal(coreless), coreless, local, 1, "")
		s.call(local, sim.CallOptions{Emergency: true}, other)
		first := c.w.inviteWith("CallerMDN=" + mdn(0))
		c.w.reply(first, "500 Server Internal Error", "\n")
		for c.w.inviteWith("CallerMDN="+mdn(0)) == first {
			continue
		}
		c.within("INVITE", emergencyItems+c.sdp())
		c.w.expect("SIP/2.0 491")
		c.control.expect("\x81")
	})
}

func TestOneUserOfATrunkCannotEndAnothersEmergency(t *testing.T) {
	withPoCCore(t, func(s *site, poc *wire, terminal *sim.Terminal) {
		s.wireCall(poc, mdn(0), local, 1, emergencyItems)
		must(terminal.Joined(s.ctx, local))
		id := s.liveCall(local).ID
		s.wireCall(poc, mdn(1), local, 5, "").within("BYE", "Ptt-Extension: pttRelease;Cause=0\n\n")
		contains(poc.inviteWith("PrioAttribute=1"), "CallerMDN="+mdn(0))
		equal(s.liveCall(local).ID, id)
	})
}

func TestOnlyAHomesDeliberateReleaseEndsAnEmergency(t *testing.T) {
	for _, cause := range []int{0x44, 0x09} {
		t.Run(fmt.Sprint(cause), func(t *testing.T) {
			run(t, setup{}, func(s *site) {
				calls := s.call(shared, help, s.terminal(0), s.terminal(1))
				s.radios().Release(cause)
				equal(s.radios().Info().Priority, 15)
				s.speak(calls[0], calls[1])
			})
		})
	}
}

func TestASecondRadioIsNamedAndOutlastsItsCoresFault(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w := s.rawTerminal(coreless)
		s.radioCall(15, profile.CallInfo{})
		s.pickUp(w, w.inviteWith("CallerMDN="+radio))
		w.expect("ACK ")
		id := s.liveCall(shared).ID
		second := must(s.core.Call(s.ctx, sharedAddress, sim.RadioCallInfo{Caller: isi(9), Priority: 15}))
		s.pickUp(w, w.inviteWith("CallerMDN="+mdn(9)))
		second.Release(0x03)
		equal(s.radios().Info().Priority, 15)
		equal(s.liveCall(shared).ID, id)
	})
}

func TestACoreThatFailsTheNewsOfAnEmergencyIsToldAgain(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w, radios := s.rawTerminal(coreless), s.wire(netip.AddrPort{})
		core.send("I g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:-\nQ:1 I\nv:escc;b=k1\nc:a/s\n\no=127.0.0.1\nm=%d 100 NVOC\n",
			radios.address.Port())
		core.send("A s:gw.pdt.cn\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:1 A\nv:escc;b=k2\n\n", header(core.finalAnswer("a1", 1), "t"))
		w.reply(w.expect("INVITE "), "603 Decline", "\n")
		s.wireCall(w, coreless, shared, 1, "").reinvite(emergencyItems)
		first := core.expect("I ")
		core.reply(first, "500", "\n")
		again := first
		for again == first {
			again = core.expect("I ")
		}
		equal(header(again, "p"), "15")
	})
}

func TestVoiceIsMarkedAsAnEmergencyFromMidBurst(t *testing.T) {
	run(t, setup{}, func(s *site) {
		c := s.wireCall(s.rawTerminal(coreless), coreless, shared, 1, callItems("pttRequest"))
		radios := s.radios()
		c.control.expect("\x81")
		c.reinvite(callItems("PrioAttribute=1"))
		equal(s.liveCall(shared).Emergency, true)
		c.voice.peer = portIn(c.answer, `m=audio (\d+)`)
		for n := range 3 {
			c.voice.sendRaw(octets(fmt.Sprintf("8064%04x %08x 00000009", n, 160*n)) + "mayday")
		}
		packet := s.heard([]byte(strings.Repeat("mayday", 3)), radios)[0]
		lc, _ := new(profile.Default()).Extension().DecodeLC(&packet.Header)
		equal(lc.Emergency, true)
	})
}

// After a restart, too, each terminal is told of the emergency while those on TCP have no connection.
func TestATerminalWithoutItsConnectionStaysInAnEmergencyAndLearnsOfItsEnd(t *testing.T) {
	run(t, setup{}, func(s *site) {
		absent, caller := s.terminal(0, func(c *sim.TerminalConfig) { c.Transport = "TCP" }), s.terminal(1)
		listener := s.call(local, sim.CallOptions{}, caller, absent)[1]
		check(absent.Reconnect(s.ctx))
		s.eventually("the closing to be seen", func(admin.Status) bool {
			return slices.ContainsFunc(s.registrations(), func(r admin.Registration) bool { return r.Address.Port() == 0 })
		})
		alarm := s.call(local, help, caller)[0]
		s.speak(alarm, listener)
		check(alarm.Release(s.ctx))
		must(absent.Register(s.ctx))
		equal(must(listener.Ended(s.ctx)), 0x24)
	})
}

func TestMissedHeartbeatsDoNotCutOffAnEmergencysTalker(t *testing.T) {
	run(t, setup{epoc: "heartbeat: 1s"}, func(s *site) {
		witness := s.terminal(0)
		w := s.rawTerminal(coreless)
		s.wireCall(w, coreless, local, 1, emergencyItems)
		w.request("OPTIONS", coreless, local, "beat", 7, "Ptt-Extension: pttHeartBeat\n\n")
		w.accepted(7)
		must(witness.Heartbeat(s.ctx))
		s.eventually("the other silent terminal to lapse", func(admin.Status) bool { return len(s.registrations()) < 2 })
		equal(len(s.liveCall(local).Legs), 1)
	})
}

// pickUp accepts an invitation with other ports for its media, so that none of that reaches the wire.
func (s *site) pickUp(w *wire, invite string) {
	w.reply(invite, "200 OK", offer("127.0.0.1", s.wire(netip.AddrPort{}), s.wire(netip.AddrPort{})))
}
