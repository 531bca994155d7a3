package pcf

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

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

func encode[T appSession | service](body T) []byte {
	data, _ := json.Marshal(body) // plain data cannot fail
	return data
}

// failed decides whether and when to try again.
func (a *Adapter) failed(s *session, asked *service, r reply) {
	a.judge(s, r.fault())
	overloaded := r.status == http.StatusTooManyRequests || r.status == http.StatusServiceUnavailable
	if overloaded && r.retryAfter > 0 && a.pause == nil {
		a.pause = a.loop.After(r.retryAfter, func() {
			a.pause = nil
			a.work()
		})
	}
	final := r.status == http.StatusBadRequest || r.status == http.StatusForbidden && r.retryAfter == 0 && !strings.Contains(r.problem.Cause, "TEMPORAR")
	if final && asked != nil {
		s.refused = asked
	} else {
		a.later(s, r.retryAfter)
	}
}

func (a *Adapter) succeeded(s *session) {
	s.attempts = 0
	a.judge(s, s.degraded)
}

// create first replicates the intent, so that the next box knows the callbacks of a session whose answer this one never saw.
func (a *Adapter) create(s *session) {
	asked, doubtful, c := s.wants, s.Doubtful, a.config
	data := &requestData{service: asked.subscribed(a.callbackURI(s)), IPv4: s.UE.String(), DNN: c.DNN, URI: a.callbackURI(s), Features: features}
	if s.UE.Is6() {
		data.IPv4, data.IPv6 = "", data.IPv4
	}
	if c.SST != 0 {
		data.Slice = &slice{c.SST, c.SD}
	}
	uri := strings.TrimSuffix(strings.TrimSuffix(c.URL, "/"), apiPath) + apiPath + "/app-sessions"
	s.Doubtful = true
	a.tidy(s)
	c.Gateway.WhenKept(func() {
		a.send(s, func() reply { return a.client.exchange(a.ctx, http.MethodPost, uri, encode(appSession{Request: data})) }, func(r reply) {
			found := r.status == http.StatusSeeOther
			unknown := r.err != nil && !errors.Is(r.err, errNotSent) || r.succeeded() && r.location == "" || r.status == http.StatusGatewayTimeout
			if s.Doubtful = doubtful || unknown; !r.succeeded() && !found || r.location == "" {
				a.adopt(s, asked, r)
				return
			}
			if other := a.owner(s, r.location); other != nil { // deleting it for one of the two would take it from both
				r.problem.Detail = "it has made one session of two"
				a.failed(s, nil, r)
				return
			}
			a.created.Inc()
			s.URI, s.Has, a.origins[originOf(r.location)] = r.location, asked, true
			s.Strays = slices.DeleteFunc(s.Strays, func(uri string) bool { return uri == s.URI })
			if found { // it may call back somebody else, or be out of date
				s.Has = &service{}
			} else if r.session.Response != nil {
				shared, err := strconv.ParseUint(r.session.Response.Features[max(len(r.session.Response.Features)-8, 0):], 16, 64)
				s.Bare = err == nil && shared&patchCorrection == 0
			}
			a.succeeded(s)
		})
	})
}

const apiPath = "/npcf-policyauthorization/v1"

// adopt takes a session that a callback has shown to exist, though its answer was lost.
func (a *Adapter) adopt(s *session, asked *service, r reply) {
	if r.err != nil && len(s.revealed) > 0 {
		s.URI, s.Has = s.revealed[0], asked
	} else {
		a.failed(s, asked, r)
	}
}

func (a *Adapter) owner(s *session, uri string) *session {
	for _, other := range a.devices[s.UE].sessions {
		if other != s && other.URI == uri {
			return other
		}
	}
	return nil
}

// modify tries the other form of PATCH if the PCF has refused or ignored the first.
func (a *Adapter) modify(s *session) {
	asked, uri, form := s.wants, s.URI, a.config.PatchForm
	patch := asked.replacing(cmp.Or(s.Has, &service{})).subscribed(a.callbackURI(s))
	bare, switched := form == "bare" || form == "auto" && s.Bare != a.otherForm, false
	try := func(bare bool) (r reply, taken bool) {
		body := encode(patch)
		if !bare {
			body = encode(appSession{Request: &requestData{service: patch}})
		}
		r = a.client.exchange(a.ctx, http.MethodPatch, uri, body)
		return r, r.succeeded() && !asked.contradicts(r.session.Request)
	}
	a.send(s, func() reply {
		r, taken := try(bare)
		if form == "auto" && !taken && (r.succeeded() || r.status == http.StatusBadRequest) {
			if again, taken := try(!bare); taken {
				r, switched = again, true
			}
		}
		return r
	}, func(r reply) {
		if switched {
			a.otherForm = s.Bare == bare
		}
		switch {
		case s.URI != uri: // it has been terminated meanwhile
		case r.succeeded():
			a.modified.Inc()
			s.URI, s.Has = cmp.Or(r.moved, s.URI), asked
			a.succeeded(s)
		case r.status == http.StatusNotFound: // the PCF has lost it
			s.URI, s.Has = "", nil
			a.failed(s, nil, r)
		default:
			a.failed(s, asked, r)
		}
	})
}

// delete is tried until the PCF no longer has the session.
func (a *Adapter) delete(s *session) {
	uri := s.Strays[0]
	a.send(s, func() reply { return a.client.exchange(a.ctx, http.MethodPost, uri+"/delete", nil) }, func(r reply) {
		if !r.succeeded() && r.status != http.StatusNotFound && r.status != http.StatusGone {
			a.failed(s, nil, r)
			return
		}
		a.deleted.Inc()
		gone := func(other string) bool { return other == uri }
		if s.Strays, s.revealed = slices.DeleteFunc(s.Strays, gone), slices.DeleteFunc(s.revealed, gone); s.wants != nil && s.URI == "" {
			a.later(s, 0)
		} else if s.attempts > 0 {
			a.succeeded(s)
		}
	})
}
