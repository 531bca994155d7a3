package pcf

import (
	"net/http"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"
)

const (
	maxInFlight = 64
	// Checks that nothing waits for start only while fewer than maxChecking requests are under way.
	maxChecking = 8
	// refusalTime is how long a refusal holds. The operator may have mended the subscriber's policy by then.
	refusalTime = 5 * time.Minute
)

// A device's sessions take turns, because a deletion that races a creation can leak a flow in the core.
type device struct {
	ue           netip.Addr
	sessions     []*session
	busy, queued bool
}

func (a *Adapter) schedule(ue netip.Addr) {
	d := a.devices[ue]
	switch {
	case d == nil, d.busy:
		return
	case slices.ContainsFunc(d.sessions, func(s *session) bool { return s.emergency }):
		if !slices.Contains(a.urgent, d) {
			a.urgent = append(a.urgent, d)
		}
	case d.queued:
		return
	default:
		d.queued = true
		a.ready = append(a.ready, d)
	}
	a.loop.After(0, a.work) // after whatever else changes in this turn
}

func (a *Adapter) work() {
	for a.inFlight < maxInFlight {
		var d *device
		switch {
		case len(a.urgent) > 0:
			d, a.urgent = a.urgent[0], a.urgent[1:]
		case a.pause != nil:
			return
		case len(a.ready) > 0:
			d, a.ready = a.ready[0], a.ready[1:]
			d.queued = false
		case len(a.unchecked) > 0 && a.inFlight < maxChecking:
			d, a.unchecked = a.unchecked[0], a.unchecked[1:]
		default:
			return
		}
		if d.busy {
			continue
		}
		if s, step := a.next(d); step != nil {
			d.busy, s.busy = true, true
			a.inFlight++
			step(s)
		}
	}
}

// next puts deletions first, so that what they free can be had again. Nothing is
// deleted or changed by a URI that may have become another session's.
func (a *Adapter) next(d *device) (*session, func(*session)) {
	for _, s := range d.sessions {
		if s.URI != "" && (s.Key == "" || s.needsReplacing()) {
			s.retire()
		}
		if s.URI == "" && len(s.Strays) == 0 {
			s.suspect = false
		}
		switch {
		case s.waiting != nil:
		case s.suspect:
			return s, a.check
		case len(s.Strays) > 0:
			return s, a.delete
		}
	}
	for _, s := range d.sessions {
		switch {
		case s.wants == nil, s.waiting != nil, s.wants == s.refused:
		case s.URI == "":
			return s, a.create
		case !reflect.DeepEqual(s.Has, s.wants):
			return s, a.modify
		}
	}
	for _, s := range d.sessions {
		if s.Key == "" && s.Asked != nil && s.waiting == nil {
			return s, a.repeatCreation
		}
	}
	return nil, nil
}

// send does the exchange off the loop, and then done and the end of the session's turn on it.
func (a *Adapter) send(s *session, exchange func() reply, done func(reply)) {
	a.running.Go(func() {
		r := exchange()
		a.loop.Do(func() {
			done(r)
			a.finish(s)
		})
	})
}

// finish ends a session's turn.
func (a *Adapter) finish(s *session) {
	s.busy, a.devices[s.UE].busy = false, false
	a.inFlight--
	a.changed(s)
	a.work()
}

// changed replicates a session, and looks for work that the change has made.
func (a *Adapter) changed(s *session) {
	a.tidy(s)
	a.schedule(s.UE)
}

func (a *Adapter) succeeded(s *session) {
	s.attempts = 0
	a.judge(s, s.fault())
}

// failed decides whether and when to try again. asked is nil for a request that must be repeated whatever the answer.
func (a *Adapter) failed(s *session, asked *service, r reply) {
	a.judge(s, r.fault())
	a.holdOff(r)
	temporary := r.retryAfter > 0 || strings.Contains(r.problem.Cause, "TEMPORAR")
	final := r.status == http.StatusBadRequest || r.status == http.StatusForbidden && !temporary
	if !final || asked == nil {
		a.later(s, r.retryAfter)
		return
	}
	s.refused = asked
	s.pardon.Stop()
	s.pardon = a.loop.After(refusalTime, func() {
		s.refused = nil
		a.schedule(s.UE)
	})
}

// holdOff stops all requests but those of emergencies for as long as an overloaded PCF asks.
func (a *Adapter) holdOff(r reply) {
	overloaded := r.status == http.StatusTooManyRequests || r.status == http.StatusServiceUnavailable
	if overloaded && r.retryAfter > 0 && a.pause == nil {
		a.pause = a.loop.After(r.retryAfter, func() {
			a.pause = nil
			a.work()
		})
		for _, d := range a.ready {
			for _, s := range d.sessions {
				a.notePaused(s)
			}
		}
	}
}

// notePaused shows the operator a bearer that must wait for the end of the PCF's pause.
func (a *Adapter) notePaused(s *session) {
	lacking := s.wants != nil && !reflect.DeepEqual(s.Has, s.wants)
	if a.pause != nil && lacking && !s.emergency && a.failing[s] == "" {
		a.judge(s, "the PCF is overloaded, and has asked for a pause")
	}
}

// later holds a session back: for as long as the PCF has said, or else for longer each time.
func (a *Adapter) later(s *session, asked time.Duration) {
	pause := max(asked, a.config.Retry<<min(s.attempts, 6))
	s.attempts++
	s.wake()
	s.deferred = asked > 0
	s.waiting = a.loop.After(pause, func() {
		s.wake()
		a.schedule(s.UE)
	})
}

// wake ends the pause that later began.
func (s *session) wake() {
	s.waiting.Stop()
	s.waiting, s.deferred = nil, false
}
