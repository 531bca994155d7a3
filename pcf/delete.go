package pcf

import "net/http"

// delete is tried until the PCF no longer has the session.
func (a *Adapter) delete(s *session) {
	uri := s.Strays[0]
	exchange := func() reply { return a.client.exchange(a.ctx, http.MethodPost, uri+"/delete", nil) }
	a.send(s, exchange, func(r reply) {
		a.touched(s, uri, r)
		if !r.succeeded() && !r.gone() {
			a.failed(s, nil, r)
			return
		}
		a.deleted.Inc()
		a.release(s, uri)
		if r.succeeded() {
			a.restoreSharedFlows(s)
		}
		switch {
		case s.wants != nil && s.URI == "" && len(s.Strays) == 0:
			a.later(s, 0) // the core answers before it has removed the flows
		case s.attempts > 0 && (s.wants == nil || s.URI != ""):
			a.succeeded(s)
		}
	})
}

// restoreSharedFlows asks again for the flows that a deleted session had in common with those that
// live on. free5GC has one rule for a flow, however many sessions ask for it, and removes it with the first.
// It is known by the form of PATCH that it reads.
func (a *Adapter) restoreSharedFlows(deleted *session) {
	for _, s := range a.devices[deleted.UE].sessions {
		if s.Has == nil || !a.readsBare(s) || s != deleted && !s.Has.sharesFlow(deleted.lastHad) {
			continue
		}
		s.Has = s.Has.unsure()
		if s.Untracked {
			s.retire()
		}
		a.tidy(s)
	}
}
