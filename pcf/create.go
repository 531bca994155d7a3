package pcf

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	apiPath = "/npcf-policyauthorization/v1"
	// A creation that has timed out stays open for lateTime, since only its answer names what it has made.
	lateTime = 10 * time.Minute
	maxLate  = 1024
	// maxRepeats bounds the creations that are sent only to find a lost session, since each may be lost too.
	maxRepeats = 2
)

var errNoAnswer = errors.New("pcf.timeout has passed")

// A doubt is what we know of the creations that may have made a session without our hearing.
// N5 cannot list sessions, so only a late answer, a callback or a 303 can name one.
type doubt struct {
	Doubtful   bool `json:"doubtful,omitempty"`
	Unanswered int  `json:"unanswered,omitempty"` // how many such creations there are
	// Asked is what the first of them asked for, until a creation with the same flows has been answered.
	Asked *service `json:"asked,omitempty"`

	named   []string // the IDs that have been accounted for, since one can be named in several ways
	repeats int
}

// resolve accounts for one creation.
func (d *doubt) resolve() {
	d.Unanswered--
	if d.Unanswered <= 0 {
		*d = doubt{}
	}
}

// name accounts for the creation that made a session, unless that has been done.
func (d *doubt) name(uri string) {
	if !slices.Contains(d.named, idOf(uri)) {
		d.named = append(d.named[max(len(d.named)+1-maxStrays, 0):], idOf(uri))
		d.resolve()
	}
}

// giveUp stops listening for the sessions that were never named.
func (a *Adapter) giveUp(s *session) {
	if s.Doubtful {
		a.unaccounted.Add(s.Unanswered)
		a.config.Log.Warn("the PCF may keep a session whose creation it never answered", "ue", s.UE)
	}
	s.doubt, s.expiry = doubt{}, nil
	a.tidy(s)
}

func (a *Adapter) create(s *session) { a.post(s, s.wants) }

// repeatCreation asks again for a bearer that nobody wants any more, in order to delete it. A PCF
// that has made it already names it in a 303 (TS 29.514 5.3.2.3.1). free5GC makes a second session,
// but shares the first one's rules with it, and removes them with it.
func (a *Adapter) repeatCreation(s *session) {
	s.repeats++
	a.post(s, s.Asked)
}

// post first replicates the intent, so that the next box knows the callbacks of a session whose answer this one never saw.
func (a *Adapter) post(s *session, asked *service) {
	s.creating, s.Doubtful = true, true
	s.Unanswered++
	if s.Asked == nil {
		s.Asked = asked
	}
	a.tidy(s)
	a.config.Gateway.WhenKept(func() { a.awaitCreation(s, asked) })
}

// awaitCreation sends the request. The session's turn ends with the answer or the timeout, whichever is first.
func (a *Adapter) awaitCreation(s *session, asked *service) {
	uri := strings.TrimSuffix(strings.TrimSuffix(a.config.URL, "/"), apiPath) + apiPath + "/app-sessions"
	body := encode(appSession{Request: a.requestFor(s, asked)})
	ctx, cancel := context.WithTimeout(a.ctx, a.config.Timeout+lateTime)
	late := false
	s.askedAt = a.loop.Now()
	timeout := a.loop.After(a.config.Timeout, func() {
		late = true
		a.late++
		if a.late > maxLate {
			cancel()
		}
		a.endCreation(s, asked, reply{err: errNoAnswer})
	})
	a.running.Go(func() {
		defer cancel()
		r := a.client.follow(ctx, http.MethodPost, uri, body)
		a.loop.Do(func() {
			timeout.Stop()
			if late {
				a.late--
				a.answeredLate(s, asked, r)
			} else {
				a.endCreation(s, asked, r)
			}
		})
	})
}

func (a *Adapter) requestFor(s *session, asked *service) *requestData {
	callback := a.callbackURI(s)
	data := &requestData{service: asked.subscribed(callback), DNN: a.config.DNN, URI: callback, Features: features}
	if s.UE.Is6() {
		data.IPv6 = s.UE.String()
	} else {
		data.IPv4 = s.UE.String()
	}
	if a.config.SST != 0 {
		data.Slice = &slice{a.config.SST, a.config.SD}
	}
	return data
}

