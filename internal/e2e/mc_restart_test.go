package e2e

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

func TestAHomeThatRestartsBetweenHeartbeatsIsSetUpAgain(t *testing.T) {
	t.Run("its dialog shows it", func(t *testing.T) {
		runMC(t, setup{mcx: "heartbeat: 300ms"}, func(s *mcSite) {
			s.addTheirs("lowalt", theirsID)
			terminal := s.call(theirs, sim.CallOptions{}, s.terminalInTheirs(0))[0]
			must(s.lowalt.Invited(s.ctx, theirsID)).Forget()
			home, words := must(s.lowalt.Invited(s.ctx, theirsID)), s.aLaw(200*ms)
			check(home.Talk(s.ctx, words))
			s.heard(words, terminal)
			equal(s.status().Counters["mcx_peer_resyncs"], 1)
		})
	})
	t.Run("an affiliation shows it", func(t *testing.T) {
		runMC(t, setup{mcx: "heartbeat: 300ms"}, func(s *mcSite) {
			s.addTheirs("lowalt", theirsID)
			var tag atomic.Value
			tag.Store("before")
			s.lowalt.Behave(sim.MCBehaviour{Refuse: func(r sim.MCRequest) (int, sipstack.Content) {
				switch match := headerOf(r, "SIP-If-Match"); {
				case tag.Load() == "before":
					if match == "before" {
						tag.Store("forgotten")
					}
					return sip.StatusOK, sipstack.With("SIP-ETag", "before")
				case match != "":
					return 412, sipstack.Content{}
				}
				return 0, sipstack.Content{}
			}})
			s.terminalInTheirs(0)
			must(s.lowalt.Next(s.ctx, sip.PUBLISH, "mcpttURI>"+ourID(mdn(0))))
			s.eventually("the resync", func(st admin.Status) bool { return st.Counters["mcx_peer_resyncs"] == 1 })
		})
	})
}

func TestASubscriptionOutlivesAnOutageOfTheLink(t *testing.T) {
	runMC(t, setup{mcx: "heartbeat: 300ms"}, func(s *mcSite) {
		pilot := s.mapUser(s.lowalt.User("pilot"), 10, 8)
		must(s.lowalt.Send(s.ctx, sip.OPTIONS, sipstack.Content{}))
		check(s.lowalt.Subscribe(s.ctx, "presence", mcbody.Info{Service: mcbody.Voice, Target: localID, Caller: pilot}))
		s.lowalt.SetDead(true)
		s.alarm("peer_down")
		s.lowalt.SetDead(false)
		check(s.lowalt.Affiliate(s.ctx, mcbody.Voice, pilot, localID, true))
		must(s.lowalt.Next(s.ctx, sip.NOTIFY, "affiliation client="))
	})
}

func TestEachClientIsAffiliatedByItselfAndForAsLongAsItAsked(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot := s.mapUser(s.lowalt.User("pilot"), 10, 8)
		publish := func(client, expires string) *sip.Response {
			tuple := mcbody.Tuple{ID: client, Affiliations: []mcbody.Affiliation{{Group: localID}}}
			doc := mcbody.Presence{Entity: pilot, Tuples: []mcbody.Tuple{tuple}}
			headers := sipstack.With("Event", "presence").With("Expires", expires)
			return must(s.lowalt.Send(s.ctx, sip.PUBLISH, headers, doc.Part(mcbody.Voice)))
		}
		clients := func() (names string) {
			doc := must(must(s.lowalt.Next(s.ctx, sip.NOTIFY, "presence")).Body.Presence())
			for _, af := range doc.Tuples[0].Affiliations {
				must(time.Parse(time.RFC3339, af.Expires))
				names += af.Client + " "
			}
			return names
		}
		tag := headerOf(publish("phone", "4294967295"), "SIP-ETag")
		publish("tablet", "4294967295")
		check(s.lowalt.Subscribe(s.ctx, "presence", mcbody.Info{Service: mcbody.Voice, Target: localID, Caller: pilot}))
		equal(clients(), "phone tablet ")
		publish("tablet", "1")
		for clients() != "phone " {
			t.Log("the tablet's has not run out yet")
		}

		refresh := sipstack.With("Event", "presence").With("SIP-If-Match", tag)
		must(s.lowalt.Send(s.ctx, sip.PUBLISH, refresh))
		equal(refusal(s.rail.Send(s.ctx, sip.PUBLISH, refresh)).Status, 412)
		must(s.lowalt.Send(s.ctx, sip.PUBLISH, refresh.With("Expires", "0")))
		equal(refusal(s.lowalt.Send(s.ctx, sip.PUBLISH, refresh)).Status, 412)
	})
}

func TestTerminalsHearAPeersChatGroupWithoutCallingIt(t *testing.T) {
	runMC(t, setup{lowalt: `chat_groups: ["` + theirsID + `"]`, floor: "inactivity: 2s"}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		s.lowalt.Behave(sim.MCBehaviour{Formats: func(string) []mcsdp.Format { return pcma }})
		handset := s.terminalInTheirs(0)
		home := must(s.lowalt.Invited(s.ctx, theirsID))
		equal(home.Invitation.Info.Kind+" "+home.Invitation.Info.Caller, "chat "+ourID(mdn(0)))
		never(s.site, func(ctx context.Context) (*sim.Call, error) { return handset.Joined(ctx, theirs) })
		for range 2 {
			home.Send(mcpt.Message{Type: mcpt.Taken}.WithText(mcpt.Talker, s.lowalt.User("chief")))
			words := s.aLaw(120 * ms)
			check(home.Talk(s.ctx, words))
			call := must(handset.Joined(s.ctx, theirs))
			s.heard(words, call)
			home.Send(mcpt.Message{Type: mcpt.Idle})
			must(call.Ended(s.ctx))
		}
		home.HangUp()
		home = must(s.lowalt.Invited(s.ctx, theirsID))
		check(handset.Deregister(s.ctx))
		check(home.Ended(s.ctx))
	})
}

func TestACallLastsWhileItsHomeKeepsAnyDialog(t *testing.T) {
	runMC(t, setup{floor: "inactivity: 1s"}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		handset, chief := s.terminalInTheirs(0), s.lowalt.User("chief")
		first := must(s.lowalt.Call(s.ctx, fromHome(chief, ourID(mdn(0)))))
		call := must(handset.Joined(s.ctx, theirs))
		unused := s.call(local, sim.CallOptions{}, s.terminal(1))[0]
		must(unused.Ended(s.ctx)) // So the inactivity timer has run out.

		o := fromHome(chief, ourID(mdn(2)))
		o.Info.Emergency = mcbody.True
		second := must(s.lowalt.Call(s.ctx, o))
		equal(s.callTo(theirs).Emergency, true)
		first.HangUp()
		lacks(string(must(second.Reinvited(s.ctx)).Request.Body()), "a=inactive")
		second.HangUpFor("preemption ;cause=1")
		equal(must(call.Ended(s.ctx)), 0x30)
	})
}
