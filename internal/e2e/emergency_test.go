package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

const (
	preEmptedCause = 0x30
	emergencyItems = "Ptt-Extension: pttCall;CallType=3;PrioAttribute=1;pttRequest\n"
)

var help = sim.CallOptions{Emergency: true, Talk: true}

// inviteWith returns the next INVITE that holds a text, passing over repeats of others.
func (w *wire) inviteWith(text string) string {
	for {
		if invite := w.expect("INVITE "); strings.Contains(invite, text) {
			return invite
		}
	}
}

func TestNoCallWaitsForACoreThatOnlySaysTrying(t *testing.T) {
	run(t, setup{core: "profile: {t1: 100ms}"}, func(s *site) {
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1)}
		s.core.Behave(sim.Behaviour{AnswerDelay: time.Hour})
		calls := s.call(shared, sim.CallOptions{Talk: true}, terminals...)
		s.speak(calls[0], calls[1])

		// The invitation that is stuck makes way for one that says what the call has become.
		s.core.Behave(sim.Behaviour{})
		alarm := s.call(shared, help, terminals[1])[0]
		equal(s.radios().Info().Priority, 15)
		check(s.radios().Holder(s.ctx, isi(1)))
		s.speak(alarm, calls[0])
	})
}

func TestAnEmergencyIsHeardThoughTheCoreIgnoresTheFloor(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.core.Behave(sim.Behaviour{IgnoreFloor: true})
		calls := s.call(shared, help, s.terminal(0), s.terminal(1))
		s.speak(calls[0], calls[1], s.radios())
		s.speak(s.grant(calls[1]), calls[0])
	})
}

func TestAnEmergencyPreEmptsACallThatItCannotJoin(t *testing.T) {
	for _, encrypted := range []bool{false, true} {
		t.Run(fmt.Sprint("encrypted=", encrypted), func(t *testing.T) {
			run(t, setup{}, func(s *site) {
				first, second := s.terminal(0), s.terminal(1)
				calls, radios := s.call(shared, sim.CallOptions{Encrypted: !encrypted}, first, second), s.radios()
				equal(refusal(second.Call(s.ctx, shared, sim.CallOptions{Encrypted: encrypted})), refused(488, 0x45))

				alarm := s.call(shared, sim.CallOptions{Emergency: true, Talk: true, Encrypted: encrypted}, second)[0]
				equal(must(calls[0].Ended(s.ctx)), preEmptedCause)
				equal(must(radios.Ended(s.ctx)), preEmptedCause)
				equal(s.radios().Info().Encrypted, encrypted)
				member := must(first.Joined(s.ctx, shared))
				s.speak(alarm, member, s.radios())

				s.radioCall(15, profile.CallInfo{Floor: true, Encrypted: !encrypted})
				equal(must(member.Ended(s.ctx)), preEmptedCause)
				s.sees(must(first.Joined(s.ctx, shared)), radio)
			})
		})
	}
}

func TestAnEmergencyBringsItsOwnCodec(t *testing.T) {
	run(t, setup{}, func(s *site) {
		codecs := func(list ...media.Codec) option { return func(c *sim.TerminalConfig) { c.Codecs = list } }
		member := s.terminal(0, codecs(media.NVOC, media.PCMA))
		ordinary := s.call(local, sim.CallOptions{}, member)[0]
		alarm := s.call(local, help, s.terminal(1, codecs(media.PCMA)))[0]
		equal(must(ordinary.Ended(s.ctx)), preEmptedCause)
		listener, words := must(member.Joined(s.ctx, local)), sim.Speech(media.PCMA, 100*ms, 1)
		must(alarm.Talk(s.ctx, words))
		s.heard(words, listener)
	})
}

func TestAMemberWhoIsBusyIsFreedForAnEmergency(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, caller := s.rawTerminal(coreless), s.terminal(0)
		s.call(local, sim.CallOptions{}, caller)
		s.pickUp(w, w.inviteWith("PrioAttribute=0"))
		w.expect("ACK ")

		s.call(shared, help, caller)
		refusedInvite := w.inviteWith("PrioAttribute=1")
		w.reply(refusedInvite, "486 Busy Here", "\n")
		bye := w.expect("BYE ")
		contains(bye, "pttRelease;Cause=48\r\n", "From: <sip:"+local)
		w.reply(bye, "200 OK", "\n")
		again := w.inviteWith("PrioAttribute=1")
		for again == refusedInvite {
			again = w.inviteWith("PrioAttribute=1")
		}
		s.pickUp(w, again)
		s.eventually("the member to be in the emergency", func(admin.Status) bool { return len(s.liveCall(shared).Legs) == 3 })
	})
}

