package pcf

import (
	"fmt"
	"maps"
	"slices"
)

const (
	allocated     = "SUCCESSFUL_RESOURCES_ALLOCATION"
	notAllocated  = "FAILED_RESOURCES_ALLOCATION"
	qualityNotice = "QOS_NOTIF"
)

// A notification is an EventsNotification (TS 29.514 5.6.2.9).
type notification struct {
	Subscription string   `json:"evSubsUri"`
	Events       []report `json:"evNotifs"`
	Successes    []report `json:"succResourcAllocReports"`
	Failures     []report `json:"failedResourcAllocReports"`
	Quality      []report `json:"qncReports"`
}

// A report is an entry in any of a notification's lists. One without flows is about them all.
type report struct {
	Event string `json:"event"`
	Type  string `json:"notifType"`
	Flows []struct {
		Component int   `json:"medCompN"`
		Numbers   []int `json:"fNums"` // all of the component's, if there are none
	} `json:"flows"`
}

// An outcome is what the network has said against each flow of a session, by the names that flowName gives.
type outcome struct {
	Failed       map[string]bool `json:"failed,omitempty"`
	Unguaranteed map[string]bool `json:"unguaranteed,omitempty"`
}

func flowName(component, flow int) string { return fmt.Sprint(component, "/", flow) }

func (o outcome) fault() string {
	switch {
	case len(o.Failed) > 0:
		return "the network could not set it up"
	case len(o.Unguaranteed) > 0:
		return "the network can no longer guarantee it"
	}
	return ""
}

// note takes in a notification, which may be nil. Good news about one flow says nothing of
// another, and bad news is taken last, so that it holds whatever the order of the lists.
func (s *session) note(n *notification) {
	if n == nil || s.Has == nil || s.wants == nil {
		return
	}
	for _, name := range s.Has.flowsIn(n.about(allocated, n.Successes)) {
		delete(s.Failed, name)
		delete(s.Unguaranteed, name)
	}
	for _, name := range s.Has.flowsIn(n.quality("GUARANTEED")) {
		delete(s.Unguaranteed, name)
	}
	s.Failed = with(s.Failed, s.Has.flowsHitBy(n.about(notAllocated, n.Failures)))
	s.Unguaranteed = with(s.Unguaranteed, s.Has.flowsHitBy(n.quality("NOT_GUARANTEED")))
}

// flowsHitBy is flowsIn for bad news. News of the whole session is held against its media alone:
// a component's control flows are in the same QoS flow as its media, and come back with those.
func (s *service) flowsHitBy(reports []report) []string {
	names := s.flowsIn(slices.DeleteFunc(slices.Clone(reports), report.whole))
	if !slices.ContainsFunc(reports, report.whole) {
		return names
	}
	for _, c := range s.Components {
		hasMedia := slices.ContainsFunc(slices.Collect(maps.Values(c.Flows)), (*flow).carriesMedia)
		for _, f := range c.Flows {
			if f.carriesMedia() || !hasMedia {
				names = append(names, flowName(c.Number, f.Number))
			}
		}
	}
	return names
}

func (f *flow) carriesMedia() bool { return f.Usage != "RTCP" }

func (r report) whole() bool { return len(r.Flows) == 0 }

func with(set map[string]bool, names []string) map[string]bool {
	if set == nil {
		set = map[string]bool{}
	}
	for _, name := range names {
		set[name] = true
	}
	return set
}

// about returns the reports of an event. A PCF may name the flows in the event, in its details, or in both.
func (n *notification) about(event string, details []report) []report {
	all := slices.Clone(details)
	for _, e := range n.Events {
		if e.Event == event {
			all = append(all, e)
		}
	}
	if specific := slices.DeleteFunc(slices.Clone(all), report.whole); len(specific) > 0 {
		return specific
	}
	return all
}

func (n *notification) quality(notifType string) []report {
	return slices.DeleteFunc(slices.Clone(n.Quality), func(r report) bool { return r.Type != notifType })
}

func (r report) covers(component, flow int) bool {
	for _, f := range r.Flows {
		if f.Component == component && (len(f.Numbers) == 0 || slices.Contains(f.Numbers, flow)) {
			return true
		}
	}
	return r.whole()
}

// flowsIn names the flows of s that any of the reports is about.
func (s *service) flowsIn(reports []report) (names []string) {
	for _, c := range s.Components {
		for _, f := range c.Flows {
			if slices.ContainsFunc(reports, func(r report) bool { return r.covers(c.Number, f.Number) }) {
				names = append(names, flowName(c.Number, f.Number))
			}
		}
	}
	return names
}

// keepOnly forgets what was said of flows that have been removed.
func (o *outcome) keepOnly(s *service) {
	present := s.flowsIn([]report{{}})
	removed := func(name string, _ bool) bool { return !slices.Contains(present, name) }
	maps.DeleteFunc(o.Failed, removed)
	maps.DeleteFunc(o.Unguaranteed, removed)
}
