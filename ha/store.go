package ha

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"

	"trunkgate/gateway"
)

var errNotActive = errors.New("this box is not active")

// writable waits a moment for Raft's leadership, if that may yet come.
func (n *Node) writable(ctx context.Context) error {
	for deadline := time.Now().Add(3 * time.Second); ; {
		if err := n.readOnly(); err != nil {
			return fmt.Errorf("provisioning is read-only: %w", err)
		}
		if n.cluster != nil && !n.cluster.holding() {
			return errNotActive
		}
		if n.leading() {
			return nil
		}
		if time.Now().After(deadline) || !pause(ctx.Done(), time.Millisecond) {
			return errors.New("the store has no leader yet; try again")
		}
	}
}

func (n *Node) readOnly() error {
	if err := n.disk.fault(); err != nil {
		return fmt.Errorf("the disk has failed: %w", err)
	}
	if n.cluster != nil && !n.cluster.quorate() {
		return errors.New("too few members of the cluster can be reached; see `ha status`")
	}
	return nil
}

// Commit is part of gateway.Store.
func (n *Node) Commit(ctx context.Context, changes []gateway.Change) error {
	if err := n.writable(ctx); err != nil {
		return err
	}
	entry := encodeEntry(changes)
	if err := n.await(ctx, func() raft.Future { return n.raft.Load().Apply(entry, time.Second) }); err != nil {
		n.doubts.Add(1)
		return fmt.Errorf("the change is not confirmed as stored: %w", err)
	}
	return nil
}

// Sync is part of gateway.Store.
func (n *Node) Sync(ctx context.Context) error {
	doubts := n.doubts.Load()
	if doubts == 0 {
		return nil
	}
	err := n.writable(ctx)
	if err == nil {
		err = n.await(ctx, func() raft.Future { return n.raft.Load().Barrier(time.Second) })
	}
	if err == nil {
		err = n.machine.confirm()
		n.doubts.CompareAndSwap(doubts, 0)
	}
	return err
}

// Records is part of gateway.Store.
func (n *Node) Records(table string) map[string]json.RawMessage { return n.machine.table(table) }

// Follow is part of gateway.Store.
func (n *Node) Follow(apply func(changes []gateway.Change, whole bool) error) error {
	return n.machine.follow(apply)
}

// await gives up with the context, since a future waits as long as a hung disk does.
func (n *Node) await(ctx context.Context, begin func() raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- begin().Error() }()
	select {
	case err := <-done:
		return errors.Join(err, n.machine.failure())
	case <-ctx.Done():
		return ctx.Err()
	}
}

// replay reads all that is on disk, whether or not it is known to be committed.
// With two voters, every change that was acknowledged is on both disks.
func (n *Node) replay() (*machine, error) {
	m, next := newMachine(), uint64(1)
	if taken, err := n.snapshots.List(); err != nil {
		return nil, err
	} else if len(taken) > 0 {
		_, reader, err := n.snapshots.Open(taken[0].ID)
		if err != nil {
			return nil, err
		}
		if err = errors.Join(m.Restore(reader), reader.Close()); err != nil {
			return nil, err
		}
		next = taken[0].Index + 1
	}
	last, err := n.disk.LastIndex()
	for ; err == nil && next <= last; next++ {
		var log raft.Log
		if err = n.disk.GetLog(next, &log); err == nil && log.Type == raft.LogCommand {
			m.Apply(&log)
		}
	}
	return m, errors.Join(err, m.failure())
}

// assumeLog shows what is on disk, for as long as Raft cannot confirm it.
func (n *Node) assumeLog() error {
	m, err := n.replay()
	if err != nil {
		return err
	}
	return n.machine.assume(m.tables)
}

// wipe empties a store that holds nothing worth keeping. In this order, a crash leaves nothing that looks damaged.
func (n *Node) wipe() error {
	last, err := n.disk.LastIndex()
	err = errors.Join(err, n.disk.DeleteRange(0, last))
	n.disk.lastChange.Store(0)
	taken, _ := n.snapshots.List()
	for _, snapshot := range taken {
		err = errors.Join(err, os.RemoveAll(filepath.Join(n.config.Dir, snapshotsDir, snapshot.ID)))
	}
	for _, key := range []string{"CurrentTerm", "LastVoteTerm"} {
		err = errors.Join(err, n.disk.BoltStore.SetUint64([]byte(key), 0))
	}
	return err
}
