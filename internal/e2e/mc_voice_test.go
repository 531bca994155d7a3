package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

func TestOneFloorSpansTerminalsRadiosAndMCUsers(t *testing.T) {
	runMCBinary(t, setup{}, func(b *box, s *mcSite) {
		b.cli("user add --mdn " + mdn(10) + " --groups " + shared + " --mc-id sip:pilot@MC.example")
		pilot, driver := s.lowalt.User("pilot"), s.member(s.rail, "driver", 11, sharedID)
		check(s.lowalt.Affiliate(s.ctx, mcbody.Voice, pilot, sharedID, true))
		handset := s.terminal(0, withPCMA)
		o := calling(pilot, sharedID)
		o.Control = mcsdp.Control{ImplicitRequest: true, Granted: true, Priority: 200}
		caller := must(s.lowalt.Call(s.ctx, o))
		contains(string(caller.Answer.Body()), "a=fmtp:MCPTT mc_priority=15;mc_granted;mc_implicit_request\r\n")
		contains(headerOf(caller.Answer, "Contact"), ";isfocus", ";+g.3gpp.mcptt;")
		radios, terminal, other := s.radios(), must(handset.Joined(s.ctx, shared)), must(s.rail.Invited(s.ctx, driver))
		equal(other.Invitation.Info, mcbody.Info{Service: mcbody.Voice, Kind: "prearranged", Target: driver, Caller: pilot, Group: sharedID})
		equal(headerOf(other.Invitation, "Resource-Priority"), "mcpttp.8")
		s.sees(terminal, mdn(10))
		s.named(other, pilot)
		equal(s.press(terminal).Type, tbcp.Deny)
		words := s.aLaw(120 * ms)
		check(caller.Talk(s.ctx, words))
		equal(s.heard(words, terminal, other, radios)[0].Source, isi(10))
		contains(b.cli("call show --gdn "+shared), "mc_user "+pilot, "PCMA", "core city")
		caller.Send(mcpt.Message{Type: mcpt.Release})
		check(radios.Holder(s.ctx, 0))

		equal(radios.Press(radioAddress, 8), true)
		s.named(caller, ourID(radio))
		caller.Send(mcpt.Message{Type: mcpt.Request})
		equal(number(s.told(caller, mcpt.Deny), mcpt.RejectCause), 1)
		words = s.aLaw(120 * ms)
		must(radios.Talk(s.ctx, radioAddress, words))
		s.heard(words, caller, other, terminal)
		radios.LetGo()

		s.sayALaw(s.grant(terminal), caller, other, radios)
		s.named(other, ourID(mdn(0)))
		check(radios.Holder(s.ctx, 0))
		caller.HangUp()
		check(other.Ended(s.ctx))
		s.awaitNoCalls()
	})
}

func TestMCFloorQueuesPreEmptsAndFollowsTrackInfo(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		a, b, chief := s.mapUser(s.lowalt.User("a"), 10, 8), s.mapUser(s.lowalt.User("b"), 11, 8), s.mapUser(s.rail.User("chief"), 12, 13)
		o := calling(a, localID)
		o.Control.Queueing = true
		shared := s.take(must(s.lowalt.Call(s.ctx, o)))
		track := mcpt.Track{Queueing: true, Kind: "unknown", References: []uint32{7, 9}}
		shared.Send(mcpt.Message{Type: mcpt.Request}.WithText(mcpt.UserID, b).WithTrack(track))
		queued := s.told(shared, mcpt.QueuePositionInfo)
		equal(number(queued, mcpt.QueueInfo), 1<<8|8)
		equal(fmt.Sprint(queued.Track()), fmt.Sprint(track))

		// Another peer's user cannot be named, and asking for 255 gives nobody more than its own priority.
		shared.Send(mcpt.Message{Type: mcpt.Request}.WithOctets(mcpt.Priority, 255, 0).WithText(mcpt.UserID, chief).WithTrack(mcpt.Track{References: []uint32{1}}))
		equal(number(s.told(shared, mcpt.Deny), mcpt.RejectCause), 5)

		late := must(s.rail.Call(s.ctx, calling(chief, localID)))
		contains(headerOf(late.Answer, "Warning"), `"123 `)
		s.named(late, a)
		s.take(late)
		equal(number(s.told(shared, mcpt.Revoke), mcpt.RejectCause), 4)
		s.say(late, s.aLaw(60*ms), shared)
		equal(fmt.Sprint(s.told(shared, mcpt.Granted).Track()), fmt.Sprint(track))
		s.named(late, b)
		shared.Send(mcpt.Message{Type: mcpt.Release}.WithTrack(track))
		s.told(late, mcpt.Idle)
		check(shared.Talk(s.ctx, s.aLaw(600*ms)))
		equal(number(s.told(shared, mcpt.Revoke), mcpt.RejectCause), 3)
		s.silent(late)
	})
}

