package gateway

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"trunkgate/internal/record"
)

const (
	coreDown = "core_down"
	// maxEmergencies bounds those that wait to be reported.
	maxEmergencies = 1000
	// maxPleaders bounds the users that one emergency remembers as having called for help.
	maxPleaders = 32
)

// An Alarm is a fault that lasts until it is cleared.
type Alarm struct{ Kind, Source, Severity, Text string }

// An Incident is an alarm with what tells it from others of its kind and source. Each call for help has an
// Occurrence of its own, which a takeover keeps, so that acknowledging one does not silence the next.
type Incident struct {
	Alarm
	Occurrence string
}

type alarmKey struct{ kind, source string }

// Raise does nothing if an alarm of that kind and source stands already.
func (g *Gateway) Raise(a Alarm) {
	if key := (alarmKey{a.Kind, a.Source}); g.alarms[key].Kind == "" {
		g.alarms[key] = Incident{Alarm: a}
	}
}

// RaiseIncident is Raise, but takes the place of an alarm that stands.
func (g *Gateway) RaiseIncident(i Incident) { g.alarms[alarmKey{i.Kind, i.Source}] = i }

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
	if r.Emergency && !r.Connected && r.Type != record.Message {
		failed := emergencyAlarm(r.From.String(), cmp.Or(r.Group, r.To.String()), " FAILED with cause "+r.Cause)
		g.reportOnce(Incident{failed, fmt.Sprintf("%s failed at %d", r.From, g.loop.Now().UnixNano())})
	}
}

func (g *Gateway) reportOnce(i Incident) {
	if len(g.emergencies) < maxEmergencies {
		g.emergencies = append(g.emergencies, i)
	}
}

// plead notes a new call for help in a call. The one before it may not have been reported yet.
func (c *call) plead(by Party) {
	if c.Emergency && c.pleader().key() != by.key() {
		c.g.reportOnce(c.incident())
	}
	if c.Emergency && len(c.Pleaders) == 0 {
		c.Pleaders = []Party{c.Caller}
	}
	others := slices.DeleteFunc(slices.Clone(c.Pleaders), func(p Party) bool { return p.key() == by.key() })
	others = append(others, by)
	c.Pleaders = others[max(len(others)-maxPleaders, 0):]
	c.Pleas++
	c.changed()
}

// pleadBeyond is plead on another system's word, which comes again with each of the user's bursts.
func (c *call) pleadBeyond(by Party) {
	known := slices.ContainsFunc(c.Pleaders, func(p Party) bool { return p.key() == by.key() })
	if !known && by.key() != "" && by.key() != c.Caller.key() {
		c.plead(by)
	}
}

// pleader is who last called for help.
func (c *Call) pleader() Party {
	if len(c.Pleaders) == 0 {
		return c.Caller
	}
	return c.Pleaders[len(c.Pleaders)-1]
}

func (c *Call) incident() Incident {
	by, to := c.pleader(), cmp.Or(c.Group.GDN, c.Target.Recorded().String())
	alarm := emergencyAlarm(by.Recorded().String()+bracketed(by.Name), to, bracketed(c.Group.Name))
	return Incident{alarm, fmt.Sprintf("%s in call %d/%d", by.key(), c.ID, c.Pleas)}
}

// Alarms is Incidents without their occurrences.
func (g *Gateway) Alarms() (alarms []Alarm) {
	for _, i := range g.Incidents() {
		alarms = append(alarms, i.Alarm)
	}
	return alarms
}

// Incidents returns the faults that stand, the latest call for help in each emergency call, and those that have
// failed or been followed by another since it was last asked.
func (g *Gateway) Incidents() []Incident {
	incidents := slices.SortedFunc(maps.Values(g.alarms), func(a, b Incident) int {
		return cmp.Or(strings.Compare(a.Kind, b.Kind), strings.Compare(a.Source, b.Source))
	})
	if slices.ContainsFunc(incidents, func(i Incident) bool { return i.Kind == coreDown }) {
		const text = "the gateway decides the floor of a lost core's groups, among terminals only"
		incidents = append(incidents, Incident{Alarm: Alarm{"island_mode", "gateway", "major", text}})
	}
	incidents = append(incidents, g.emergencies...)
	g.emergencies = nil
	for _, c := range g.callsInOrder() {
		if c.Emergency {
			incidents = append(incidents, c.incident())
		}
	}
	for _, c := range g.foreignCalls() {
		if c.Emergency {
			incidents = append(incidents, c.incident())
		}
	}
	return incidents
}
