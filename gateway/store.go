package gateway

import (
	"context"
	"encoding/json"
)

// A Change sets one record of a table, or deletes it if Value is empty.
type Change struct {
	Table string          `json:"t"`
	Key   string          `json:"k"`
	Value json.RawMessage `json:"v,omitempty"`
}

// Store is durable, replicated storage.
type Store interface {
	// Commit applies all of the changes or none. It returns once they are
	// durable and the follower has seen them. After an error they may still
	// take effect, but not after a later Sync has returned.
	Commit(context.Context, []Change) error
	// Sync returns once the follower has seen every earlier commit.
	Sync(context.Context) error
	// Records returns a copy of one table. Like the rest, it may wait for the
	// follower, and so must not be called on the loop.
	Records(table string) map[string]json.RawMessage
	// Follow gives apply the whole content, and then each commit in order.
	// whole marks changes that replace everything seen before.
	Follow(apply func(changes []Change, whole bool) error) error
}
