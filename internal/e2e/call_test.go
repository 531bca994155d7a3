package e2e

import (
	"fmt"
	"net/netip"
	"runtime"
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

func TestATerminalAndARadioTalkBothWays(t *testing.T) {
	run(t, setup{}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0), s.terminal(1, func(c *sim.TerminalConfig) { c.PacketTime = 60 * ms }))
		radios, id := s.radios(), calls[0].Extension().Get("OnlineCallID")
		equal(calls[0].Extension().String(), "pttAccept;CallType=3;PrioAttribute=0;e2ee=0;Priority=119;OnlineCallID="+id+";InactiveTime=30;SpeakTime=30")
		equal(calls[1].Extension().String(), "pttCall;CallType=3;PrioAttribute=0;e2ee=0;Priority=119;OnlineCallID="+id+";InactiveTime=30;CallerMDN=32820200;NAME=队员0")
		equal(radios.Info(), sim.RadioCallInfo{Caller: isi(0), Priority: 8, Codec: media.NVOC, CallInfo: profile.CallInfo{Floor: true}})
		heard := s.speak(calls[0], calls[1], radios)
		equal(fmt.Sprint(heard[0].Source, len(heard[0].Payload), len(heard[2].Payload)), "1048577 18 6")
		equal(s.sees(calls[1], mdn(0)).Name, "队员0")

		check(radios.Holder(s.ctx, 0))
		equal(radios.Press(radioAddress, 8), true)
		taken, words := s.sees(calls[0], radio), s.speech(180*ms)
		must(radios.Talk(s.ctx, radioAddress, words))
		radios.LetGo()
		heard = s.heard(words, calls[1], calls[0])
		equal(fmt.Sprint(len(heard), heard[0].Marker, heard[0].SSRC, heard[0].From), fmt.Sprint(9, true, taken.TalkerSSRC, calls[0].Server().Voice))
		s.next(calls[0], tbcp.Idle)

		check(calls[0].Release(s.ctx))
		equal(must(calls[1].Ended(s.ctx)), 0x24)
		equal(must(radios.Ended(s.ctx)), 0x24)
		s.awaitNoCalls()
	})
}

func TestACallWithoutAnImplicitRequestBeginsIdle(t *testing.T) {
	run(t, setup{}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{}, s.terminal(0), s.terminal(1))
		equal(calls[0].Extension().Has("pttCall") && !s.radios().Info().Floor, true)
		s.next(calls[0], tbcp.Idle)
		s.next(calls[1], tbcp.Idle)
		equal(s.speak(s.grant(calls[1]), calls[0], s.radios())[0].Source, isi(1))
	})
}

func TestARadiosFirstWordsReachATerminalThatAnswersSlowly(t *testing.T) {
	run(t, setup{}, func(s *site) {
		terminal := s.terminal(0, behindNAT)
		terminal.AnswerWith(200, 400*ms)
		radios, words := s.radioCall(15, profile.CallInfo{Floor: true}), s.speech(240*ms)
		must(radios.Talk(s.ctx, radioAddress, words))
		radios.LetGo()
		call := must(terminal.Joined(s.ctx, shared))
		contains(call.Extension().String(), "PrioAttribute=1;", "Priority=0;", "CallerMDN="+radio)
		s.heard(words, call)
		s.sees(call, radio)
		s.next(call, tbcp.Idle)
		radios.Release(0x25)
		equal(must(call.Ended(s.ctx)), 0x25)
	})
}

func TestOtherCodecsPassBitForBit(t *testing.T) {
	for _, codec := range []media.Codec{media.PCMA, media.NVOCFEC} {
		t.Run(string(codec), func(t *testing.T) {
			run(t, setup{}, func(s *site) {
				only := func(c *sim.TerminalConfig) { c.Codecs = []media.Codec{codec} }
				calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0, only), s.terminal(1, only))
				equal(s.radios().Info().Codec, codec)
				words := sim.Speech(codec, 200*ms, 1)
				must(calls[0].Talk(s.ctx, words))
				check(calls[0].LetGo(s.ctx))
				equal(len(s.heard(words, calls[1], s.radios())), 4)
				equal(refusal(s.terminal(2).Call(s.ctx, shared, sim.CallOptions{})), refused(488, 0x44))
			})
		})
	}
}