func TestMCUsersAreMappedOrRefusedWithACause(t *testing.T) {
	runMC(t, setup{lowalt: "fallback: " + mdn(20), rail: "require_affiliation: true"}, func(s *mcSite) {
		driver := s.mapUser(s.rail.User("driver"), 10, 8)
		s.addGroup("50020902")
		for _, c := range []struct {
			mc          *sim.MC
			user, group string
			want        sim.Refusal
		}{
			{s.rail, s.rail.User("nobody"), localID, refused(404, 141)},
			{s.lowalt, s.lowalt.User("nobody"), localID, refused(404, 141)}, // the fallback is not provisioned yet
			{s.lowalt, driver, localID, refused(403, 100)},
			{s.lowalt, ourID(mdn(10)), localID, refused(403, 100)},
			{s.rail, driver, ourID("50020999"), refused(404, 163)},
			{s.rail, driver, ourID("50020902"), refused(403, 116)},
			{s.rail, driver, localID, refused(403, 120)},
		} {
			equal(refusal(c.mc.Call(s.ctx, calling(c.user, c.group))), c.want)
		}
		equal(failed(s.rail.Affiliate(s.ctx, mcbody.Voice, driver, ourID("50020902"), true)), refused(403, 116))

		s.addUser(mdn(20), gateway.UserEdit{Groups: &[]string{shared}})
		handset := s.terminal(0, withPCMA)
		one := s.take(must(s.lowalt.Call(s.ctx, calling(s.lowalt.User("one"), sharedID))))
		two, terminal := must(s.lowalt.Call(s.ctx, calling(s.lowalt.User("two"), sharedID))), must(handset.Joined(s.ctx, shared))
		equal(s.sees(terminal, mdn(20)).Name, "one")
		two.Send(mcpt.Message{Type: mcpt.Request}) // the core could not tell the two apart
		s.told(two, mcpt.Deny)
		s.say(one, s.aLaw(60*ms), two, terminal, s.radios())
		s.take(two)
		equal(s.sees(terminal, mdn(20)).Name, "two")
		s.setUser(20, gateway.UserEdit{Groups: &[]string{}})
		check(one.Ended(s.ctx))
		check(two.Ended(s.ctx))

		stranger := must(s.world.NewMC("mc.example", netip.AddrPort{}))
		stranger.Aim(s.address("mcx.listen"))
		must(stranger.Dial(s.ctx, calling(s.lowalt.User("one"), sharedID)))
		s.eventually("the stranger to be counted", func(st admin.Status) bool { return st.Counters["mcx_dropped_unknown_source"] > 0 })
	})
}

func TestAffiliationLateEntryAndConferenceState(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, driver := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.mapUser(s.rail.User("driver"), 11, 8)
		must(s.lowalt.Send(s.ctx, sip.OPTIONS, sipstack.Content{}))
		watching := mcbody.Info{Service: mcbody.Voice, Target: localID, Caller: pilot}
		equal(failed(s.lowalt.Subscribe(s.ctx, "conference", watching)), refused(404, 137))
		check(s.lowalt.Subscribe(s.ctx, "presence", watching))
		equal(len(must(must(s.lowalt.Next(s.ctx, sip.NOTIFY, "presence")).Body.Presence()).Tuples), 0)

		terminal := s.call(local, sim.CallOptions{Talk: true}, s.terminal(0, withPCMA))[0]
		s.uninvited(s.lowalt, pilot)
		check(s.lowalt.Affiliate(s.ctx, mcbody.Voice, pilot, localID, true))
		state := must(must(s.lowalt.Next(s.ctx, sip.NOTIFY, "presence")).Body.Presence())
		equal(state.Publication+" "+state.Tuples[0].ID, "p1 "+pilot)
		late := must(s.lowalt.Invited(s.ctx, pilot))
		s.named(late, ourID(mdn(0)))
		s.sayALaw(terminal, late)

		roster := func() string {
			return strings.Join(must(s.lowalt.Next(s.ctx, sip.NOTIFY, "conference-info")).Body.Connected(), " ")
		}
		check(s.lowalt.Subscribe(s.ctx, "conference", watching))
		equal(roster(), ourID(mdn(0))+" "+pilot)
		s.rail.Behave(sim.MCBehaviour{Manual: true})
		check(s.rail.Affiliate(s.ctx, mcbody.Voice, driver, localID, true))
		ringing := must(s.rail.Invited(s.ctx, driver))
		ringing.PickUp()
		equal(roster(), ourID(mdn(0))+" "+driver+" "+pilot)
		check(s.rail.Affiliate(s.ctx, mcbody.Voice, driver, localID, false))
		check(ringing.Ended(s.ctx))
		equal(roster(), ourID(mdn(0))+" "+pilot)
		check(terminal.Release(s.ctx))
		equal(headerOf(must(s.lowalt.Next(s.ctx, sip.NOTIFY, "conference-info")), "Subscription-State"), "terminated;reason=noresource")
	})
}

