package pcf

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
)

// maxPatchFailures is how often a PATCH may get 500 before the session is replaced.
const maxPatchFailures = 3

// needsReplacing reports whether a PATCH would do harm. After one, free5GC no longer knows which rules are
// the session's: another PATCH with other flows would make rules that no deletion removes.
func (s *session) needsReplacing() bool {
	if !s.Untracked || s.wants == nil || s.Has == nil {
		return false
	}
	return !s.Has.sameFlows(s.wants)
}

// readsBare reports whether the PCF is taken to read a session's PATCH without ascReqData.
func (a *Adapter) readsBare(s *session) bool {
	form := a.config.PatchForm
	return form == "bare" || form == "auto" && s.Bare != a.otherForm
}

// modify first replicates that the PCF may have either service, since the answer may never come.
func (a *Adapter) modify(s *session) {
	asked, had, uri := s.wants, cmp.Or(s.Has, &service{}), s.URI
	p := &patching{
		adapter: a, uri: uri, asked: asked, patch: asked.replacing(had).subscribed(a.callbackURI(s)),
		bare: a.readsBare(s), auto: a.config.PatchForm == "auto", echoesEvents: s.echoesEvents,
	}
	s.Has = had.joined(asked).unsure()
	a.tidy(s)
	a.send(s, p.run, func(r reply) {
		if p.switched {
			a.otherForm = s.Bare == p.bare
		}
		a.touched(s, uri, r)
		if s.URI == uri { // or it has been terminated meanwhile
			a.modified(s, had, p, r)
		}
	})
}

func (a *Adapter) modified(s *session, had *service, p *patching, r reply) {
	crashed := r.status == http.StatusInternalServerError
	unsupported := r.status == http.StatusMethodNotAllowed || r.status == http.StatusNotImplemented
	switch {
	case r.succeeded():
		a.patched.Inc()
		a.move(s, r.moved)
		s.Has = p.asked
		s.Untracked = s.Untracked || r.session.Request.dropsComponents()
		s.keepOnly(p.asked)
		s.note(r.session.Notification)
		a.succeeded(s)
	case r.gone():
		a.lose(s, s.URI)
		a.suspectAllSoon()
	case unsupported,
		p.patch.removes() && (crashed || r.status == http.StatusBadRequest), // free5GC cannot read a null
		crashed && s.attempts+1 >= maxPatchFailures:
		a.config.Log.Info("replacing a bearer that the PCF cannot change", "ue", s.UE, "status", r.status)
		s.retire()
	default:
		if r.status/100 == 4 { // so nothing was changed
			s.Has = had
		}
		a.failed(s, p.asked, r)
	}
}

// move follows a 308.
func (a *Adapter) move(s *session, uri string) {
	if uri != "" && a.byURI[uri] == nil {
		delete(a.byURI, s.URI)
		s.URI, a.byURI[uri] = uri, s
	}
}

// A patching is one change of a session, in whichever form the PCF reads. It runs off the loop.
type patching struct {
	adapter      *Adapter
	uri          string
	asked        *service
	patch        service
	bare, auto   bool
	echoesEvents bool
	// switched reports that the PCF read only the other form.
	switched bool
}

// run tries the other form if the PCF has refused or ignored the first.
func (p *patching) run() reply {
	first := p.try(p.bare)
	if !p.auto || p.taken(first) || !first.succeeded() && first.status != http.StatusBadRequest {
		return first
	}
	second := p.try(!p.bare)
	switch {
	case p.taken(second):
		p.switched = true
		return second
	case first.succeeded() && !p.dropsEvents(first) && p.dropsEvents(second):
		return p.try(p.bare) // which subscribes again
	case !first.succeeded() && second.status >= http.StatusInternalServerError, second.err != nil:
		return second
	}
	return first
}

func (p *patching) try(bare bool) reply {
	body := encode(p.patch)
	if !bare {
		body = encode(appSession{Request: &requestData{service: p.patch}})
	}
	return p.adapter.client.exchange(p.adapter.ctx, http.MethodPatch, p.uri, body)
}

func (p *patching) taken(r reply) bool {
	return r.succeeded() && !p.dropsEvents(r) && !p.asked.contradicts(r.session.Request)
}

// dropsEvents reports whether a PATCH has cancelled the subscription, as one does that free5GC cannot read.
func (p *patching) dropsEvents(r reply) bool {
	account := r.session.Request
	return p.echoesEvents && r.succeeded() && account != nil && account.URI != "" && account.Events == nil
}

// dropsComponents reports whether an account has the events but no components,
// as free5GC's has once it has applied a PATCH.
func (account *requestData) dropsComponents() bool {
	return account != nil && account.Events != nil && len(account.Components) == 0
}

// contradicts reports whether a PCF's account of a session shows that it has not taken s.
func (s *service) contradicts(account *requestData) bool {
	if account == nil || account.dropsComponents() { // free5GC goes on stating the first priority
		return false
	}
	for key, ours := range s.Components {
		if theirs := account.Components[key]; theirs != nil && ours.contradicts(theirs) {
			return true
		}
	}
	return account.Priority != "" && account.Priority != s.Priority
}

func (c *component) contradicts(account *component) bool {
	for n, ours := range c.Flows {
		if theirs := account.Flows[n]; theirs != nil && !slices.Equal(theirs.Filters, ours.Filters) {
			return true
		}
	}
	return account.Priority != "" && account.Priority != c.Priority
}

// replacing returns the merge patch that turns old into s.
func (s *service) replacing(old *service) service {
	return s.merged(old, func(*component) *component { return nil }, func(*flow) *flow { return nil })
}

// joined returns s with the components and flows that only other has.
func (s *service) joined(other *service) *service {
	joined := s.merged(other, func(c *component) *component { return c }, func(f *flow) *flow { return f })
	return &joined
}

// merged returns a copy of s, with an entry for each component and each flow that only other has.
func (s *service) merged(other *service, forComponent func(*component) *component, forFlow func(*flow) *flow) service {
	result := *s
	result.Components = map[string]*component{}
	maps.Copy(result.Components, s.Components)
	for key, theirs := range other.Components {
		if s.Components[key] == nil {
			result.Components[key] = forComponent(theirs)
			continue
		}
		c := *s.Components[key]
		c.Flows = maps.Clone(c.Flows)
		for n, f := range theirs.Flows {
			if c.Flows[n] == nil {
				c.Flows[n] = forFlow(f)
			}
		}
		result.Components[key] = &c
	}
	return result
}

// removes reports whether a patch has a null.
func (s *service) removes() bool {
	for _, c := range s.Components {
		if c == nil || slices.Contains(slices.Collect(maps.Values(c.Flows)), nil) {
			return true
		}
	}
	return false
}

// unsure returns a copy that equals nothing that is wanted, so that a PATCH follows.
func (s *service) unsure() *service {
	unsure := *s
	unsure.Priority = ""
	return &unsure
}

// filters returns the flow descriptions, sorted. A nil service has none.
func (s *service) filters() (all []string) {
	if s == nil {
		return nil
	}
	for _, c := range s.Components {
		for _, f := range c.Flows {
			all = append(all, f.Filters...)
		}
	}
	slices.Sort(all)
	return all
}

func (s *service) sameFlows(other *service) bool {
	return slices.Equal(s.filters(), other.filters())
}

func (s *service) sharesFlow(other *service) bool {
	theirs := other.filters()
	return slices.ContainsFunc(s.filters(), func(filter string) bool { return slices.Contains(theirs, filter) })
}
