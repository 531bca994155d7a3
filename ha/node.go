// Package ha keeps the gateway's durable state in a Raft log on bbolt. A box
// on its own is a cluster with one voter.
package ha

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bberrors "go.etcd.io/bbolt/errors"

	"trunkgate/gateway"
)

// soloID is the Raft name of a box that has no ha section.
const soloID = "solo"

// Config describes a node.
type Config struct {
	Dir string // which must exist
	Log *slog.Logger
}

// A Node is this box's member of the cluster. It is a gateway.Store, and is
// safe for concurrent use.
type Node struct {
	raft    *raft.Raft
	db      *raftboltdb.BoltStore
	machine *machine
	// unsure is set while the log may hold a commit that the machine has not seen.
	unsure atomic.Bool
}

// Open starts the node, and returns once all that was stored has been read.
func Open(ctx context.Context, config Config) (*Node, error) {
	path := filepath.Join(config.Dir, "raft.db")
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: time.Second}})
	if errors.Is(err, bberrors.ErrTimeout) {
		return nil, fmt.Errorf("another trunkgate is already using %s", config.Dir)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	n := &Node{db: db, machine: newMachine()}
	n.unsure.Store(true)
	if err = stampFormat(db); err == nil {
		err = n.start(ctx, config)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context, config Config) error {
	settings := raft.DefaultConfig()
	settings.LocalID = soloID
	settings.Logger = hclog.New(&hclog.LoggerOptions{Level: hclog.Error, Output: raftLog{config.Log}, DisableTime: true})
	// With one voter these only set how soon it elects itself.
	settings.HeartbeatTimeout, settings.ElectionTimeout, settings.LeaderLeaseTimeout = 50*time.Millisecond, 50*time.Millisecond, 50*time.Millisecond
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(config.Dir, 2, settings.Logger)
	if err != nil {
		return err
	}
	address, transport := raft.NewInmemTransport(soloID)
	if err = bootstrap(n.db, snapshots, func() error {
		return raft.BootstrapCluster(settings, n.db, n.db, snapshots, transport, raft.Configuration{Servers: []raft.Server{{ID: soloID, Address: address}}})
	}); err != nil {
		return err
	}
	if n.raft, err = raft.NewRaft(settings, n.machine, n.db, n.db, snapshots, transport); err != nil {
		return errors.Join(err, n.machine.failure())
	}
	for !n.Leading() {
		select {
		case <-ctx.Done():
			return fmt.Errorf("the store did not come up: %w", ctx.Err())
		case <-time.After(5 * time.Millisecond):
		}
	}
	return n.Sync(ctx)
}

// bootstrap forms the cluster if the log is empty. Raft writes the first term
// and then the first entry, and would never recover from a crash between the two.
func bootstrap(db *raftboltdb.BoltStore, snapshots raft.SnapshotStore, form func() error) error {
	last, errLog := db.LastIndex()
	taken, errSnapshots := snapshots.List()
	if err := errors.Join(errLog, errSnapshots); err != nil || last > 0 || len(taken) > 0 {
		return err
	}
	if err := db.SetUint64([]byte("CurrentTerm"), 0); err != nil {
		return err
	}
	return form()
}

// Leading reports whether this node can commit.
func (n *Node) Leading() bool { return n.raft.State() == raft.Leader }

// Commit is part of gateway.Store.
func (n *Node) Commit(ctx context.Context, changes []gateway.Change) error {
	entry, err := encodeEntry(changes)
	if err != nil {
		return err
	}
	if err = n.await(ctx, n.raft.Apply(entry, time.Second)); err != nil {
		n.unsure.Store(true)
		return fmt.Errorf("the change is not confirmed as stored: %w", err)
	}
	return nil
}

// Sync is part of gateway.Store.
func (n *Node) Sync(ctx context.Context) error {
	if !n.unsure.Swap(false) {
		return nil
	}
	err := n.await(ctx, n.raft.Barrier(time.Second))
	if err != nil {
		n.unsure.Store(true)
	}
	return err
}

// Follow is part of gateway.Store.
func (n *Node) Follow(apply func(changes []gateway.Change, whole bool) error) error {
	return n.machine.follow(apply)
}

// await gives up with the context, since a future waits as long as a hung disk does.
func (n *Node) await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return errors.Join(err, n.machine.failure())
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close stops the node.
func (n *Node) Close() error {
	var err error
	if n.raft != nil {
		err = n.raft.Shutdown().Error()
	}
	return errors.Join(err, n.db.Close())
}

// raftLog puts Raft's lines into the daemon's log.
type raftLog struct{ log *slog.Logger }

func (l raftLog) Write(line []byte) (int, error) {
	l.log.Error("raft", "detail", strings.TrimSpace(strings.TrimPrefix(string(line), "[ERROR]")))
	return len(line), nil
}
