package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtcp"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

func alerting(service mcbody.Service, user, group string, raised mcbody.Flag) mcbody.Info {
	return mcbody.Info{Service: service, Target: group, Caller: user, Alert: raised}
}

func (s *site) post(mc *sim.MC, info mcbody.Info, parts ...mcbody.Part) {
	must(mc.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, append(parts, info.Part())...))
}

// alerted waits until exactly these users have an alert on the board.
func (s *site) alerted(users ...string) {
	s.eventually(fmt.Sprint("alerts from exactly ", users), func(admin.Status) bool {
		var standing []string
		for _, a := range must(admin.Get[[]alarm.Alarm](s.ctx, s.client, "/v1/alarms")) {
			if a.Kind == "emergency_alert" {
				standing = append(standing, a.Source)
			}
		}
		slices.Sort(standing)
		return slices.Equal(standing, users)
	})
}

func TestAnAlertOfAnyServiceStandsUntilItsSenderCancelsIt(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.terminal(0)
		desk := s.viewer(s.rail, "desk", 11, 6, localID)
		at := mcbody.Location{Point: new(mcbody.PointAt(48, 2))}
		for _, service := range []mcbody.Service{mcbody.Voice, mcbody.Video, mcbody.Data} {
			raise := alerting(service, pilot, localID, mcbody.True)
			raise.ClientID = "urn:uuid:" + string(service)
			s.post(s.lowalt, raise, at.PartFor(service))
			contains(must(handset.Read(s.ctx)).Text, "EMERGENCY ALERT", "48.0000")
			receipt := must(s.lowalt.Next(s.ctx, sip.MESSAGE, raise.ClientID)).Info
			equal(receipt.AlertReceived, mcbody.True)
			equal(must(s.rail.Next(s.ctx, sip.MESSAGE, "mcvideo-location-info")).Info.Target, desk)
			s.post(s.lowalt, alerting(service, pilot, localID, mcbody.False))
			contains(must(handset.Read(s.ctx)).Text, "Alert cancelled")
		}
		s.post(s.lowalt, alerting(mcbody.Voice, pilot, localID, mcbody.True))
		s.post(s.lowalt, alerting(mcbody.Voice, pilot, sharedID, mcbody.True))
		s.post(s.lowalt, alerting(mcbody.Voice, pilot, sharedID, mcbody.False))
		s.alerted(pilot)
		contains(must(s.terminal(1).Read(s.ctx)).Text, "EMERGENCY ALERT") // It registers late.

		s.setUser(10, gateway.UserEdit{Groups: &[]string{}})
		s.post(s.lowalt, alerting(mcbody.Voice, pilot, localID, mcbody.False))
		s.alerted()
		lost := alerting(mcbody.Voice, pilot, ourID("50020999"), mcbody.True)
		equal(refusal(s.lowalt.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, lost.Part())), refused(404, 163))
	})
}

func TestAnAlertRidesOnACallAndOneMessageEndsBoth(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.terminal(0, withPCMA)
		o := calling(pilot, localID)
		o.Info.Emergency, o.Info.Alert = mcbody.True, mcbody.True
		o.Parts = mcbody.Body{mcbody.Location{Point: new(mcbody.PointAt(48, 2))}.Part()}
		call := must(s.lowalt.Call(s.ctx, o))
		contains(must(handset.Read(s.ctx)).Text, "EMERGENCY ALERT", "48.0000")
		s.alerted(pilot)

		both := alerting(mcbody.Voice, pilot, localID, mcbody.False)
		both.Emergency = mcbody.False
		s.post(s.lowalt, both)
		s.alerted()
		equal(s.callTo(local).Emergency, false)
		equal(must(call.Reinvited(s.ctx)).Info.Emergency, mcbody.False)

		other := must(s.rail.Call(s.ctx, calling(s.mapUser(s.rail.User("driver"), 11, 8), localID)))
		must(other.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.True, Alert: mcbody.True}))
		s.alerted(s.rail.User("driver"))
		must(other.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.False, Alert: mcbody.False}))
		s.alerted()
	})
}

