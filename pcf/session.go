package pcf

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
)

const (
	keptAs      = "pcf "
	maxSessions = 200_000
	maxInFlight = 64
	maxStrays   = 16
	// doubtTime is how long we listen for a session whose creation got no answer.
	doubtTime = time.Hour
)

// A session is one application session: what is wanted of it, and what the PCF
// has. Its exported fields are replicated, under the store's format version.
type session struct {
	Token string     `json:"token"` // in its callback URI
	Key   string     `json:"key"`
	UE    netip.Addr `json:"ue"`
	URI   string     `json:"uri,omitempty"`
	// Has is nil until the PCF has it.
	Has  *service `json:"has,omitempty"`
	Bare bool     `json:"bare,omitempty"` // its features suggest a PATCH without ascReqData
	// Doubtful says that a request to create it may have done so without our hearing.
	Doubtful bool `json:"doubtful,omitempty"`
	// Strays are sessions to delete: such doubles, and ones that the PCF has terminated.
	Strays []string `json:"strays,omitempty"`

	wants    *service
	refused  *service // asking for this again is of no use
	busy     bool
	revealed []string // by callbacks that overtook an answer
	degraded string   // what the network has said against it
	attempts int
	waiting  *loop.Timer
}

// A device's sessions take turns, because a deletion that races a creation can leak a flow in the core.
type device struct {
	ue           netip.Addr
	sessions     []*session
	busy, queued bool
}

// Want is part of gateway.Bearers.
func (a *Adapter) Want(key string, b gateway.Bearer) {
	s, wants := a.byKey[key], a.describe(b)
	if s != nil && (wants == nil || s.UE != b.UE) {
		a.abandon(s)
		s = nil
	}
	switch {
	case wants == nil, s != nil && reflect.DeepEqual(s.wants, wants):
		return
	case s == nil && len(a.byToken) >= maxSessions:
		a.failures.Inc()
		return
	case s == nil:
		s = &session{Token: rand.Text(), Key: key, UE: b.UE}
		a.enter(s)
	}
	s.wants = wants
	a.schedule(s.UE)
}

func (a *Adapter) enter(s *session) {
	if a.devices[s.UE] == nil {
		a.devices[s.UE] = &device{ue: s.UE}
	}
	a.devices[s.UE].sessions = append(a.devices[s.UE].sessions, s)
	if a.byToken[s.Token] = s; s.Key != "" {
		a.byKey[s.Key] = s
	}
}

func (a *Adapter) abandon(s *session) {
	delete(a.byKey, s.Key)
	s.waiting.Stop()
	s.Key, s.wants, s.waiting, s.attempts, s.degraded = "", nil, nil, 0, ""
	a.judge(s, "")
	a.tidy(s)
	a.schedule(s.UE)
}

// tidy replicates a session, or forgets it if nothing is left to do.
func (a *Adapter) tidy(s *session) {
	switch finished := s.wants == nil && s.Key == "" && s.URI == "" && len(s.Strays) == 0 && !s.busy; {
	case finished && s.Doubtful && s.waiting == nil:
		s.waiting = a.loop.After(doubtTime, func() { s.Doubtful = false; a.tidy(s) })
	case finished && !s.Doubtful:
		d := a.devices[s.UE]
		if d.sessions = slices.DeleteFunc(d.sessions, func(other *session) bool { return other == s }); len(d.sessions) == 0 {
			delete(a.devices, s.UE)
		}
		s.waiting.Stop()
		delete(a.byToken, s.Token)
		a.judge(s, "")
		a.config.Gateway.Keep(keptAs+s.Token, nil)
		return
	}
	record, _ := json.Marshal(s) // plain data cannot fail
	a.config.Gateway.Keep(keptAs+s.Token, record)
}

// Restore takes up the sessions that the box before this one left. Call it before
// the calls are restored, and Sweep after they have said what they want.
func (a *Adapter) Restore() {
	for key, record := range a.config.Gateway.Kept(keptAs) {
		s := &session{}
		if json.Unmarshal(record, s) != nil {
			a.config.Gateway.Keep(key, nil)
			continue
		}
		if a.enter(s); s.URI != "" {
			a.origins[originOf(s.URI)] = true
		}
	}
}

// Sweep deletes the restored sessions that nobody wants.
func (a *Adapter) Sweep() {
	for _, token := range slices.Sorted(maps.Keys(a.byToken)) {
		if s := a.byToken[token]; s.wants == nil {
			a.abandon(s)
		}
	}
}

func (a *Adapter) schedule(ue netip.Addr) {
	if d := a.devices[ue]; d != nil && !d.queued && !d.busy {
		d.queued, a.ready = true, append(a.ready, d)
		a.loop.After(0, a.work) // after whatever else changes in this turn
	}
}

func (a *Adapter) work() {
	for len(a.ready) > 0 && a.inFlight < maxInFlight && a.pause == nil {
		d := a.ready[0]
		d.queued, a.ready = false, a.ready[1:]
		if s, step := a.next(d); step != nil {
			d.busy, s.busy = true, true
			a.inFlight++
			step(s)
		}
	}
}

// next puts deletions first, so that what they free can be had again.
func (a *Adapter) next(d *device) (*session, func(*session)) {
	for _, s := range d.sessions {
		if s.wants == nil && s.Key == "" && s.URI != "" {
			s.Strays, s.URI, s.Has = append(s.Strays, s.URI), "", nil
		}
		if len(s.Strays) > 0 && s.waiting == nil {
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
	return nil, nil
}

// stray notes a session of ours at the PCF, if it is not the one in use.
func (s *session) stray(uri string) {
	if uri != s.URI && !slices.Contains(s.Strays, uri) && len(s.Strays) < maxStrays {
		s.Strays = append(s.Strays, uri)
	}
}

// finish ends a session's turn.
func (a *Adapter) finish(s *session) {
	for _, uri := range s.revealed {
		s.stray(uri)
	}
	s.revealed, s.busy, a.devices[s.UE].busy = nil, false, false
	a.inFlight--
	a.tidy(s)
	a.schedule(s.UE)
	a.work()
}

// later holds a session back: for as long as the PCF has said, or else for longer each time.
func (a *Adapter) later(s *session, asked time.Duration) {
	pause := max(asked, a.config.Retry<<min(s.attempts, 6))
	s.attempts++
	s.waiting.Stop()
	s.waiting = a.loop.After(pause, func() {
		s.waiting = nil
		a.schedule(s.UE)
	})
}
