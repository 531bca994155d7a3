package e2e

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

var (
	videoHelp = mcbody.Info{Service: mcbody.Video, Emergency: mcbody.True}
	videoCalm = mcbody.Info{Service: mcbody.Video, Emergency: mcbody.False}
)

// answeringInvites makes a system answer INVITEs with these statuses in turn, and accept those that follow.
func answeringInvites(statuses ...int) sim.MCBehaviour {
	return sim.MCBehaviour{Refuse: func(r sim.MCRequest) (status int, _ sipstack.Content) {
		if r.Method == sip.INVITE && len(statuses) > 0 {
			status, statuses = statuses[0], statuses[1:]
		}
		return status, sipstack.Content{}
	}}
}

func filmingForHelp(user, target, picture string) sim.MCOptions {
	o := filming(user, target, picture)
	o.Info.Emergency = mcbody.True
	return o
}

// emergencyShown waits for an emergency's alarm whose text matches.
func (s *site) emergencyShown(pattern string) {
	s.eventually("an emergency's alarm with "+pattern, func(admin.Status) bool {
		for _, a := range must(admin.Get[[]alarm.Alarm](s.ctx, s.client, "/v1/alarms")) {
			if a.Kind == "emergency_call" && regexp.MustCompile(pattern).MatchString(a.Text) {
				return true
			}
		}
		return false
	})
}

// reaches checks that a picture of the sender's reaches the viewer.
func (s *site) reaches(sender, viewer *sim.MCCall) {
	sent := pictures(7, 1)
	ctx, stop := context.WithCancel(s.ctx)
	defer stop()
	go func() { // It films on, as a camera would, while the call settles.
		_ = sender.Show(ctx, slices.Repeat(sent, 5000)) // It fails only by being stopped.
	}()
	equal(string(must(viewer.See(s.ctx, 1))[0].Payload), string(sent[0].Payload))
}

func TestAVideoUpgradeGoesOnWithoutItsHome(t *testing.T) {
	for name, status := range map[string]int{"refused": 403, "stalled": 100} {
		t.Run(name, func(t *testing.T) {
			runMC(t, setup{}, func(s *mcSite) {
				s.addTheirs("lowalt", theirsID)
				drone, desk := s.mapUser(s.rail.User("drone"), 10, 6, theirs), s.mapUser(s.rail.User("desk"), 11, 6, theirs)
				sender := must(s.rail.Call(s.ctx, filming(drone, theirsID, "H264")))
				home := must(s.lowalt.Invited(s.ctx, theirsID))
				viewer := must(s.rail.Call(s.ctx, filming(desk, theirsID, "H264")))
				s.lowalt.Behave(answeringInvites(status))
				must(sender.Renegotiate(s.ctx, videoHelp, mcsdp.Control{}, strings.Clone))
				check(home.Ended(s.ctx))
				equal(must(viewer.Reinvited(s.ctx)).Info.Emergency, mcbody.True)
				s.emergencyShown(mdn(10))
				s.reaches(s.transmit(sender), viewer)
			})
		})
	}
}

func TestAVideoEmergencyOutlastsAHomeThatRingsOrFails(t *testing.T) {
	for _, fault := range []string{"rings", "fails", "dies", "ends it"} {
		t.Run(fault, func(t *testing.T) {
			var o setup
			if fault == "dies" {
				o.mcx = "heartbeat: 300ms"
			}
			runMC(t, o, func(s *mcSite) {
				s.addTheirs("lowalt", theirsID)
				drone, desk := s.mapUser(s.rail.User("drone"), 10, 6, theirs), s.mapUser(s.rail.User("desk"), 11, 6, theirs)
				check(s.rail.Affiliate(s.ctx, mcbody.Video, desk, theirsID, true))
				s.lowalt.Behave(sim.MCBehaviour{Manual: fault == "rings"})
				sender := must(s.rail.Call(s.ctx, filmingForHelp(drone, theirsID, "H264")))
				home := must(s.lowalt.Invited(s.ctx, theirsID))
				switch fault {
				case "ends it":
					home.HangUp()
					check(sender.Ended(s.ctx))
					return
				case "fails":
					home.HangUpFor("SIP;cause=503")
					must(sender.Reinvited(s.ctx))
				case "dies":
					s.lowalt.SetDead(true)
					must(sender.Reinvited(s.ctx))
				}
				viewer := must(s.rail.Invited(s.ctx, desk))
				equal(viewer.Invitation.Info.Emergency, mcbody.True)
				s.reaches(s.transmit(sender), viewer)
			})
		})
	}
}

func TestAPrivateUpgradeIsShownWhateverTheFarEndSays(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		o := sim.MCOptions{Info: mcbody.Info{Kind: mcbody.Private, Caller: s.lowalt.User("pilot"), Target: s.rail.User("desk")}}
		s.rail.Behave(answeringInvites(302))
		equal(refusal(s.lowalt.Call(s.ctx, o)).Status, 480)

		caller := must(s.lowalt.Call(s.ctx, o))
		callee := must(s.rail.Invited(s.ctx, o.Info.Target))
		help := mcbody.Info{Emergency: mcbody.True}
		s.rail.Behave(answeringInvites(403))
		equal(refusal(caller.Reinvite(s.ctx, sipstack.Content{}, help)).Status, 403)
		s.emergencyShown("from sip:pilot@.* FAILED")

		s.lowalt.Behave(answeringInvites(100))
		answered := make(chan error)
		go func() {
			_, err := callee.Reinvite(s.ctx, sipstack.Content{}, help)
			answered <- err
		}()
		s.emergencyShown(`to sip:desk@rail.example$`)
		caller.HangUp()
		equal(<-answered != nil, true)
	})
}

