package ha

import (
	"encoding/json"
	"errors"
	"io"
	"sync"

	"github.com/hashicorp/raft"

	"trunkgate/gateway"
)

type recordKey struct{ table, key string }

// machine is the Raft state machine: tables of records whose meaning is the core's.
type machine struct {
	mu       sync.Mutex
	records  map[recordKey]json.RawMessage
	follower func([]gateway.Change, bool) error
	// failed stops the machine at the first thing that it cannot read. Going
	// on, or taking a snapshot, would lose that data for good.
	failed error
}

func newMachine() *machine { return &machine{records: map[recordKey]json.RawMessage{}} }

func (m *machine) failure() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.failed
}

func (m *machine) follow(follower func([]gateway.Change, bool) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.follower = follower
	return follower(m.content(), true)
}

func (m *machine) content() []gateway.Change {
	changes := make([]gateway.Change, 0, len(m.records))
	for key, value := range m.records {
		changes = append(changes, gateway.Change{Table: key.table, Key: key.key, Value: value})
	}
	return changes
}

func (m *machine) change(changes []gateway.Change, whole bool, err error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.failed == nil {
		m.failed = err
	}
	if m.failed != nil {
		return m.failed
	}
	if whole {
		clear(m.records)
	}
	for _, c := range changes {
		if key := (recordKey{c.Table, c.Key}); len(c.Value) == 0 {
			delete(m.records, key)
		} else {
			m.records[key] = c.Value
		}
	}
	if m.follower != nil {
		m.failed = m.follower(changes, whole)
	}
	return m.failed
}

func (m *machine) Apply(log *raft.Log) any {
	changes, err := decodeEntry(log.Data)
	return m.change(changes, false, err)
}

func (m *machine) Restore(snapshot io.ReadCloser) error {
	records, err := readSnapshot(snapshot)
	return m.change(records, true, err)
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return snapshot(m.content()), m.failed
}

// A snapshot shares the machine's values, which are replaced but never changed.
type snapshot []gateway.Change

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if err := writeSnapshot(sink, s); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