func TestJoiningARunningCall(t *testing.T) {
	run(t, setup{}, func(s *site) {
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1), s.terminal(2)}
		s.setUser(2, gateway.UserEdit{Priority: new(13)})
		calls := s.call(shared, sim.CallOptions{}, terminals...)
		rejoin := func(n int, o sim.CallOptions) *sim.Call {
			check(calls[n].Exit(s.ctx))
			calls[n] = must(terminals[n].Call(s.ctx, shared, o))
			equal(calls[n].Extension().Get("OnlineCallID"), calls[0].Extension().Get("OnlineCallID"))
			return calls[n]
		}
		s.next(rejoin(1, sim.CallOptions{}), tbcp.Idle) // figure 21, message 6
		s.next(rejoin(1, sim.CallOptions{Talk: true}), tbcp.Granted)
		s.sees(calls[0], mdn(1))
		s.sees(rejoin(2, sim.CallOptions{}), mdn(1))
		equal(s.next(rejoin(0, sim.CallOptions{Talk: true}), tbcp.Deny).DenyReason, tbcp.DenyTaken) // figure 20, message 8
		s.sees(calls[0], mdn(1))
		s.next(rejoin(2, sim.CallOptions{Talk: true}), tbcp.Granted) // messages 10 to 13
		equal(s.next(calls[1], tbcp.Revoke).RevokeReason, tbcp.RevokePreEmpted)
		s.sees(calls[1], mdn(2))
		s.speak(calls[2], calls[0], calls[1], s.radios())
		equal(s.status().Counters["calls_started"], 1)
	})
}

func TestLateEntry(t *testing.T) {
	run(t, setup{}, func(s *site) {
		radios := s.radioCall(8, profile.CallInfo{}) // nobody is registered yet
		registering := s.terminal(0)
		first := must(registering.Joined(s.ctx, shared))

		busy := s.handset(1)
		busy.AnswerWith(486, 0)
		s.provision(1)
		must(busy.Register(s.ctx))
		s.eventually("the refusal", func(st admin.Status) bool { return st.Counters["call_invitations_failed"] == 1 })
		busy.AnswerWith(200, 0)
		must(busy.Heartbeat(s.ctx))
		second := must(busy.Joined(s.ctx, shared))

		s.setUser(1, gateway.UserEdit{Groups: &[]string{}})
		equal(must(second.Ended(s.ctx)), 0x20)
		s.setUser(1, gateway.UserEdit{Groups: &[]string{shared}})
		second = must(busy.Joined(s.ctx, shared))

		first.Forget() // it restarts, and registers from the same port
		must(registering.Register(s.ctx))
		first = must(registering.Joined(s.ctx, shared))
		s.speak(s.grant(first), second, radios)

		check(second.Exit(s.ctx)) // one who chose to leave is left alone
		must(busy.Heartbeat(s.ctx))
		equal(s.status().Legs, 2)
	})
}

func TestExitAndRelease(t *testing.T) {
	run(t, setup{}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{}, s.terminal(0), s.terminal(1), s.terminal(2), s.terminal(3))
		equal(refusal(0, calls[1].Release(s.ctx)), refused(403, 0x0F))
		check(s.grant(calls[1]).Exit(s.ctx)) // leaving frees the floor
		check(s.radios().Holder(s.ctx, 0))
		check(calls[0].Exit(s.ctx))
		s.speak(s.grant(calls[2]), calls[3], s.radios())
		s.setUser(3, gateway.UserEdit{Priority: new(14)})
		check(calls[3].Release(s.ctx))
		must(calls[2].Ended(s.ctx))
		s.awaitNoCalls()
	})
}

