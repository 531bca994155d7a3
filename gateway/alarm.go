package gateway

import (
	"maps"
	"slices"
	"time"
)

// An Alarm is a fault that lasts until it is cleared.
type Alarm struct {
	Kind     string    `json:"kind"`
	Source   string    `json:"source"`
	Severity string    `json:"severity"`
	Text     string    `json:"text"`
	Raised   time.Time `json:"raised"`
}

type alarmKey struct{ kind, source string }

// Raise does nothing if an alarm of that kind and source stands already.
func (g *Gateway) Raise(a Alarm) {
	key := alarmKey{a.Kind, a.Source}
	if _, active := g.alarms[key]; !active {
		a.Raised = g.loop.Now()
		g.alarms[key] = a
		g.log.Error("alarm raised", "kind", a.Kind, "source", a.Source, "text", a.Text)
	}
}

// Clear ends an alarm, if it stands.
func (g *Gateway) Clear(kind, source string) {
	key := alarmKey{kind, source}
	if _, active := g.alarms[key]; active {
		delete(g.alarms, key)
		g.log.Info("alarm cleared", "kind", kind, "source", source)
	}
}

// Alarms returns the active alarms, oldest first.
func (g *Gateway) Alarms() []Alarm {
	alarms := slices.AppendSeq([]Alarm{}, maps.Values(g.alarms))
	slices.SortFunc(alarms, func(a, b Alarm) int { return a.Raised.Compare(b.Raised) })
	return alarms
}