func TestThoseInACallAreToldThatItHasBecomeAnEmergency(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, caller := s.rawTerminal(coreless), s.terminal(0)
		s.call(local, sim.CallOptions{}, caller)
		first := w.inviteWith("PrioAttribute=0")
		s.pickUp(w, first)
		w.expect("ACK ")

		s.call(local, help, caller)
		news := w.inviteWith("PrioAttribute=1")
		contains(news, "Call-ID: "+header(first, "Call-ID"), ";tag=far", ";Priority=0;", ";CallerMDN="+mdn(0))
		equal(portIn(news, `m=audio (\d+)`), portIn(first, `m=audio (\d+)`))
		w.reply(news, "491 Request Pending", "\n")
		w.reply(w.inviteWith("CSeq: 3 "), "481 Call Does Not Exist", "\n")
		afresh := w.inviteWith("CSeq: 1 ")
		for afresh == first {
			afresh = w.inviteWith("CSeq: 1 ")
		}
		contains(afresh, "PrioAttribute=1")
	})
}

func TestATerminalCallsForHelpWithinItsDialogOrOverIt(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, member := s.rawTerminal(coreless), s.terminal(0)
		floor := s.wire(netip.AddrPort{})
		sdp := offer("127.0.0.1", floor, floor)
		call := func(group, id string, seq int, items string) string {
			w.request("INVITE", coreless, group, id, seq, items+sdp)
			answer := w.accepted(seq)
			w.request("ACK", coreless, group, id, seq, "\n")
			return answer
		}
		// It has forgotten the call in which it is alone, and uses the same Call-ID again.
		member.AnswerWith(603, 0)
		call(local, "a", 1, "")
		contains(call(local, "a", 2, emergencyItems), "PrioAttribute=1")
		equal(s.liveCall(local).Emergency, true)

		member.AnswerWith(200, 0)
		answer := call(shared, "b", 3, "")
		listener := must(member.Joined(s.ctx, shared))
		w.send("INVITE sip:%s@127.0.0.1 SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.141;branch=z9hG4bK4\nFrom: %s\nTo: %s\nCall-ID: b\nCSeq: 4 INVITE\n%s",
			shared, header(answer, "From"), header(answer, "To"), emergencyItems+sdp)
		s.sees(listener, coreless)
		equal(s.liveCall(shared).Emergency, true)
	})
}

func TestAnEmergencyIsNotEndedByAnothersReleaseOrByAFailingCore(t *testing.T) {
	run(t, setup{}, func(s *site) {
		first, second := s.terminal(0), s.terminal(1)
		earlier := s.call(shared, help, first, second)
		check(earlier[0].LetGo(s.ctx))
		s.next(earlier[0], tbcp.Idle)
		later := s.call(shared, help, second)[0]
		check(earlier[0].Release(s.ctx))

		s.radios().Release(0x03)
		equal(s.radios().Info().Priority, 15)
		s.radios().Release(0x25)
		equal(must(later.Ended(s.ctx)), 0x25)
	})
}

func TestATerminalsReleaseDoesNotEndARadiosEmergency(t *testing.T) {
	run(t, setup{}, func(s *site) {
		first, second := s.terminal(0), s.terminal(1)
		radios := s.radioCall(15, profile.CallInfo{})
		listener := must(second.Joined(s.ctx, shared))
		check(s.call(shared, sim.CallOptions{Emergency: true}, first)[0].Release(s.ctx))
		s.speak(s.grant(listener), radios)
	})
}

func TestABroadcastDoesNotBecomeAPlainJoin(t *testing.T) {
	run(t, setup{}, func(s *site) {
		first, chief := s.terminal(0), s.terminal(1)
		ordinary := s.call(shared, sim.CallOptions{}, first, chief)[0]
		equal(refusal(chief.Call(s.ctx, shared, sim.CallOptions{Broadcast: true})), refused(488, 0x45))

		s.setUser(1, gateway.UserEdit{Priority: new(13)})
		s.call(shared, sim.CallOptions{Broadcast: true, PreEmptive: true}, chief)
		equal(must(ordinary.Ended(s.ctx)), preEmptedCause)
		listener := must(first.Joined(s.ctx, shared))
		equal(s.press(listener).DenyReason, tbcp.DenyListenOnly)

		s.radioCall(8, profile.CallInfo{Broadcast: true})
		equal(must(listener.Ended(s.ctx)), preEmptedCause)
		equal(must(first.Joined(s.ctx, shared)).Extension().Get("CallerMDN"), radio)
	})
}

func TestAnInviteWithoutAnOfferIsMadeOne(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, member, voice := s.rawTerminal(coreless), s.terminal(0), s.wire(netip.AddrPort{})
		w.request("INVITE", coreless, local, "c", 1, "Ptt-Extension: pttCall;CallType=3\n\n")
		contains(w.accepted(1), "a=rtpmap:100 NVOC/8000", "udp TBCP")
		w.request("ACK", coreless, local, "c", 1, offer("127.0.0.1", voice, s.wire(netip.AddrPort{})))
		must(s.grant(must(member.Joined(s.ctx, local))).Talk(s.ctx, []byte("frame!")))
		equal(voice.expect("\x80")[12:], "frame!")
	})
}
