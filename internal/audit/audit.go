// Package audit describes the acts that someone may have to answer for.
package audit

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"trunkgate/internal/journal"
)

// Log is the audit log. Its entries' JSON is covered by the journal's format version.
type Log = journal.Journal[Entry]

// An Entry is one act.
type Entry struct {
	Time    time.Time `json:"time"`
	Action  string    `json:"action"`
	By      string    `json:"by"`
	Target  string    `json:"target"`
	Outcome string    `json:"outcome"`
	// Before and After are what was changed, without its secrets. One is left out if it was added or deleted.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
}

// Facts is part of journal.Entry.
func (e Entry) Facts() journal.Facts {
	return journal.Facts{Time: e.Time, Terms: Terms(e.Action, e.By, e.Target)}
}

// Terms returns those that find entries. An empty argument matches any.
func Terms(action, by, target string) []string {
	return journal.Terms("action", action, "by", by, "target", target)
}

type actorKey struct{}

// As returns a context whose acts are that actor's.
func As(ctx context.Context, actor string) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

// Actor returns who acts in a context. What the gateway does on a core's order has a name for that.
func Actor(ctx context.Context) string {
	actor, _ := ctx.Value(actorKey{}).(string)
	return cmp.Or(actor, "radio network")
}

// Columns is part of sheet.Entry.
func (Entry) Columns() []string {
	return []string{"time", "action", "by", "target", "outcome", "before", "after"}
}

// Cells is part of sheet.Entry.
func (e Entry) Cells() []string {
	return []string{journal.Stamp(e.Time), e.Action, e.By, e.Target, e.Outcome, string(e.Before), string(e.After)}
}