func TestSilenceIsNormalUntilTheInactivityTime(t *testing.T) {
	run(t, setup{floor: "end_of_media: 500ms, inactivity: 3s"}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{}, s.terminal(0), s.terminal(1))
		radios := s.radios()
		for range 3 { // longer than any timer, and one terminal never sends a packet
			time.Sleep(1200 * ms)
			s.speak(s.grant(calls[0]), calls[1], radios)
		}
		equal(must(calls[1].Ended(s.ctx)), 0x09)
		equal(must(radios.Ended(s.ctx)), 0x09)
		s.awaitNoCalls()
	})
}

func TestEmergencyAndPreEmptiveCalls(t *testing.T) {
	run(t, setup{}, func(s *site) {
		chief, crew, gone := s.terminal(0), s.terminal(1), s.terminal(2)
		equal(refusal(chief.Call(s.ctx, shared, sim.CallOptions{PreEmptive: true})), refused(403, 0xA3))
		s.setUser(0, gateway.UserEdit{Priority: new(15)})
		calls := s.call(shared, sim.CallOptions{PreEmptive: true, Talk: true}, chief, crew, gone)
		equal(calls[1].Extension().Get("PrioAttribute"), "2")
		equal(s.radios().Info().Priority, 14)
		check(calls[2].Exit(s.ctx))

		alarm := s.call(shared, sim.CallOptions{Emergency: true, Talk: true}, crew, gone)
		equal(s.next(calls[0], tbcp.Revoke).RevokeReason, tbcp.RevokePreEmpted)
		contains(alarm[1].Extension().String(), "PrioAttribute=1;", "CallerMDN="+mdn(1))
		equal(s.press(calls[0]).Type, tbcp.Deny)
		equal(refusal(0, calls[0].Release(s.ctx)), refused(403, 0x0F))
		heard := s.speak(alarm[0], calls[0], alarm[1], s.radios())
		equal(heard[0].GetExtension(2)[2], 0x80)
	})
}

func TestBroadcast(t *testing.T) {
	run(t, setup{}, func(s *site) {
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1)}
		calls := s.call(shared, sim.CallOptions{Broadcast: true, Talk: true}, terminals...)
		equal(calls[1].Extension().Get("CallAttribute") == "1" && s.radios().Info().Broadcast, true)
		equal(s.speak(calls[0], calls[1], s.radios())[0].GetExtension(2)[2], 0x08)
		equal(s.press(calls[1]).DenyReason, tbcp.DenyListenOnly)
		check(calls[0].Exit(s.ctx))
		s.awaitNoCalls()

		s.radioCall(8, profile.CallInfo{Broadcast: true})
		equal(s.press(must(terminals[0].Joined(s.ctx, shared))).DenyReason, tbcp.DenyListenOnly)
	})
}

func TestCallsThatGetNowhere(t *testing.T) {
	run(t, setup{}, func(s *site) {
		member, outsider := s.terminal(0), s.terminal(1)
		s.setUser(1, gateway.UserEdit{Groups: &[]string{}})
		equal(refusal(outsider.Call(s.ctx, shared, sim.CallOptions{Emergency: true})), refused(403, 0x20))
		equal(refusal(member.Call(s.ctx, "32820999", sim.CallOptions{})), refused(404, 0x1C))
		equal(refusal(s.handset(0).Call(s.ctx, shared, sim.CallOptions{})), refused(403, 0x1A)) // its number, from elsewhere
		equal(refusal(s.core.Call(s.ctx, sharedAddress+1, sim.RadioCallInfo{Caller: radioAddress})), refused(404, 0x1C))
		equal(refusal(s.core.Call(s.ctx, 6684673, sim.RadioCallInfo{Caller: radioAddress})), refused(404, 0x1C)) // not its group

		w := s.rawTerminal(coreless)
		sdp := offer("192.0.2.141", w, w)
		for i, c := range [][3]string{
			{mdn(0), sdp, "403"},
			{coreless, "Ptt-Extension: pttCall;CallerMDN=" + mdn(0) + "\n" + sdp, "403"},
			{coreless, "Ptt-Extension: pttCall;CallType=0FH\n" + sdp, "501"},
			{coreless, strings.Replace(sdp, " 100 126", "", 1), "488"},
			{coreless, "Content-Type: application/sdp\n\nv=0\n", "488"},
		} {
			w.request("INVITE", c[0], local, fmt.Sprint(i), 1, c[1])
			contains(w.expect("SIP/2.0 "+c[2]), "Cause=")
			w.request("ACK", c[0], local, fmt.Sprint(i), 1, "\n")
		}
		equal(s.status().Counters["calls_started"], 0)
	})
}

