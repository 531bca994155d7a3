package e2e

import (
	"encoding/json"
	"regexp"
	"testing"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

func (s *mcSite) privateCall(o sim.MCOptions) (caller, callee *sim.MCCall) {
	o.Info.Kind = mcbody.Private
	return must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, o.Info.Target))
}

func (s *site) converse(a, b *sim.MCCall) {
	for _, pair := range [][2]*sim.MCCall{{a, b}, {b, a}} {
		words := s.aLaw(60 * ms)
		check(pair[0].Talk(s.ctx, words))
		s.heard(words, pair[1])
	}
}

func TestAnMCInviteNeedsNoOffer(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.terminal(0, withPCMA)
		terminal := s.call(local, sim.CallOptions{}, handset)[0]
		o := calling(pilot, localID)
		o.Offerless = true
		guest := must(s.lowalt.Call(s.ctx, o))
		s.told(guest, mcpt.Idle)
		s.say(s.take(guest), s.aLaw(60*ms), terminal)
		s.sayALaw(s.grant(terminal), guest)

		o.Info.Target = s.rail.User("driver")
		s.converse(s.privateCall(o))
	})
}

func TestAPrivateCallChangesOnlyWhenItsFarEndAgrees(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		caller, callee := s.privateCall(calling(s.lowalt.User("pilot"), s.rail.User("driver")))
		replacing := func(pattern, with string) func(string) string {
			return func(sdp string) string { return regexp.MustCompile(pattern).ReplaceAllString(sdp, with) }
		}
		hold := replacing(`c=IN IP4 \S+`, "c=IN IP4 0.0.0.0")
		streams := s.status().Resources.MediaStreams
		s.rail.Behave(sim.MCBehaviour{Refuse: func(sim.MCRequest) (int, sipstack.Content) {
			return sip.StatusNotAcceptableHere, sipstack.Content{}
		}})
		for _, change := range []func(string) string{
			replacing(`m=audio \d+`, "m=audio 9"), replacing(`m=audio \d+`, "m=audio 0"), hold,
			replacing(`$`, "m=video 9 RTP/AVP 97\r\n"),
		} {
			equal(refusal(caller.Propose(s.ctx, change)).Status, 488)
			must(callee.Reinvited(s.ctx))
			s.converse(caller, callee)
		}
		s.eventually("the refused line's ports", func(st admin.Status) bool {
			return st.Resources.MediaStreams == streams
		})

		s.rail.Behave(sim.MCBehaviour{})
		must(caller.Propose(s.ctx, hold))
		contains(string(must(callee.Reinvited(s.ctx)).Request.Body()), "a=sendonly")
		check(callee.Talk(s.ctx, s.aLaw(60*ms)))
		s.silent(caller)
		caller.HangUpFor("Q.850;cause=42")
		check(callee.Ended(s.ctx))
		equal(callee.Reason(), `SIP;cause=503;text="congestion"`)
	})
}

func TestAPrivateCallEndsWhenAUserLosesItsService(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, driver := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.mapUser(s.rail.User("driver"), 11, 8)
		o := calling(pilot, driver)
		o.Info.Emergency = mcbody.True
		caller, callee := s.privateCall(o)
		must(caller.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.False}))
		s.setUser(11, gateway.UserEdit{State: new(string(gateway.Stunned))})
		check(caller.Ended(s.ctx))
		check(callee.Ended(s.ctx))
		s.eventually("its record", func(admin.Status) bool {
			records := must(admin.Get[json.RawMessage](s.ctx, s.client, "/v1/records?cause=barred"))
			return regexp.MustCompile(`"emergency":\s*true`).Match(records)
		})

		o = calling(pilot, "")
		o.Info.Kind = mcbody.Private
		equal(refusal(s.lowalt.Call(s.ctx, o)), refused(403, 145))
	})
}
