package e2e

import (
	"slices"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

func (s *site) liveCall(group string) admin.LiveCall {
	return must(admin.Get[admin.LiveCall](s.ctx, s.client, "/v1/calls/"+group))
}

func (s *site) awaitFloorBy(who string) {
	s.eventually("the floor to be decided by "+who, func(admin.Status) bool { return s.liveCall(shared).FloorBy == who })
}

func TestIslandModeAndTheWayBack(t *testing.T) {
	run(t, setup{heartbeat: "500ms"}, func(s *site) {
		first, second := s.terminal(0), s.terminal(1)
		radios := s.radioCall(8, profile.CallInfo{Floor: true})
		calls := []*sim.Call{must(first.Joined(s.ctx, shared)), must(second.Joined(s.ctx, shared))}
		words := s.speech(120 * ms)
		must(radios.Talk(s.ctx, radioAddress, words))
		s.heard(words, calls[0], calls[1])
		s.core.Die() // with the radio in mid-sentence
		s.awaitFloorBy("gateway")
		s.next(calls[0], tbcp.Idle)
		s.speak(s.grant(calls[0]), calls[1])

		s.provision(2)
		s.provision(3)
		s.provision(4)
		honest, thief, mute := s.handset(2), s.handset(3, func(c *sim.TerminalConfig) { c.Key = "none" }), s.handset(4)
		for _, terminal := range []*sim.Terminal{honest, thief, mute} {
			equal(must(terminal.Register(s.ctx)).AuthType, 1)
		}
		late := must(honest.Joined(s.ctx, shared))
		check(first.Write(s.ctx, shared, "撤离"))
		equal(must(honest.Read(s.ctx)).Text, "撤离")
		equal(refusal(0, first.Write(s.ctx, radio, "?")), refused(503, 0x03))
		mute.AnswerWith(501, 0)
		s.grant(late)

		s.core.Revive()
		equal(must(thief.Next(s.ctx, "pttKickOff")).Get("Cause"), "6")
		equal(must(mute.Next(s.ctx, "pttKickOff")).Get("Cause"), "26") // so it registers again, with the AuC
		s.eventually("the others to be restored", func(st admin.Status) bool {
			return st.Registrations == 3 && !slices.ContainsFunc(s.registrations(), func(r admin.Registration) bool { return !r.AtCore || r.Method != "auc" })
		})
		must(s.core.Subscriber(s.ctx, isi(2), true))
		check(s.radios().Holder(s.ctx, isi(2))) // the talker has kept the floor
		equal(s.speak(late, calls[0], calls[1], s.radios())[0].Source, isi(2))
		equal(len(s.alarms()), 0)
	})
}

func TestACallStartedOnTheIslandIsBridgedWhenTheCoreReturns(t *testing.T) {
	run(t, setup{heartbeat: "500ms"}, func(s *site) {
		terminals, leaver := []*sim.Terminal{s.terminal(0), s.terminal(1)}, s.terminal(2)
		s.core.Die()
		s.awaitLink("down")
		check(leaver.Deregister(s.ctx))
		calls := s.call(shared, sim.CallOptions{Talk: true}, terminals...)
		s.speak(calls[0], calls[1])
		s.core.Behave(sim.Behaviour{RefuseCalls: 403}) // at first
		s.core.Revive()
		s.awaitLink("up")
		time.Sleep(200 * ms)
		s.core.Behave(sim.Behaviour{})
		s.awaitFloorBy("city")
		s.speak(s.grant(calls[1]), calls[0], s.radios())
	})
}

func TestACallDoesNotWaitForASilentCoreToBeFoundDead(t *testing.T) {
	run(t, setup{heartbeat: "5m", core: "profile: {t1: 100ms}"}, func(s *site) {
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1)}
		s.core.Die()
		calls := s.call(shared, sim.CallOptions{Talk: true}, terminals...)
		s.speak(calls[0], calls[1])
		equal(s.status().Cores[0].Link, "up")
	})
}

func TestACoreThatAsksIsGivenTheRegistrationsAgain(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.terminal(0)
		s.core.Die()
		s.core.Revive()
		check(s.core.Order(s.ctx, isi(0), "rs"))
		must(s.core.Subscriber(s.ctx, isi(0), true))
	})
}
