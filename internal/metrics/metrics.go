// Package metrics serves the view to Prometheus. Names are public interface, and no label names a user.
package metrics

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"trunkgate/internal/alarm"
	"trunkgate/internal/counter"
	"trunkgate/internal/view"
)

// Handler answers each scrape from a fresh view.
func Handler(look func() view.View) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(look), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

type collector func() view.View

// Describe says nothing, since counters come with the sections that are switched on.
func (collector) Describe(chan<- *prometheus.Desc) {}

func one(yes bool) int { return map[bool]int{true: 1}[yes] }

func (look collector) Collect(out chan<- prometheus.Metric) {
	v := look()
	put := func(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
		constant := prometheus.Labels{}
		for i := 0; i < len(labels); i += 2 {
			constant[labels[i]] = labels[i+1]
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("trunkgate_"+name, help, nil, constant), kind, value)
	}
	gauge := func(name, help string, value int, labels ...string) {
		put(prometheus.GaugeValue, name, help, float64(value), labels...)
	}
	gauge("build_info", "Always 1, with the release.", 1, "version", v.Version)
	gauge("active", "Whether this member is the active box.", one(v.Role == "active"))
	gauge("ready", "Whether this member can do its job.", one(v.Ready))
	gauge("read_only", "Whether provisioning is refused.", one(v.ReadOnly != ""))
	for name, value := range map[string]int{"users": v.Users, "groups": v.Groups, "registrations": v.Registrations, "calls": v.Calls, "legs": v.Legs, "links": v.Links, "bearers": v.Bearers} {
		gauge(name, "How many "+name+" there are now.", value)
	}
	for _, m := range v.Members {
		gauge("member_ready", "Whether a member can do its job, as this one sees it.", one(m.Ready), "member", m.Name)
		gauge("member_lag_entries", "How far a member's log is behind.", int(m.Lag), "member", m.Name)
	}
	for _, p := range v.Peers {
		gauge("peer_up", "Whether a core, an MC system or the PCF is taken to be reachable.", one(p.Link != "down"), "kind", p.Kind, "name", p.Name)
	}
	standing := map[[2]string]int{}
	for _, a := range v.Alarms {
		standing[[2]string{a.Kind, a.Severity}]++
	}
	for kind := range alarm.Kinds {
		for _, severity := range alarm.Severities {
			gauge("alarms", "How many alarms stand.", standing[[2]string{kind, severity}], "kind", kind, "severity", severity)
		}
	}
	for name, count := range v.Counters {
		if where, cause, isDrop := counter.Drop(name); isDrop {
			put(prometheus.CounterValue, "dropped_total", "Packets and messages that were dropped.", float64(count), "where", where, "cause", cause)
		} else {
			put(prometheus.CounterValue, name+"_total", "The count of "+strings.ReplaceAll(name, "_", " ")+".", float64(count))
		}
	}
	for name, l := range v.Latencies {
		buckets, n := map[float64]uint64{}, uint64(0)
		for i, bound := range counter.Bounds {
			n += l.Counts[i]
			buckets[bound.Seconds()] = n
		}
		out <- prometheus.MustNewConstHistogram(prometheus.NewDesc("trunkgate_"+name+"_seconds", view.Measures[name], nil, nil), l.Count(), l.Sum.Seconds(), buckets)
	}
}
