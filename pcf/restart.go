package pcf

import (
	"net/http"
	"strings"
	"time"
)

// A PCF that restarts forgets its sessions and tells nobody. Open5GS also numbers new ones from 1 again,
// so an old URI of ours may come to name another session. Whenever the PCF may have restarted, each
// session is therefore read before it is changed or deleted, and asked for again if it has gone.

// settlingTime is how long after a takeover the inherited sessions are read. The PCF may have restarted meanwhile.
const settlingTime = 30 * time.Second

// suspectAll has every session read, when nothing more urgent waits.
func (a *Adapter) suspectAll() {
	a.unchecked = nil
	var last *device
	for _, s := range a.sessions() {
		if s.URI == "" && len(s.Strays) == 0 {
			continue
		}
		s.suspect = true
		if d := a.devices[s.UE]; d != last {
			a.unchecked, last = append(a.unchecked, d), d
		}
	}
	a.loop.After(0, a.work)
}

// suspectAllSoon is suspectAll, but not more often than the PCF is probed.
func (a *Adapter) suspectAllSoon() {
	if a.calm != nil {
		a.suspectAgain = true
		return
	}
	a.suspectAll()
	a.calm = a.loop.After(probeInRetries*a.config.Retry, func() {
		again := a.suspectAgain
		a.calm, a.suspectAgain = nil, false
		if again {
			a.suspectAllSoon()
		}
	})
}

// check reads what the PCF has at each of a session's URIs.
func (a *Adapter) check(s *session) {
	uris, lost := s.uris(), []string(nil)
	token, ue, borrowed := s.Token, s.UE.String(), s.Borrowed
	s.suspect = false // so that a suspicion which arises meanwhile is kept
	a.send(s, func() (r reply) {
		for _, uri := range uris {
			r = a.client.exchange(a.ctx, http.MethodGet, uri, nil)
			if r.unavailable() {
				break
			}
			if r.gone() || r.succeeded() && r.session.Request.isAnothers(token, ue, borrowed) {
				lost = append(lost, uri)
			}
		}
		return r
	}, func(r reply) {
		for _, uri := range lost {
			a.lose(s, uri)
		}
		// Any other refusal leaves the session ours: Open5GS answers 403 to the reading of one that it has.
		if r.unavailable() {
			s.suspect = true
			a.holdOff(r)
			a.later(s, r.retryAfter)
		}
	})
}

// isAnothers reports whether an account is of a session that we did not make for this device, with this token.
func (account *requestData) isAnothers(token, ue string, borrowed bool) bool {
	switch {
	case account == nil:
		return false
	case account.IPv4 != "" && account.IPv4 != ue:
		return true
	}
	return !borrowed && account.URI != "" && !strings.Contains(account.URI, token)
}

// lose notes that the PCF no longer has a session of ours at a URI. If that was in use, another is asked for.
func (a *Adapter) lose(s *session, uri string) {
	inUse := s.URI == uri
	a.release(s, uri)
	if inUse && s.wants != nil {
		a.lost.Inc()
		a.judge(s, "the PCF has lost it")
		a.later(s, 0)
	}
	a.changed(s)
}

// touched follows a deletion or a PATCH. If the PCF has restarted unnoticed, that may have hit a newer session
// of ours: one that has been given the URI meanwhile, or one whose creation is still to be answered.
func (a *Adapter) touched(s *session, uri string, r reply) {
	if holder := a.byURI[uri]; holder != nil && holder != s {
		a.recheck(holder)
	}
	if r.succeeded() || r.err != nil {
		a.crossed = append(a.crossed[max(len(a.crossed)+1-maxCrossed, 0):], crossing{uri, s, a.loop.Now()})
	}
}

// maxCrossed is how many of the latest deletions and changes are remembered.
const maxCrossed = 4 * maxInFlight

// A crossing is a deletion or a PATCH that may have crossed the answer to a creation.
type crossing struct {
	uri      string
	by       *session
	answered time.Time
}

// checkCrossings has a new session read again if its URI was used for another while it was being made.
func (a *Adapter) checkCrossings(s *session) {
	for _, c := range a.crossed {
		if c.uri == s.URI && c.by.UE != s.UE && !c.answered.Before(s.askedAt) {
			a.recheck(s)
		}
	}
}

func (a *Adapter) recheck(s *session) {
	s.suspect = true
	if s.Has != nil {
		s.Has = s.Has.unsure()
	}
	a.changed(s)
}
