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
	maxStrays   = 16
	// doubtTime is how long we listen for a session whose creation got no answer.
	doubtTime = time.Hour
)

// A session is one application session: what is wanted of it, and what the PCF
// has. Its exported fields are replicated, under the store's format version.
type session struct {
	Token string     `json:"token"` // in its callback URI
	Key   string     `json:"key"`   // empty once it is no longer wanted
	UE    netip.Addr `json:"ue"`
	URI   string     `json:"uri,omitempty"`
	// Has is nil until the PCF has it. It lacks a priority while we are unsure of what the PCF has.
	Has  *service `json:"has,omitempty"`
	Bare bool     `json:"bare,omitempty"` // its features suggest a PATCH without ascReqData
	// Borrowed says that a 303 named it, so its notifUri may be that of an earlier session.
	Borrowed bool `json:"borrowed,omitempty"`
	// Untracked says that the PCF has shown that it lost track of the components at a PATCH.
	Untracked bool `json:"untracked,omitempty"`
	// Strays are sessions to delete: doubles, and ones that have ended or are being replaced.
	Strays []string `json:"strays,omitempty"`
	doubt
	outcome

	wants   *service
	lastHad *service // what the strays were for
	refused *service // asking for this again soon is of no use
	// suspect says that the PCF may have restarted, and given our URIs to other sessions.
	suspect bool
	// echoesEvents says that the PCF's account of it has shown the event subscription.
	echoesEvents bool
	emergency    bool
	busy         bool
	creating     bool
	askedAt      time.Time  // when its latest creation was sent
	overtaking   []callback // those that came before the answer to its creation
	attempts     int
	deferred     bool        // the PCF itself has asked for the pause
	waiting      *loop.Timer // before the next attempt
	pardon       *loop.Timer // ends refused
	expiry       *loop.Timer // ends the doubt
}

// Want is part of gateway.Bearers.
func (a *Adapter) Want(key string, b gateway.Bearer) {
	b.UE = plain(b.UE)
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
	raised := b.Emergency && !s.emergency
	s.wants, s.emergency = wants, b.Emergency
	if reflect.DeepEqual(s.Has, wants) { // it is inherited, or a change that failed is no longer wanted
		a.judge(s, s.fault())
	}
	// New needs, such as those of an emergency, do not wait out the pause that older ones earned.
	if raised || len(s.Strays) == 0 && !s.deferred {
		s.wake()
	}
	a.notePaused(s)
	a.schedule(s.UE)
}

func (a *Adapter) enter(s *session) {
	if a.devices[s.UE] == nil {
		a.devices[s.UE] = &device{ue: s.UE}
	}
	a.devices[s.UE].sessions = append(a.devices[s.UE].sessions, s)
	a.byToken[s.Token] = s
	if s.Key != "" {
		a.byKey[s.Key] = s
	}
}

func (a *Adapter) abandon(s *session) {
	delete(a.byKey, s.Key)
	s.wake()
	s.Key, s.wants, s.attempts, s.emergency = "", nil, 0, false
	s.outcome = outcome{}
	a.judge(s, "")
	a.tidy(s)
	a.schedule(s.UE)
}

// uris returns those of all that the PCF is known to have for s.
func (s *session) uris() []string {
	if s.URI == "" {
		return slices.Clone(s.Strays)
	}
	return append(slices.Clone(s.Strays), s.URI)
}

// retire puts the session in use among those to delete.
func (s *session) retire() {
	uri := s.URI
	s.lastHad = s.Has
	s.disown(uri)
	s.Strays = append(s.Strays, uri)
}

// disown forgets a URI without deleting anything, since it no longer names a session of ours.
func (s *session) disown(uri string) {
	s.Strays = slices.DeleteFunc(s.Strays, func(stray string) bool { return stray == uri })
	if s.URI == uri {
		s.URI, s.Has, s.outcome = "", nil, outcome{}
	}
}

// release is disown, with the index of URIs.
func (a *Adapter) release(s *session, uri string) {
	s.disown(uri)
	if a.byURI[uri] == s {
		delete(a.byURI, uri)
	}
}

// stray notes a session of ours to delete, unless it is known already.
func (a *Adapter) stray(s *session, uri string) {
	if a.byURI[uri] == nil && len(s.Strays) < maxStrays {
		s.Strays = append(s.Strays, uri)
		a.byURI[uri] = s
	}
}

// tidy replicates a session, or forgets it if nothing is left to do.
func (a *Adapter) tidy(s *session) {
	finished := s.Key == "" && s.URI == "" && len(s.Strays) == 0 && !s.busy
	if finished && !s.Doubtful {
		a.forget(s)
		return
	}
	if finished && s.expiry == nil {
		s.expiry = a.loop.After(doubtTime, func() { a.giveUp(s) })
	}
	record, _ := json.Marshal(s) // plain data cannot fail
	a.config.Gateway.Keep(keptAs+s.Token, record)
}

func (a *Adapter) forget(s *session) {
	if a.byToken[s.Token] != s {
		return
	}
	d := a.devices[s.UE]
	d.sessions = slices.DeleteFunc(d.sessions, func(other *session) bool { return other == s })
	if len(d.sessions) == 0 {
		delete(a.devices, s.UE)
	}
	s.waiting.Stop()
	s.pardon.Stop()
	s.expiry.Stop()
	delete(a.byToken, s.Token)
	a.judge(s, "")
	a.config.Gateway.Keep(keptAs+s.Token, nil)
}

// Restore takes up the sessions that the box before this one left. Call it before
// the calls are restored, and Sweep after they have said what they want.
func (a *Adapter) Restore() {
	records := a.config.Gateway.Kept(keptAs)
	for _, key := range slices.Sorted(maps.Keys(records)) {
		s := &session{}
		if json.Unmarshal(records[key], s) != nil {
			a.config.Gateway.Keep(key, nil)
			continue
		}
		if s.Doubtful { // the first release kept no count
			s.Unanswered = max(s.Unanswered, 1)
		}
		a.enter(s)
		for _, uri := range s.uris() {
			a.byURI[uri] = s
			a.origins[originOf(uri)] = true
		}
	}
	if len(a.byURI) > 0 {
		a.loop.After(settlingTime, a.suspectAll)
	}
}

// Sweep deletes the restored sessions that nobody wants.
func (a *Adapter) Sweep() {
	for _, s := range a.sessions() {
		if s.wants == nil {
			a.abandon(s)
		}
	}
}

// sessions returns them all, in an order that chance has no part in.
func (a *Adapter) sessions() []*session {
	all := make([]*session, 0, len(a.byToken))
	for _, ue := range slices.SortedFunc(maps.Keys(a.devices), netip.Addr.Compare) {
		all = append(all, a.devices[ue].sessions...)
	}
	return all
}
