package e2e

import (
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

func negotiating(f pocsdp.Floor) option { return func(c *sim.TerminalConfig) { c.Floor = f } }

// bothHomes runs a test with the floor decided by the gateway, and by the core.
func bothHomes(t *testing.T, o setup, test func(s *site, group string)) {
	t.Parallel()
	for name, group := range map[string]string{"local": local, "core": shared} {
		t.Run(name, func(t *testing.T) { run(t, o, func(s *site) { test(s, group) }) })
	}
}

func TestQueueingWhereItIsNegotiated(t *testing.T) {
	bothHomes(t, setup{}, func(s *site, group string) {
		queuing := negotiating(pocsdp.Floor{Queuing: true, Granted: true})
		calls := s.call(group, sim.CallOptions{Talk: true}, s.terminal(0, queuing), s.terminal(1, queuing), s.terminal(2, queuing), s.terminal(3))
		equal(calls[0].Server().Floor, pocsdp.Floor{Queuing: true, Granted: true})
		s.setUser(2, gateway.UserEdit{Priority: new(10)})
		equal(s.press(calls[3]).DenyReason, tbcp.DenyTaken)
		equal(s.press(calls[1]).Position, 1)
		queued := s.press(calls[2])
		equal(queued.Position == 1 && queued.Priority == tbcp.High, true)
		calls[1].Send(tbcp.Message{Type: tbcp.QueueStatusRequest})
		for s.next(calls[1], tbcp.QueueStatusResponse).Position != 2 {
			continue
		}
		s.speak(calls[0], calls[1], calls[2], calls[3])
		s.next(calls[2], tbcp.Granted)
		s.speak(calls[2], calls[0], calls[1], calls[3])
		s.next(calls[1], tbcp.Granted)
	})
}

func TestPriorityIsBoundedByProvisioningAndNegotiation(t *testing.T) {
	bothHomes(t, setup{}, func(s *site, group string) {
		level := func(n int) option { return negotiating(pocsdp.Floor{HasPriority: true, Priority: n}) }
		calls := s.call(group, sim.CallOptions{Talk: true}, s.terminal(0, level(3)), s.terminal(1, level(3)), s.terminal(2, level(0)))
		equal(calls[0].Server().Floor.Priority, 1)
		equal(s.press(calls[2]).DenyReason, tbcp.DenyListenOnly)
		equal(must(calls[1].Press(s.ctx, tbcp.PreEmptive)).Type, tbcp.Deny)
		s.setUser(1, gateway.UserEdit{Priority: new(12)})
		equal(must(calls[1].Press(s.ctx, tbcp.Normal)).Type, tbcp.Deny)
		equal(must(calls[1].Press(s.ctx, tbcp.PreEmptive)).Type, tbcp.Granted)
		equal(s.next(calls[0], tbcp.Revoke).RevokeReason, tbcp.RevokePreEmpted)
	})
}

func TestVoiceWithoutTheFloorGetsNowhere(t *testing.T) {
	run(t, setup{}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0), s.terminal(1), s.terminal(2))
		for _, c := range calls { // a stranger at the same address, before anybody has sent anything
			s.wire(c.Server().Voice).sendRaw(octets("80640001 00000000 00000009 aaaaaaaaaaaa"))
			s.wire(c.Server().Control).sendRaw(octets("84cc0003 11111111 506f4331 00008000"))
		}
		s.eventually("the stranger's packets to be counted", func(st admin.Status) bool { return st.Counters["media_dropped_wrong_source"] == 6 })
		must(calls[1].Talk(s.ctx, s.speech(100*ms)))
		equal(s.next(calls[1], tbcp.Revoke).RevokeReason, tbcp.RevokeNoPermission)
		s.speak(calls[0], calls[1], calls[2], s.radios())
	})
}

func TestAFloorWithoutAReleaseIsFreedOnBothSides(t *testing.T) {
	run(t, setup{floor: "end_of_media: 600ms"}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0), s.terminal(1))
		radios, words := s.radios(), s.speech(80*ms)
		must(calls[0].Talk(s.ctx, words))
		s.heard(words, calls[1], radios)
		s.next(calls[0], tbcp.Idle)
		s.next(calls[1], tbcp.Idle)
		for !radios.Press(radioAddress, 8) {
			time.Sleep(10 * ms)
		}
		s.sees(calls[1], radio) // and the core never says idle
		s.next(calls[1], tbcp.Idle)
	})
}

func TestALongBurstIsCutOff(t *testing.T) {
	run(t, setup{floor: "stop_talking: 500ms, grace: 300ms, revoke_repeat: 100ms, retry_after: 30s"}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0), s.terminal(1))
		words := s.speech(2 * time.Second)
		must(calls[0].Talk(s.ctx, words))
		for range 2 {
			revoke := s.next(calls[0], tbcp.Revoke)
			equal(revoke.RevokeReason == tbcp.RevokeTooLong && revoke.RetryAfter == 30, true)
		}
		s.next(calls[1], tbcp.Idle)
		heard := must(calls[1].Hear(s.ctx, 1)).Frames()
		equal(len(heard) < len(words), true)
		s.heard(heard, s.radios())
		equal(s.press(calls[0]).DenyReason, tbcp.DenyRetryAfter)
		s.grant(calls[1])
	})
}

func TestARadioOfHigherPriorityBreaksIn(t *testing.T) {
	run(t, setup{}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0), s.terminal(1))
		equal(s.radios().Press(sim.Dispatcher, 14), true)
		equal(s.next(calls[0], tbcp.Revoke).RevokeReason, tbcp.RevokePreEmpted)
		s.sees(calls[0], "328100")
		must(calls[0].Talk(s.ctx, s.speech(60*ms)))
		words := s.speech(120 * ms)
		must(s.radios().Talk(s.ctx, sim.Dispatcher, words))
		s.heard(words, calls[0], calls[1])
	})
}

func TestVoiceNamesItsTalkerAndACorruptFrameCostsOnlyItself(t *testing.T) {
	run(t, setup{}, func(s *site) {
		terminal, radios := s.terminal(0), s.radioCall(8, profile.CallInfo{})
		call, words := must(terminal.Joined(s.ctx, shared)), s.speech(240*ms)
		must(radios.Talk(s.ctx, radioAddress, words[:36])) // no Taken came
		s.sees(call, radio)
		must(radios.TalkWith(s.ctx, profile.LC{Destination: 0, Source: radioAddress}, s.speech(60*ms)))
		must(radios.TalkWith(s.ctx, profile.LC{Destination: sharedAddress, Source: 77}, s.speech(60*ms)))
		must(radios.Talk(s.ctx, radioAddress, words[36:]))
		s.heard(words, call)

		must(radios.Talk(s.ctx, radioAddress+1, words))
		contains(s.next(call, tbcp.Taken).URI, "sip:32820824@")
		s.heard(words, call)
	})
}

func TestNoGrantWithoutTheCores(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.core.Behave(sim.Behaviour{IgnoreFloor: true})
		call := must(s.terminal(0, negotiating(pocsdp.Floor{Granted: true})).Call(s.ctx, shared, sim.CallOptions{Talk: true}))
		equal(must(call.Verdict(s.ctx)).DenyReason, tbcp.DenyServerError)
		equal(call.Server().Floor.Granted, false)
		s.core.Behave(sim.Behaviour{})
		s.grant(call)
	})
}
