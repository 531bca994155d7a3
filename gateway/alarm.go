package gateway

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"trunkgate/internal/record"
)

const (
	coreDown = "core_down"
	// maxEmergencies bounds those that wait to be reported.
	maxEmergencies = 1000
)

// An Alarm is a fault that lasts until it is cleared.
type Alarm struct{ Kind, Source, Severity, Text string }

type alarmKey struct{ kind, source string }

// Raise does nothing if an alarm of that kind and source stands already.
func (g *Gateway) Raise(a Alarm) {
	if key := (alarmKey{a.Kind, a.Source}); g.alarms[key].Kind == "" {
		g.alarms[key] = a
	}
}

// Clear ends an alarm, if it stands.
func (g *Gateway) Clear(kind, source string) { delete(g.alarms, alarmKey{kind, source}) }

func emergencyAlarm(from, to, outcome string) Alarm {
	return Alarm{"emergency_call", to, "critical", "emergency call from " + from + " to " + to + outcome}
}

func bracketed(name string) string {
	if name == "" {
		return ""
	}
	return " (" + name + ")"
}

// noteEmergency keeps a call for help from going unreported because it was refused, or brief.
func (g *Gateway) noteEmergency(r record.Record) {
	if r.Emergency && !r.Connected && r.Type != record.Message && len(g.emergencies) < maxEmergencies {
		g.emergencies = append(g.emergencies, emergencyAlarm(r.From.String(), cmp.Or(r.Group, r.To.String()), " FAILED with cause "+r.Cause))
	}
}

// Alarms returns the faults that stand, and each emergency call that is running or has failed since it was last asked.
func (g *Gateway) Alarms() []Alarm {
	alarms := slices.SortedFunc(maps.Values(g.alarms), func(a, b Alarm) int {
		return cmp.Or(strings.Compare(a.Kind, b.Kind), strings.Compare(a.Source, b.Source))
	})
	if slices.ContainsFunc(alarms, func(a Alarm) bool { return a.Kind == coreDown }) {
		alarms = append(alarms, Alarm{"island_mode", "gateway", "major", "the gateway decides the floor of a lost core's groups, among terminals only"})
	}
	report := func(c *Call) {
		if c.Emergency {
			alarms = append(alarms, emergencyAlarm(c.Caller.Recorded().String()+bracketed(c.Caller.Name), cmp.Or(c.Group.GDN, c.Target.Recorded().String()), bracketed(c.Group.Name)))
		}
	}
	for _, c := range g.callsInOrder() {
		report(&c.Call)
	}
	for _, c := range g.foreignCalls() {
		report(&c)
	}
	alarms, g.emergencies = append(alarms, g.emergencies...), nil
	return alarms
}