func TestChatAndBroadcastCalls(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, driver, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.member(s.rail, "driver", 11, localID), s.terminal(0, withPCMA)
		o := calling(pilot, localID)
		o.Info.Kind = mcbody.Chat
		first, terminal := must(s.lowalt.Call(s.ctx, o)), must(handset.Joined(s.ctx, local))
		s.uninvited(s.rail, driver)
		o.Info.Caller = driver
		second := must(s.rail.Call(s.ctx, o))
		first.HangUp() // a chat goes on without its first member
		s.say(s.take(second), s.aLaw(60*ms), terminal)
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/calls/"+local, admin.None{}))
		s.awaitNoCalls()

		o = calling(pilot, localID)
		o.Info.Broadcast = true
		announcer, listener := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, driver))
		equal(listener.Invitation.Info.Broadcast, true)
		listener.Send(mcpt.Message{Type: mcpt.Request})
		equal(number(s.told(listener, mcpt.Deny), mcpt.RejectCause), 5)
		s.take(announcer)
		taken := s.told(listener, mcpt.Taken)
		equal(number(taken, mcpt.Permission), 0)
		equal(number(taken, mcpt.Indicator)&^mcpt.Queueing, mcpt.Broadcast)
	})
}

func TestMCEmergencyUpgradeCancelAndPeril(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, driver := s.member(s.lowalt, "pilot", 10, sharedID), s.member(s.rail, "driver", 11, sharedID)
		absent := s.member(s.rail, "absent", 12, sharedID)
		radios := must(s.core.Call(s.ctx, sharedAddress, sim.RadioCallInfo{Caller: radioAddress, Priority: 8, Codec: media.PCMA, CallInfo: profile.CallInfo{Floor: true}}))
		victim, other := must(s.lowalt.Invited(s.ctx, pilot)), must(s.rail.Invited(s.ctx, driver))
		must(s.rail.Invited(s.ctx, absent)).HangUp()
		s.eventually("it to leave", func(st admin.Status) bool { return st.Legs == 3 })

		must(victim.Reinvite(s.ctx, sipstack.With("Resource-Priority", "mcpttp.15"), mcbody.Info{Emergency: mcbody.True}))
		upgrade := must(other.Reinvited(s.ctx))
		equal(upgrade.Info.Caller+" "+string(upgrade.Info.Emergency)+" "+headerOf(upgrade, "Resource-Priority"), pilot+" true mcpttp.15")
		again := must(s.rail.Invited(s.ctx, absent))
		equal(again.Invitation.Info.Emergency, mcbody.True)
		again.HangUp()
		victim.Send(mcpt.Message{Type: mcpt.Request})
		equal(number(s.told(victim, mcpt.Granted), mcpt.Indicator)&mcpt.Emergency, mcpt.Emergency)
		check(radios.Holder(s.ctx, isi(10)))
		s.say(victim, s.aLaw(120*ms), other, radios)

		res, err := other.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.False})
		equal(failed(err), refused(403, 100))
		contains(string(res.Body()), "<mcpttBoolean>true<")
		must(victim.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.False}))
		equal(must(other.Reinvited(s.ctx)).Info.Emergency, mcbody.False)
		equal(must(s.rail.Next(s.ctx, sip.MESSAGE, absent)).Info.Emergency, mcbody.False)
		equal(s.callTo(shared).Emergency, false)

		must(victim.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Peril: mcbody.True}))
		equal(must(other.Reinvited(s.ctx)).Info.Peril, mcbody.True)
		check(radios.Holder(s.ctx, 0))
		s.take(other)
		s.take(victim)
		s.told(other, mcpt.Revoke)

		equal(radios.Press(radioAddress, 15), true)
		equal(must(victim.Reinvited(s.ctx)).Info.Caller, ourID(radio))
	})
}

