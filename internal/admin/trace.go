package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/journal"
	"trunkgate/internal/record"
	"trunkgate/internal/trace"
)

// A call's first message comes a little before it starts, and its last a little after it ends.
const callLead, callTail = 100 * time.Millisecond, 500 * time.Millisecond

// Traced is the next part of a trace.
type Traced struct {
	trace.Page
	// Over says that the call which is traced has ended, and nothing more will come.
	Over bool `json:"over"`
	// Partial says that its beginning is no longer in the buffer.
	Partial bool `json:"partial"`
}

func (a *API) traceRoute(r *http.Request, _ None) (Traced, error) {
	values := r.URL.Query()
	after, err := strconv.ParseUint(cmp.Or(values.Get("after"), "0"), 10, 64)
	if err != nil {
		return Traced{}, badParameter(values, "after", "must be the next of an earlier answer")
	}
	f, err := a.filterIn(r.Context(), values)
	if err != nil {
		return Traced{}, err
	}
	if !values.Has("after") { // a trace shows what messages say
		a.audit(r, "trace", cmp.Or(values.Get("user"), values.Get("group"), values.Get("call"), "all"), "begun")
	} else if !values.Has("call") {
		a.Trace.Ring.Watch()
	}
	over := !f.Ended.IsZero() && time.Since(f.Ended) > callTail
	page := a.Trace.Read(f, after)
	return Traced{page, over && !page.More, values.Has("call") && page.Dropped && page.Oldest.After(f.Since) || over && page.Oldest.IsZero()}, nil
}

func (a *API) filterIn(ctx context.Context, values url.Values) (f trace.Filter, err error) {
	if f.Since, err = timeIn(values, "since"); err != nil {
		return f, err
	}
	for _, party := range []string{values.Get("user"), values.Get("group")} {
		f.Names = append(f.Names, a.namesOf(party)...)
	}
	// What a user's groups do at their home is that user's other side.
	user, _ := a.Gateway.Directory.User(a.Gateway.Explain(values.Get("user")).Number)
	f.Homes = map[string]string{}
	for _, gdn := range user.AllGroups() {
		group := a.Gateway.Explain(gdn)
		for _, name := range a.namesOf(gdn) {
			f.Homes[name] = map[bool]string{true: group.Core, false: group.Home}[group.Home == "pdt"]
		}
	}
	if !values.Has("call") {
		return f, nil
	}
	call, err := a.findCall(ctx, values.Get("call"))
	f.Call, f.Since, f.Ended = call.ID, call.Started.Add(-callLead), call.Ended
	if f.Names = a.namesOf(call.Group); call.Group == "" {
		f.Names = append(a.namesOf(cmp.Or(call.From.MCID, call.From.Number)), a.namesOf(cmp.Or(call.To.MCID, call.To.Number))...)
	}
	return f, err
}

// namesOf returns all that messages may call a user, a radio or a group.
func (a *API) namesOf(party string) []string {
	if party == "" {
		return nil
	}
	e, scheme := a.Gateway.Explain(party), "p:"
	if e.Kind == "group" || e.Kind == "unprovisioned_group" {
		scheme = "g:"
	}
	return []string{e.Number, e.MCID, gateway.CanonicalURI(party), fmt.Sprint(scheme, e.Address)}
}

// findCall looks among the live calls, and then for the latest record with that ID.
func (a *API) findCall(ctx context.Context, id string) (found record.Record, err error) {
	missing := a.try(func() error {
		c, err := a.Gateway.FindCall(id)
		found = record.Record{ID: c.ID, Started: c.Started, Group: c.Group.GDN, From: c.Caller.Recorded(), To: c.Target.Recorded()}
		return err
	})
	if missing == nil {
		return found, nil
	}
	_ = a.Records.Write() // one that has just ended may still be waiting
	page, err := a.Records.Search(ctx, journal.Query{Terms: record.Filter{ID: cmp.Or(id, "none")}.Terms()}, "", 1)
	if len(page.Entries) == 0 {
		return found, cmp.Or(err, error(&gateway.Refusal{Field: "call", Value: id, Missing: true, Problem: "no such call; give an ID from `call list` or `record list`"}))
	}
	return page.Entries[0], nil
}
