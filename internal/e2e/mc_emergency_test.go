package e2e

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
)

func refusingInvites(status func(sim.MCRequest) int) sim.MCBehaviour {
	return sim.MCBehaviour{Refuse: func(r sim.MCRequest) (int, sipstack.Content) {
		if r.IsInvite() {
			return status(r), sipstack.Content{}
		}
		return 0, sipstack.Content{}
	}}
}

func TestAHomeThatRefusedAnEmergencyCannotEndIt(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		handset, chief := s.terminalInTheirs(0), s.lowalt.User("chief")
		home := must(s.lowalt.Call(s.ctx, fromHome(chief, ourID(mdn(0)))))
		must(handset.Joined(s.ctx, theirs))
		s.lowalt.Behave(refusingInvites(func(sim.MCRequest) int { return 403 }))
		must(handset.Call(s.ctx, theirs, sim.CallOptions{Emergency: true}))
		equal(must(home.Reinvited(s.ctx)).Info.Emergency, mcbody.True)
		s.lowalt.Behave(sim.MCBehaviour{})

		calm := mcbody.Info{Service: mcbody.Voice, Caller: chief, Group: theirsID, Emergency: mcbody.False}
		must(home.Reinvite(s.ctx, sipstack.Content{}, calm))
		equal(refusal(s.lowalt.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, calm.Part())).Status, 403)
		equal(s.callTo(theirs).Emergency, true)

		home.HangUp()
		home = must(s.lowalt.Invited(s.ctx, theirsID))
		equal(home.Invitation.Info.Emergency, mcbody.True)
		check(home.Up(s.ctx))
		home.HangUpFor("Q.850;cause=102")
		equal(must(s.lowalt.Invited(s.ctx, theirsID)).Invitation.Info.Emergency, mcbody.True)
	})
}

func TestTheEndOfAnEmergencyIsRepeatedToAFailingHome(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		o := calling(s.mapUser(s.rail.User("driver"), 11, 8, theirs), theirsID)
		o.Info.Emergency = mcbody.True
		call, home := must(s.rail.Call(s.ctx, o)), must(s.lowalt.Invited(s.ctx, theirsID))
		var failed atomic.Bool
		s.lowalt.Behave(refusingInvites(func(r sim.MCRequest) int {
			if r.Info.Emergency == mcbody.False && !failed.Swap(true) {
				return 500
			}
			return 0
		}))
		must(call.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.False}))
		for range 2 {
			equal(must(home.Reinvited(s.ctx)).Info.Emergency, mcbody.False)
		}
		equal(s.callTo(theirs).Emergency, false)
	})
}

func TestTheOperatorSeesEachCallForHelpThatIsRefused(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, stranger := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.lowalt.User("stranger")
		send := func(headers sipstack.Content, user string, raised mcbody.Flag) (*sip.Response, error) {
			return s.lowalt.Send(s.ctx, sip.MESSAGE, headers, alerting(mcbody.Voice, user, localID, raised).Part())
		}
		equal(refusal(send(sipstack.Content{}, stranger, mcbody.True)).Status, 404)
		contains(s.alarm("emergency_alert").Text, stranger, "REFUSED")
		equal(refusal(send(sipstack.Content{}, stranger, mcbody.False)).Status, 404)
		s.alerted()

		equal(refusal(send(sipstack.With("Require", "unheard-of"), pilot, mcbody.True)).Status, 420)
		s.alerted(pilot)
		must(send(sipstack.With("Require", "resource-priority"), pilot, mcbody.False))
		s.alerted()

		call := must(s.lowalt.Call(s.ctx, calling(pilot, localID)))
		upgrade := mcbody.Info{Caller: pilot, Emergency: mcbody.True}
		equal(refusal(call.Reinvite(s.ctx, sipstack.With("Session-Expires", "1"), upgrade)).Status, 422)
		contains(s.alarm("emergency_call").Text, local, "FAILED")

		broken := mcbody.Part{Type: mcbody.Voice.InfoType(), Data: []byte("<mcpttinfo><alert-ind>true</alert")}
		equal(refusal(s.lowalt.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, broken)).Status, 400)
		contains(s.alarm("emergency_alert").Text, "REFUSED", "malformed")
	})
}

func TestACancellationThatEndsNothingChangesNothing(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, medic := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.mapUser(s.lowalt.User("medic"), 11, 8)
		handset := s.terminal(0, withPCMA)
		s.post(s.lowalt, alerting(mcbody.Voice, medic, localID, mcbody.False))
		first, second := calling(pilot, localID), calling(medic, localID)
		first.Info.Emergency, first.Info.Alert, second.Info.Emergency = mcbody.True, mcbody.True, mcbody.True
		call := must(s.lowalt.Call(s.ctx, first))
		contains(must(handset.Read(s.ctx)).Text, "EMERGENCY ALERT")
		must(s.lowalt.Call(s.ctx, second))
		both := mcbody.Info{Emergency: mcbody.False, Alert: mcbody.False}
		equal(refusal(call.Reinvite(s.ctx, sipstack.Content{}, both)).Status, 403)
		never(s.site, handset.Read)
		s.alerted(pilot)
	})
}

func TestAnEmergencyGetsThroughThoughItsOfferIsRefused(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		call := must(s.lowalt.Call(s.ctx, calling(s.mapUser(s.lowalt.User("pilot"), 10, 8), localID)))
		upgrade := mcbody.Info{Service: mcbody.Voice, Emergency: mcbody.True}
		unusable := func(sdp string) string { return strings.ReplaceAll(sdp, "m=audio", "m=other") }
		equal(refusal(call.Propose(s.ctx, unusable, upgrade.Part())).Status, 488)
		s.eventually("an emergency", func(admin.Status) bool { return s.callTo(local).Emergency })
		equal(must(call.Reinvited(s.ctx)).Info.Emergency, mcbody.True)
	})
}

func TestAnAffiliationIsRenewedWithinTheTimeThatItsHomeGrants(t *testing.T) {
	runMC(t, setup{mcx: "heartbeat: 0s"}, func(s *mcSite) {
		renewed := make(chan struct{}, 1)
		s.lowalt.Behave(sim.MCBehaviour{Refuse: func(r sim.MCRequest) (int, sipstack.Content) {
			if headerOf(r, "SIP-If-Match") == "brief" && len(r.Body) > 0 && len(renewed) == 0 {
				renewed <- struct{}{}
			}
			return 200, sipstack.With("Expires", "2").With("SIP-ETag", "brief")
		}})
		s.addTheirs("lowalt", theirsID)
		s.terminalInTheirs(0)
		s.eventually("a renewal", func(admin.Status) bool { return len(renewed) > 0 })
	})
}

func TestAStunnedCallerLeavesItsHomeAndTheCallGoesOn(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		s.call(theirs, sim.CallOptions{}, s.terminalInTheirs(0), s.terminalInTheirs(1))
		equal(must(s.lowalt.Invited(s.ctx, theirsID)).Invitation.Info.Caller, ourID(mdn(0)))
		must(s.lowalt.Next(s.ctx, sip.PUBLISH, "mcpttURI>"+ourID(mdn(0))))
		s.setUser(0, gateway.UserEdit{State: new("stunned")})
		equal(must(s.lowalt.Invited(s.ctx, theirsID)).Invitation.Info.Caller, ourID(mdn(1)))
		for headerOf(must(s.lowalt.Next(s.ctx, sip.PUBLISH, "mcpttURI>"+ourID(mdn(0)))), "Expires") != "0" {
			t.Log("an earlier one")
		}
	})
}
