package pcf

import (
	"cmp"
	"context"
	"net"
	"net/url"
	"time"

	"trunkgate/gateway"
)

const (
	downAlarm = "pcf_down"
	// probeInRetries is the time between probes, in units of Settings.Retry.
	probeInRetries = 5
	probeTime      = 2 * time.Second
)

// Address returns the host and port that the URL names.
func (s Settings) Address() string {
	u, _ := url.Parse(s.URL) // checked with the configuration
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), u.Scheme))
}

// watch finds a lost PCF before an emergency needs it. N5 has no heartbeat, so it only connects.
func (a *Adapter) watch() {
	for misses := 0; ; {
		ctx, cancel := context.WithTimeout(a.ctx, probeTime)
		conn, err := a.config.Dial(ctx, "tcp", a.config.Address())
		cancel()
		misses++
		if err == nil {
			_ = conn.Close()
			misses = 0
		}
		if misses != 1 { // one may be chance
			a.loop.Post(func() { a.setLink(err) })
		}
		select {
		case <-time.After(probeInRetries * a.config.Retry):
		case <-a.ctx.Done():
			return
		}
	}
}

func (a *Adapter) setLink(fault error) {
	if fault != nil {
		a.link = "down"
		text := "the PCF cannot be reached: " + fault.Error()
		a.config.Gateway.Raise(gateway.Alarm{Kind: downAlarm, Source: "pcf", Severity: "major", Text: text})
		return
	}
	if a.link == "down" {
		a.resume()
	}
	a.link = "up"
	a.config.Gateway.Clear(downAlarm, "pcf")
}

// resume ends the pauses that grew while the PCF was away, and finds out what it still has.
func (a *Adapter) resume() {
	a.suspectAll()
	for _, s := range a.sessions() {
		s.refused, s.attempts = nil, 0
		if !s.deferred {
			s.wake()
		}
		if s.URI == "" {
			a.schedule(s.UE)
		}
	}
}

// Link is starting, up or down.
func (a *Adapter) Link() string { return cmp.Or(a.link, "starting") }