// namesSession reports whether the answer to a creation gives a session's URI.
func (r reply) namesSession() bool {
	return r.location != "" && (r.succeeded() || r.status == http.StatusSeeOther)
}

// madeNothing reports whether the answer to a creation rules out that it made a session.
// A 502 or a 504 comes from a proxy, which does not know.
func (r reply) madeNothing() bool {
	if r.err != nil {
		return errors.Is(r.err, errNotSent)
	}
	return !r.succeeded() && r.status != http.StatusBadGateway && r.status != http.StatusGatewayTimeout
}

func (a *Adapter) endCreation(s *session, asked *service, r reply) {
	overtaking := s.overtaking
	s.creating, s.overtaking = false, nil
	if r.madeNothing() {
		s.resolve()
	}
	revealed := slices.IndexFunc(overtaking, func(c callback) bool { return a.plausible(c.uri()) })
	switch {
	case r.namesSession():
		a.take(s, asked, r)
	case revealed >= 0 && !r.madeNothing():
		a.take(s, asked, reply{status: http.StatusCreated, location: overtaking[revealed].uri()})
	case s.Key == "":
		a.repeatFailed(s, r)
	case s.URI == "":
		a.failed(s, asked, r)
	}
	for _, c := range overtaking {
		a.handle(s, c)
	}
	a.finish(s)
}

// repeatFailed decides whether to go on looking for a lost session.
func (a *Adapter) repeatFailed(s *session, r reply) {
	a.holdOff(r)
	switch {
	case errors.Is(r.err, errNotSent), r.status == http.StatusServiceUnavailable, r.status == http.StatusTooManyRequests:
		s.repeats = max(s.repeats-1, 0)
	case s.repeats >= maxRepeats, s.repeats > 0 && r.madeNothing():
		s.Asked = nil
	}
	a.later(s, r.retryAfter)
}

func (a *Adapter) answeredLate(s *session, asked *service, r reply) {
	if !s.Doubtful || slices.Contains(s.named, idOf(r.location)) { // a callback has accounted for it
		return
	}
	if r.madeNothing() {
		s.resolve()
	}
	if r.namesSession() {
		s.wake()
		a.take(s, asked, r)
		s.suspect = true // much may have happened to it since
	}
	a.changed(s)
}

// take puts the session that an answer names to use, or among those to delete if another is in use.
func (a *Adapter) take(s *session, asked *service, r reply) {
	uri, borrowed := r.location, r.status == http.StatusSeeOther
	if s.Asked != nil && s.Asked.sameFlows(asked) {
		s.Asked = nil
	}
	s.name(uri)
	a.origins[originOf(uri)] = true
	if holder := a.byURI[uri]; holder != nil && holder != s {
		if borrowed && holder.UE == s.UE { // deleting it for one of the two would take it from both
			a.shared(s, r)
			return
		}
		// The PCF has started its numbers again, so it has lost that session, and perhaps all.
		a.lose(holder, uri)
		a.suspectAllSoon()
	}
	if s.URI == uri {
		return
	}
	a.created.Inc()
	if s.URI != "" {
		a.stray(s, uri)
		return
	}
	s.disown(uri)
	a.byURI[uri] = s
	s.URI, s.Has, s.Borrowed, s.Untracked = uri, asked, borrowed, false
	if borrowed { // it may call back somebody else, or be out of date
		s.Has = asked.unsure()
	}
	s.Bare = r.session.lacksPatchCorrection()
	s.echoesEvents = r.session.Request != nil && r.session.Request.Events != nil
	s.note(r.session.Notification)
	a.succeeded(s)
	a.checkCrossings(s)
}

func (a *Adapter) shared(s *session, r reply) {
	if s.Key != "" {
		r.problem.Detail = "it has made one session of two"
		a.failed(s, nil, r)
	}
}

// lacksPatchCorrection reports whether the PCF has stated its features, and that one is not among them.
func (s appSession) lacksPatchCorrection() bool {
	if s.Response == nil {
		return false
	}
	const digits = 8 // the last ones, which hold that feature
	mask := s.Response.Features
	shared, err := strconv.ParseUint(mask[max(len(mask)-digits, 0):], 16, 64)
	return err == nil && shared&patchCorrection == 0
}

// idOf is what identifies a session in its URI. PCFs differ in how they spell the rest.
func idOf(uri string) string { return uri[strings.LastIndexByte(uri, '/')+1:] }