func TestMembersWhoMissAVideoEmergencyAreTriedAgain(t *testing.T) {
	for name, status := range map[string]int{"unavailable": 480, "ringing": 180, "busy within the call": 500} {
		t.Run(name, func(t *testing.T) {
			runMC(t, setup{}, func(s *mcSite) {
				drone, desk := s.mapUser(s.lowalt.User("drone"), 10, 6), s.viewer(s.rail, "desk", 11, 6, localID)
				if status == 500 {
					sender := s.transmit(must(s.lowalt.Call(s.ctx, filming(drone, localID, "H264"))))
					viewer := must(s.rail.Invited(s.ctx, desk))
					s.rail.Behave(answeringInvites(status))
					must(sender.Reinvite(s.ctx, sipstack.Content{}, videoHelp))
					must(viewer.Reinvited(s.ctx))
					equal(must(viewer.Reinvited(s.ctx)).Info.Emergency, mcbody.True)
					s.reaches(sender, viewer) // It never asked for this sender.
					return
				}
				s.rail.Behave(answeringInvites(status))
				o := filmingForHelp(drone, localID, "H264")
				if status == 180 {
					o.Info.Emergency = ""
				}
				must(must(s.lowalt.Call(s.ctx, o)).Reinvite(s.ctx, sipstack.Content{}, videoHelp))
				equal(must(s.rail.Invited(s.ctx, desk)).Invitation.Info.Emergency, mcbody.True)
			})
		})
	}
}

func TestASecondVideoEmergencyInAnotherFormatIsHeardAndShown(t *testing.T) {
	runMC(t, setup{mcx: "video_audio: false"}, func(s *mcSite) {
		drone, medic := s.mapUser(s.lowalt.User("drone"), 10, 6), s.mapUser(s.rail.User("medic"), 11, 6)
		desk := s.viewer(s.rail, "desk", 12, 6, localID)
		first := must(s.lowalt.Call(s.ctx, filmingForHelp(drone, localID, "H264")))
		must(s.rail.Invited(s.ctx, desk)).HangUp()
		second := s.transmit(must(s.rail.Call(s.ctx, filmingForHelp(medic, localID, "H265"))))
		contains(string(second.Answer.Body()), "m=video 0 ")
		s.emergencyShown(mdn(10))
		s.emergencyShown(mdn(11))
		words := s.wideband(100 * ms)
		check(second.Talk(s.ctx, words))
		s.heard(words, first)

		must(first.Reinvite(s.ctx, sipstack.Content{}, videoCalm))
		equal(must(first.Reinvited(s.ctx)).Info.Emergency, mcbody.True) // The other's stands.
	})
}

func TestAnUpgradeInAnotherFormatTakesTheVideoCallOverAndMayAskToSend(t *testing.T) {
	for name, change := range map[string][]string{
		"same format":   {},
		"another mode":  {"a=rtcp-fb:110", "a=fmtp:110 packetization-mode=1\r\na=rtcp-fb:110"},
		"another codec": {"H264", "H265"},
	} {
		t.Run(name, func(t *testing.T) {
			runMC(t, setup{}, func(s *mcSite) {
				drone, desk := s.mapUser(s.lowalt.User("drone"), 10, 6), s.viewer(s.rail, "desk", 11, 6, localID)
				sender := must(s.lowalt.Call(s.ctx, filming(drone, localID, "H264")))
				viewer := must(s.rail.Invited(s.ctx, desk))
				answer := must(sender.Renegotiate(s.ctx, videoHelp, mcsdp.Control{ImplicitRequest: true, Granted: true},
					strings.NewReplacer(change...).Replace))
				contains(string(answer.Body()), "mc_granted")
				s.told(sender, mcpt.TransmissionGranted)
				if len(change) > 0 {
					check(viewer.Ended(s.ctx))
					viewer = must(s.rail.Invited(s.ctx, desk))
				}
				s.told(viewer, mcpt.TransmissionNotification)
				s.reaches(sender, viewer)
			})
		})
	}
}

func TestAVideoChatTellsEverybodyOfItsEmergencyAndItsEnd(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		drone, medic := s.mapUser(s.lowalt.User("drone"), 10, 6), s.mapUser(s.lowalt.User("medic"), 11, 6)
		desk := s.viewer(s.rail, "desk", 12, 6, localID)
		s.rail.Behave(answeringInvites(603))
		chat := func(user string) *sim.MCCall {
			o := filming(user, localID, "H264")
			o.Info.Kind = mcbody.Chat
			return must(s.lowalt.Call(s.ctx, o))
		}
		sender, viewer := chat(drone), chat(medic)
		must(sender.Reinvite(s.ctx, sipstack.Content{}, videoHelp))
		equal(must(viewer.Reinvited(s.ctx)).Info.Kind, mcbody.Chat)
		must(sender.Reinvite(s.ctx, sipstack.Content{}, videoCalm))
		told := must(s.rail.Next(s.ctx, sip.MESSAGE, desk)).Info
		equal(told.Emergency, mcbody.False)
		equal(told.Service, mcbody.Video)
	})
}
