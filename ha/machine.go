package ha

import (
	"encoding/json"
	"errors"
	"io"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"trunkgate/gateway"
)

type tables map[string]map[string]json.RawMessage

func (t tables) content() []gateway.Change {
	var changes []gateway.Change
	for table, records := range t {
		for key, value := range records {
			changes = append(changes, gateway.Change{Table: table, Key: key, Value: value})
		}
	}
	return changes
}

// machine is the Raft state machine: tables of records whose meaning is the core's.
type machine struct {
	mu       sync.Mutex
	tables   tables
	follower func([]gateway.Change, bool) error
	// assumed, if set, is shown in place of tables until Raft has caught up with it.
	assumed tables
	// failed stops the machine at the first thing that it cannot read. Going
	// on, or taking a snapshot, would lose that data for good.
	failed atomic.Pointer[error]
}

func newMachine() *machine { return &machine{tables: tables{}} }

func (m *machine) failure() error {
	if err := m.failed.Load(); err != nil {
		return *err
	}
	return nil
}

func (m *machine) fail(err error) error {
	if err != nil {
		m.failed.CompareAndSwap(nil, &err)
	}
	return m.failure()
}

func (m *machine) tell(changes []gateway.Change, whole bool) error {
	if m.follower == nil {
		return nil
	}
	return m.fail(m.follower(changes, whole))
}

func (m *machine) follow(follower func([]gateway.Change, bool) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.follower = follower
	if m.assumed != nil {
		return m.tell(m.assumed.content(), true)
	}
	return m.tell(m.tables.content(), true)
}

func (m *machine) table(name string) map[string]json.RawMessage {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.assumed != nil {
		return maps.Clone(m.assumed[name])
	}
	return maps.Clone(m.tables[name])
}

// assume shows content that Raft cannot confirm for want of a quorum.
func (m *machine) assume(t tables) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.assumed = t
	return m.tell(t.content(), true)
}

// confirm goes back to what Raft has applied.
func (m *machine) confirm() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.assumed == nil {
		return nil
	}
	m.assumed = nil
	return m.tell(m.tables.content(), true)
}

func (m *machine) change(changes []gateway.Change, whole bool, err error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err = m.fail(err); err != nil {
		return err
	}
	if whole {
		clear(m.tables)
	}
	for _, c := range changes {
		if m.tables[c.Table] == nil {
			m.tables[c.Table] = map[string]json.RawMessage{}
		}
		if m.tables[c.Table][c.Key] = c.Value; len(c.Value) == 0 {
			delete(m.tables[c.Table], c.Key)
		}
	}
	if m.assumed != nil {
		return nil
	}
	return m.tell(changes, whole)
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
	return snapshot(m.tables.content()), m.failure()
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