func TestAlertsOfUsersWithUnusualNamesStayApart(t *testing.T) {
	runMC(t, setup{lowalt: "fallback: " + mdn(20)}, func(s *mcSite) {
		s.addUser(mdn(20), gateway.UserEdit{Groups: &[]string{local}})
		mapped := s.mapUser(s.lowalt.User("张三"), 10, 8)
		names := []string{"tel:+1-555-0100", "tel:+15550101", "sip:%E5%BC%A0%e4%b8%89@mc.example", "no URI"}
		for _, name := range names {
			s.post(s.lowalt, alerting(mcbody.Voice, name, "tel:"+local, mcbody.True))
		}
		s.post(s.lowalt, alerting(mcbody.Voice, "tel:+1555.0101", localID, mcbody.False))
		s.alerted(s.lowalt.User("+15550100"), s.lowalt.User("unreadable-no+URI"), mapped)
		equal(refusal(s.lowalt.Call(s.ctx, calling("no URI", localID))).Status, 403)
	})
}

func TestAnAlertOutlivesARestartAndReachesAHomeThatWasDown(t *testing.T) {
	runMCBinary(t, setup{mcx: "heartbeat: 300ms"}, func(b *box, s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		driver, handset := s.mapUser(s.rail.User("driver"), 11, 8, theirs), s.terminalInTheirs(0)
		s.lowalt.SetDead(true)
		s.alarm("peer_down")
		s.post(s.rail, alerting(mcbody.Voice, driver, theirsID, mcbody.True))
		contains(must(handset.Read(s.ctx)).Text, "EMERGENCY ALERT")
		s.lowalt.SetDead(false)
		equal(must(s.lowalt.Next(s.ctx, sip.MESSAGE, driver)).Info.Alert, mcbody.True)

		_ = b.signal(syscall.SIGKILL)
		b.serve()
		s.alerted(driver)
		s.rail.Aim(s.address("mcx.listen"))
		s.post(s.rail, alerting(mcbody.Voice, driver, theirsID, mcbody.False))
		s.alerted()
	})
}

func TestAVideoEmergencyGetsThroughWhateverItsHomeOrItsCall(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		drone, desk := s.mapUser(s.rail.User("drone"), 10, 6, theirs), s.mapUser(s.rail.User("desk"), 11, 6, theirs)
		check(s.rail.Affiliate(s.ctx, mcbody.Video, desk, theirsID, true))
		s.lowalt.Behave(sim.MCBehaviour{Refuse: func(sim.MCRequest) (int, sipstack.Content) {
			return sip.StatusServiceUnavailable, sipstack.Content{}
		}})
		o := filming(drone, theirsID, "H264")
		equal(refusal(s.rail.Call(s.ctx, o)).Status, 503)
		o.Info.Emergency = mcbody.True
		sender, viewer := must(s.rail.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, desk))
		s.transmit(sender)
		announced := s.told(viewer, mcpt.TransmissionNotification).SSRCOf(mcpt.VideoSSRC)
		check(sender.Show(s.ctx, pictures(7, 1)))
		equal(must(viewer.See(s.ctx, 1))[0].SSRC, announced)
		viewer.Report(must((&rtcp.TransportLayerNack{MediaSSRC: announced, Nacks: []rtcp.NackPair{{}}}).Marshal()))
		for {
			if nack, ok := must(rtcp.Unmarshal(must(sender.Reported(s.ctx))))[0].(*rtcp.TransportLayerNack); ok {
				equal(nack.MediaSSRC, 7)
				break
			}
		}

		ordinary := must(s.rail.Call(s.ctx, filming(desk, localID, "H265")))
		o.Info.Target = localID
		must(s.rail.Call(s.ctx, o))
		check(ordinary.Ended(s.ctx))
		contains(ordinary.Reason(), "preemption;cause=1")
	})
}
