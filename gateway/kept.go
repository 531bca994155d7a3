package gateway

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// keepingTime is how long WhenKept waits for a store that is slow.
const keepingTime = 250 * time.Millisecond

// Keep replicates a record of an adapter's own live state, or deletes it if value is nil.
func (g *Gateway) Keep(key string, value json.RawMessage) {
	if g.kept[key] = value; value == nil {
		delete(g.kept, key)
	}
	g.replica.mark(keptTable, key)
}

// WhenKept calls done once, later: when what has been kept so far is stored, or has taken too long.
func (g *Gateway) WhenKept(done func()) {
	done = sync.OnceFunc(done)
	timer := g.loop.After(keepingTime, done)
	if r := g.replica; !r.doubt {
		r.stored = append(r.stored, func() { timer.Stop(); done() })
	}
}

// Kept returns the records whose keys begin that way. Inherited ones are there from Inherit on.
func (g *Gateway) Kept(prefix string) map[string]json.RawMessage {
	g.claimed = append(g.claimed, prefix)
	records := maps.Clone(g.kept)
	maps.DeleteFunc(records, func(key string, _ json.RawMessage) bool { return !strings.HasPrefix(key, prefix) })
	return records
}

// dropUnclaimed deletes the records of adapters that have been switched off.
func (g *Gateway) dropUnclaimed() {
	for key := range g.kept {
		if !slices.ContainsFunc(g.claimed, func(prefix string) bool { return strings.HasPrefix(key, prefix) }) {
			g.Keep(key, nil)
		}
	}
}