func TestTheCoresRefusalStandsExceptInAnEmergency(t *testing.T) {
	run(t, setup{}, func(s *site) {
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1)}
		s.core.Behave(sim.Behaviour{RefuseCalls: 403})
		equal(refusal(terminals[0].Call(s.ctx, shared, sim.CallOptions{Talk: true})), refused(403, 0x0F))
		s.awaitNoCalls()
		calls := s.call(shared, sim.CallOptions{Talk: true, Emergency: true}, terminals...)
		s.speak(calls[0], calls[1])
	})
}

func TestBothSidesStartingAtOnceGivesOneCall(t *testing.T) {
	run(t, setup{}, func(s *site) {
		caller, member := s.terminal(0), s.terminal(1)
		s.core.Behave(sim.Behaviour{AnswerDelay: time.Minute})
		called := make(chan *sim.Call)
		go func() { c, _ := caller.Call(s.ctx, shared, sim.CallOptions{Talk: true}); called <- c }()
		s.eventually("our INVITE", func(st admin.Status) bool { return st.Legs == 2 })
		radios := s.radioCall(8, profile.CallInfo{Floor: true})
		call, other := <-called, must(member.Joined(s.ctx, shared))
		equal(must(call.Verdict(s.ctx)).Type, tbcp.Deny)
		words := s.speech(120 * ms)
		must(radios.Talk(s.ctx, radioAddress, words))
		s.heard(words, call, other)
		s.eventually("one call with three dialogs", func(st admin.Status) bool { return st.Calls == 1 && st.Resources.Dialogs == 3 })
	})
}

func TestDeletingAGroupEndsItsCall(t *testing.T) {
	run(t, setup{}, func(s *site) {
		call := s.call(shared, sim.CallOptions{}, s.terminal(0))[0]
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/groups/"+shared, admin.None{}))
		equal(must(call.Ended(s.ctx)), 0x1C)
		equal(fmt.Sprint(must(admin.Get[admin.User](s.ctx, s.client, "/v1/users/"+mdn(0))).Groups), "["+local+"]")
	})
}

func TestAll255MembersHearTheFirstFrame(t *testing.T) {
	run(t, setup{serial: true, ports: 600}, func(s *site) {
		var terminals []*sim.Terminal
		for n := range 255 {
			terminals = append(terminals, s.terminal(n, func(c *sim.TerminalConfig) {
				// Half share one NAT address; the rest have their own, and so share ports.
				if n%2 == 0 {
					behindNAT(c)
				} else if runtime.GOOS == "linux" {
					c.Local = netip.AddrFrom4([4]byte{127, 0, 2, byte(n)})
				}
			}))
		}
		caller := s.call(shared, sim.CallOptions{Talk: true}, terminals[0])[0]
		words := s.speech(200 * ms)
		must(caller.Talk(s.ctx, words)) // at once, while the others are being invited
		check(caller.LetGo(s.ctx))
		s.heard(words, s.radios())
		for _, terminal := range terminals[1:] {
			call := must(terminal.Joined(s.ctx, shared))
			s.heard(words, call)
			s.sees(call, mdn(0))
		}
		check(caller.Release(s.ctx))
		s.awaitNoCalls()
	})
}
