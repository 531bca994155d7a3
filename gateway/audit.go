package gateway

import (
	"bytes"
	"context"
	"encoding/json"
	"time"

	"trunkgate/internal/audit"
)

// Audit records an act. done, if not nil, is told whether the record is on disk.
func (g *Gateway) Audit(action, by, target, outcome string, done func(recorded bool)) {
	g.log.Warn("audit", "action", action, "by", by, "target", target, "outcome", outcome)
	log := g.Directory.audit
	if log.Add(audit.Entry{Time: g.loop.Now(), Action: action, By: by, Target: target, Outcome: outcome}); done != nil {
		g.offLoop(func(context.Context) error { return log.Write() }, func(err error) { done(err == nil) })
	}
}

// commit stores an edit, and records each thing that it changes.
func (d *Directory) commit(ctx context.Context, changes []Change) error {
	entries := d.describe(audit.Actor(ctx), changes)
	err := d.store.Commit(ctx, append(changes, d.barredChanges(changes)...))
	for i := 0; err != nil && i < len(entries); i++ {
		entries[i].Outcome = "not confirmed"
	}
	_ = d.audit.Write(entries...) // they wait for the disk, and the change cannot be taken back
	return err
}

func (d *Directory) describe(by string, changes []Change) []audit.Entry {
	nouns := map[string]string{usersTable: "user", groupsTable: "group", aircraftTable: "aircraft"}
	entries, now := make([]audit.Entry, 0, len(changes)), time.Now()
	for _, c := range changes {
		e := audit.Entry{Time: now, Action: nouns[c.Table] + "_set", By: by, Target: c.Key, Outcome: "done", Before: d.storedAs(c), After: c.Value}
		switch {
		case bytes.Equal(e.Before, e.After):
			continue
		case e.Before == nil:
			e.Action = nouns[c.Table] + "_add"
		case len(e.After) == 0:
			e.Action = nouns[c.Table] + "_delete"
		}
		if c.Table == usersTable {
			var former Digest
			e.Before, former = withoutDigest(e.Before, Digest{})
			e.After, _ = withoutDigest(e.After, former)
		}
		entries = append(entries, e)
	}
	return entries
}

// storedAs returns what a change would replace, or nil.
func (d *Directory) storedAs(c Change) []byte {
	d.mu.RLock()
	defer d.mu.RUnlock()
	switch c.Table {
	case usersTable:
		return stored(d.users, c.Key)
	case groupsTable:
		return stored(d.groups, c.Key)
	}
	return stored(d.aircraft, c.Key)
}

// withoutDigest says only whether a user has a password, and whether that is another than before.
func withoutDigest(value []byte, former Digest) ([]byte, Digest) {
	var shown struct {
		User
		Password string `json:"password,omitempty"`
	}
	if json.Unmarshal(value, &shown) != nil {
		return nil, Digest{}
	}
	digest := shown.Digest
	if shown.Digest = (Digest{}); digest.Hash != "" {
		if shown.Password = "set"; former.Hash != "" && former != digest {
			shown.Password = "changed"
		}
	}
	value, _ = json.Marshal(shown) // plain data cannot fail
	return value, digest
}
