package daemon

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/certificate"
	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/view"
)

const (
	sampleEvery = 5 * time.Second
	inAMinute   = int(time.Minute / sampleEvery)
	inAnHour    = int(time.Hour / sampleEvery)
	// manyFailures in a minute are more than a few people mistyping.
	manyFailures = 20
	// A disk is low with less than a twentieth free, if that is also less than lowDisk.
	lowDisk = 2 << 30
)

// failures names the counters of each place where somebody must prove who they are.
var failures = map[string][]string{
	"terminals": {"epoc_digest_failures", "registrations_refused"}, "console": {"admin_login_failures"},
	"SNMP": {"snmp_authentication_failures"}, "cluster port": {"ha_connections_refused"},
}

type moment struct {
	time    time.Time
	counts  map[string]uint64
	spreads map[string]counter.Spread
}

// samples is what the daemon remembers of its recent past, and of checks that are too slow to make often.
type samples struct {
	counters *counter.Set

	mu      sync.Mutex
	minute  []moment
	traffic []view.Sample
	slow    []gateway.Alarm
}

// minuteAgo is empty until there is a sample.
func (s *samples) minuteAgo() moment {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.minute) <= inAMinute {
		return moment{}
	}
	return s.minute[0]
}

func (s *samples) take(load view.Load) {
	now := moment{time.Now(), s.counters.Values(), s.counters.Spreads()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(s.minute); n > 0 {
		before := s.minute[n-1]
		rate := func(counts func(name string) bool) (each float64) {
			for name, count := range now.counts {
				if counts(name) {
					each += float64(count-before.counts[name]) / now.time.Sub(before.time).Seconds()
				}
			}
			return each
		}
		s.traffic = append(s.traffic[max(len(s.traffic)+1-inAnHour, 0):], view.Sample{
			Time: now.time, Registrations: load.Registrations, Calls: load.Calls, Links: load.Links,
			Packets:  rate(func(name string) bool { return name == "media_packets_sent" }),
			Messages: rate(func(name string) bool { return strings.HasPrefix(name, "messages_") }),
			Drops:    rate(func(name string) bool { _, _, is := counter.Drop(name); return is }),
		})
	}
	s.minute = append(s.minute[max(len(s.minute)-inAMinute, 0):], now)
}

func (s *samples) hour() []view.Sample {
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]view.Sample{}, s.traffic...)
}

func (s *samples) latencies() map[string]view.Latency {
	before, latencies := s.minuteAgo().spreads, map[string]view.Latency{}
	for name, spread := range s.counters.Spreads() {
		recent := spread.Since(before[name])
		latencies[name] = view.Latency{Spread: spread, P50: recent.Within(0.5).Microseconds(), P95: recent.Within(0.95).Microseconds(), P99: recent.Within(0.99).Microseconds()}
	}
	return latencies
}

// faults returns what the last minute's counts and the slow checks have found.
func (s *samples) faults(member string) (faults []gateway.Alarm) {
	before, now := s.minuteAgo().counts, s.counters.Values()
	for _, place := range slices.Sorted(maps.Keys(failures)) {
		var n uint64
		for _, name := range failures[place] {
			n += now[name] - before[name]
		}
		if n >= manyFailures {
			faults = append(faults, gateway.Alarm{Kind: "authentication_failures", Source: member + ": " + place, Severity: "minor", Text: fmt.Sprintf("%d failed in the last minute", n)})
		}
	}
	var shed uint64
	for name, count := range now {
		if _, cause, _ := counter.Drop(name); cause == "overload" || cause == "queue_full" || cause == "socket_full" {
			shed += count - before[name]
		}
	}
	if shed > 0 {
		faults = append(faults, gateway.Alarm{Kind: "overload", Source: member, Severity: "major", Text: fmt.Sprintf("%d messages were turned away in the last minute", shed)})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return append(faults, s.slow...)
}

func (d *Daemon) keepSampling(ctx context.Context) {
	for d.samples.take(d.load()); pause(ctx, sampleEvery); {
		d.samples.take(d.load())
	}
}

// keepChecking reads the disk, and so has a goroutine of its own.
func (d *Daemon) keepChecking(ctx context.Context) {
	for running := true; running; running = pause(ctx, sampleEvery) {
		faults := d.engineFaults()
		if free, size, err := host.Disk(d.config.DataDir); err == nil && free < min(size/20, lowDisk) {
			faults = append(faults, gateway.Alarm{Kind: "disk_low", Source: d.board.Box, Severity: "major", Text: fmt.Sprintf("data_dir has %d MiB free", free>>20)})
		}
		for key, path := range d.live.Load().Certificates() {
			a := gateway.Alarm{Kind: "certificate_expiring", Source: d.board.Box + ": " + key, Severity: "major"}
			if ends, err := certificate.Expiry(path, time.Now()); err != nil {
				a.Text = err.Error()
			} else if time.Until(ends) < certificate.Notice {
				a.Severity, a.Text = "minor", path+" expires on "+ends.Format(time.DateOnly)
			}
			if a.Text != "" {
				faults = append(faults, a)
			}
		}
		d.samples.mu.Lock()
		d.samples.slow = faults
		d.samples.mu.Unlock()
	}
}
