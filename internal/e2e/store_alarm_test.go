package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sim"
)

// acknowledgeNew waits for an alarm with that text which nobody has acknowledged, and acknowledges it.
func (s *site) acknowledgeNew(text string) {
	var id uint32
	s.eventually("an alarm to sound for "+text, func(admin.Status) bool {
		alarms := must(admin.Get[[]alarm.Alarm](s.ctx, s.client, "/v1/alarms"))
		i := slices.IndexFunc(alarms, func(a alarm.Alarm) bool {
			return a.AcknowledgedBy == "" && strings.Contains(a.Text, text)
		})
		if i >= 0 {
			id = alarms[i].ID
		}
		return i >= 0
	})
	must(admin.Call[alarm.Alarm](s.ctx, s.client, "POST", fmt.Sprintf("/v1/alarms/%d/acknowledge", id), admin.None{}))
}

func TestACallForHelpSoundsThoughTheOneBeforeWasAcknowledged(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		first, second := s.terminal(0), s.terminal(1)
		for _, handset := range []*sim.Terminal{first, second, second, first} {
			must(handset.Call(s.ctx, local, sim.CallOptions{Emergency: true}))
			s.acknowledgeNew("emergency call from " + handset.MDN)
		}
		pilot := s.mapUser(s.lowalt.User("pilot"), 10, 8)
		for _, group := range []string{localID, sharedID} {
			s.post(s.lowalt, alerting(mcbody.Voice, pilot, group, mcbody.True))
			s.acknowledgeNew("emergency alert from " + pilot)
		}
	})
}
