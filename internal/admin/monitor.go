package admin

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/alarm"
	"trunkgate/internal/audit"
	"trunkgate/internal/view"
)

func alarmTerms(values url.Values) ([]string, error) {
	f := alarm.Filter{Event: values.Get("event"), Kind: values.Get("kind"), Source: values.Get("source"), Severity: values.Get("severity"), Box: values.Get("box")}
	return f.Terms(), cmp.Or(oneOf(values, "event", alarm.Happenings), oneOf(values, "severity", alarm.Severities), oneOf(values, "kind", slices.Sorted(maps.Keys(alarm.Kinds))))
}

func (b *Box) monitorRoutes(mux *router) {
	route(mux, "GET /v1/overview", func(*http.Request, None) (view.View, error) { return b.View(), nil })
	route(mux, "GET /v1/traffic", func(*http.Request, None) ([]view.Sample, error) { return b.Traffic(), nil })
	route(mux, "GET /v1/alarms", func(*http.Request, None) ([]alarm.Alarm, error) { return b.Alarms(), nil })
	route(mux, "GET /v1/alarms/kinds", func(*http.Request, None) (map[string]alarm.Kind, error) { return alarm.Kinds, nil })
	route(mux, "POST /v1/alarms/{id}/acknowledge", func(r *http.Request, _ None) (alarm.Alarm, error) {
		id, _ := strconv.ParseUint(r.PathValue("id"), 10, 32)
		by, now := audit.Actor(r.Context()), time.Now()
		a, stands := b.Board.Acknowledge(now, uint32(id), by)
		if !stands {
			return a, &gateway.Refusal{Field: "id", Value: r.PathValue("id"), Missing: true, Problem: "no such alarm stands; `alarm list` shows those that do"}
		}
		b.Audit.Add(audit.Entry{Time: now, Action: "alarm_acknowledge", By: by, Target: r.PathValue("id"), Outcome: "done"})
		return a, nil
	})
	historyRoutes(mux, "/v1/alarms/history", b.History, alarmTerms)
}