func TestSessionTimersAndLinkSupervision(t *testing.T) {
	runMC(t, setup{mcx: "heartbeat: 300ms, session_expires: 2s, min_session: 2s", floor: "inactivity: 1m"}, func(s *mcSite) {
		pilot, driver := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.member(s.rail, "driver", 11, localID)
		s.rail.Behave(sim.MCBehaviour{Refuse: func(r sim.MCRequest) (int, sipstack.Content) {
			if r.IsInvite() && strings.HasPrefix(headerOf(r, "Session-Expires"), "2") {
				return 422, sipstack.With("Min-SE", "3")
			}
			return 0, sipstack.Content{}
		}})
		terminal := s.call(local, sim.CallOptions{}, s.terminal(0, withPCMA))[0]
		o := calling(pilot, localID)
		o.Headers = sipstack.With("Supported", "timer").With("Session-Expires", "1")
		equal(refusal(s.lowalt.Call(s.ctx, o)).Status, 422)
		o.Headers = sipstack.With("Require", "timer").With("Session-Expires", "1800")
		idle := must(s.lowalt.Call(s.ctx, o))
		equal(headerOf(idle.Answer, "Session-Expires")+" "+headerOf(idle.Answer, "Require"), "2;refresher=uac timer")
		check(idle.Ended(s.ctx)) // it never refreshed

		refreshed := must(s.rail.Invited(s.ctx, driver))
		equal(headerOf(must(refreshed.Reinvited(s.ctx)), "Session-Expires"), "3;refresher=uac")
		s.say(s.take(refreshed), s.aLaw(60*ms), terminal)
		refreshed.Forget()
		s.sayALaw(s.grant(terminal), must(s.rail.Invited(s.ctx, driver))) // It is invited afresh.
		equal(s.status().Counters["mcx_sessions_expired"], 2)

		s.rail.SetDead(true)
		contains(s.alarm("peer_down").Text, "rail")
		s.rail.SetDead(false)
		s.sayALaw(s.grant(terminal), must(s.rail.Invited(s.ctx, driver)))
		equal(s.status().Alarms, 0)
	})
}

func TestPrivateCallsCrossBetweenMCSystems(t *testing.T) {
	runMCBinary(t, setup{}, func(b *box, s *mcSite) {
		pilot, driver := s.lowalt.User("pilot"), s.mapUser(s.rail.User("driver"), 11, 8)
		o := sim.MCOptions{Info: mcbody.Info{Kind: mcbody.Private, Caller: pilot, Target: driver}, Focus: true, Duplex: true, Headers: sipstack.With("Answer-Mode", "Auto")}
		caller, callee := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, driver))
		equal(headerOf(callee.Invitation, "Answer-Mode"), "Auto")
		contains(b.cli("call list"), "private", pilot)
		there, back := s.wideband(200*ms), s.wideband(200*ms)
		done := make(chan error)
		go func() { done <- callee.Talk(s.ctx, back) }()
		check(caller.Talk(s.ctx, there))
		check(<-done)
		s.heard(there, callee)
		s.heard(back, caller)
		must(callee.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.True}))
		equal(must(caller.Reinvited(s.ctx)).Info.Emergency, mcbody.True)
		caller.HangUp()
		check(callee.Ended(s.ctx))

		s.rail.Behave(sim.MCBehaviour{Manual: true})
		o.Duplex, o.Info.Target = false, ourID(mdn(11)) // by its number here
		caller = must(s.lowalt.Dial(s.ctx, o))
		check(caller.Rang(s.ctx))
		callee = must(s.rail.Invited(s.ctx, driver))
		callee.PickUp()
		check(caller.Up(s.ctx))
		callee.Send(mcpt.Message{Type: mcpt.Request})
		s.told(caller, mcpt.Request)
		caller.Send(mcpt.Message{Type: mcpt.Granted})
		s.told(callee, mcpt.Granted)
		s.say(callee, s.wideband(60*ms), caller)
		callee.HangUp()
		check(caller.Ended(s.ctx))

		caller = must(s.lowalt.Dial(s.ctx, o))
		must(s.rail.Invited(s.ctx, driver)).HangUp()
		equal(failed(caller.Up(s.ctx)), refused(480, 110))
		caller, callee = must(s.lowalt.Dial(s.ctx, o)), must(s.rail.Invited(s.ctx, driver))
		check(caller.Rang(s.ctx))
		caller.HangUp()
		check(callee.Ended(s.ctx))

		for target, want := range map[string]sim.Refusal{ourID(radio): refused(403, 127), "sip:x@elsewhere.example": refused(404, -1), s.lowalt.User("x"): refused(482, 100)} {
			o.Info.Target = target
			equal(refusal(s.lowalt.Call(s.ctx, o)), want)
		}
		s.awaitNoCalls()
	})
}
