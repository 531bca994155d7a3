// Package ha keeps the gateway's state in a Raft log on bbolt, and decides which
// box of a pair is active. A box on its own is a cluster with one voter.
//
// Two mechanisms share the work. A lease, granted by a majority over a link
// that never touches the disk, says which box may send. Raft says what is
// stored, and its leadership is made to follow the lease. So a slow disk or a
// Raft election costs no voice.
package ha

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	bberrors "go.etcd.io/bbolt/errors"
)

// soloID is the Raft name of a box that has no ha section.
const soloID = "solo"

// trailingLogs is how many entries are kept behind a snapshot.
const trailingLogs = 1024

// A Node is this box's member of the cluster. It is a gateway.Store, and is
// safe for concurrent use.
type Node struct {
	config    Config
	log       *slog.Logger
	disk      *disk
	snapshots raft.SnapshotStore
	machine   *machine
	raft      atomic.Pointer[raft.Raft] // nil until the member belongs to a cluster
	cluster   *cluster                  // nil on a box of its own
	workers   sync.WaitGroup
	damage    *[]Damage // as found at the start; a pointer keeps Node comparable

	// doubts is not zero while the log may hold a commit that the machine has not seen.
	doubts atomic.Uint64
}

// Open opens the store, or returns a Damage if that cannot be used. A box on its own
// has read all of it on return; a member of a cluster does nothing more until Run.
func Open(ctx context.Context, config Config) (*Node, error) {
	in := inspection{config: config}
	var d *disk
	err := in.run()
	if err == nil {
		err = in.setAside()
	}
	if err == nil {
		d, err = openDisk(config)
	}
	if errors.Is(err, bberrors.ErrTimeout) {
		return nil, fmt.Errorf("another trunkgate is already using %s", config.Dir)
	}
	if err != nil {
		return nil, err
	}
	d.lastChange.Store(in.lastChange)
	if in.altered != "" {
		_ = d.setText(alteredKey, in.altered) // a disk that fails has an alarm of its own
	}
	n := &Node{config: config, log: config.Log, disk: d, machine: newMachine(), damage: &in.found}
	n.doubts.Add(1)
	if n.snapshots, err = raft.NewFileSnapshotStoreWithLogger(config.Dir, 2, n.raftLogger()); err == nil {
		if config.Cluster == nil {
			err = n.openSolo(ctx)
		} else {
			n.cluster, err = newCluster(n)
		}
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	n.workers.Go(d.probe)
	return n, nil
}

func (n *Node) raftSettings(id string) *raft.Config {
	settings := raft.DefaultConfig()
	settings.LocalID, settings.Logger = raft.ServerID(id), n.raftLogger()
	settings.LeaderLeaseTimeout, settings.CommitTimeout, settings.BatchApplyCh = time.Second, 20*time.Millisecond, true
	settings.SnapshotInterval, settings.SnapshotThreshold = 5*time.Second, 2048
	settings.TrailingLogs = trailingLogs
	return settings
}

func (n *Node) openSolo(ctx context.Context) error {
	if n.disk.text(clusterKey) != "" {
		return fmt.Errorf("%s belongs to a member of a pair, and the configuration has no ha section; to run one box alone, restore a backup into a new data_dir", n.config.Dir)
	}
	settings := n.raftSettings(soloID)
	// With one voter these only set how soon it elects itself.
	settings.HeartbeatTimeout, settings.ElectionTimeout, settings.LeaderLeaseTimeout = 50*time.Millisecond, 50*time.Millisecond, 50*time.Millisecond
	address, transport := raft.NewInmemTransport(soloID)
	// Raft writes the first term and then the first entry, and would never
	// recover from a crash between the two.
	if last, err := n.disk.LastIndex(); err != nil {
		return err
	} else if taken, _ := n.snapshots.List(); last == 0 && len(taken) == 0 {
		servers := raft.Configuration{Servers: []raft.Server{{ID: soloID, Address: address}}}
		if err = errors.Join(n.wipe(), raft.BootstrapCluster(settings, n.disk.BoltStore, n.disk.BoltStore, n.snapshots, transport, servers)); err != nil {
			return err
		}
	}
	if err := n.startRaft(settings, transport); err != nil {
		return err
	}
	for !n.leading() && n.disk.fault() == nil {
		if !pause(ctx.Done(), 5*time.Millisecond) {
			return fmt.Errorf("the store in %s did not come up: %w", n.config.Dir, ctx.Err())
		}
	}
	err := n.Sync(ctx)
	if err != nil && n.disk.fault() != nil {
		return n.assumeLog()
	}
	return err
}

// Damage returns what is wrong with the files of a store that is in use all the same.
func (n *Node) Damage() []Damage {
	damage := slices.Clone(*n.damage)
	if spoilt := n.disk.spoilt.Load(); spoilt != nil {
		damage = append(damage, *spoilt)
	}
	return damage
}

// mayBeWrong reports whether a record may differ from the other members' copies. Raft would never mend that,
// as it does a log that is only short.
func (n *Node) mayBeWrong() bool {
	return slices.ContainsFunc(*n.damage, func(d Damage) bool { return isWrongRecord(d.Problem) })
}

func (n *Node) startRaft(settings *raft.Config, transport raft.Transport) error {
	logs, err := raft.NewLogCache(128, n.disk)
	if err != nil {
		return err
	}
	r, err := raft.NewRaft(settings, n.machine, logs, n.disk, n.snapshots, transport)
	if err != nil {
		return errors.Join(err, n.machine.failure())
	}
	n.raft.Store(r)
	return nil
}

func (n *Node) leading() bool {
	r := n.raft.Load()
	return r != nil && r.State() == raft.Leader
}

// Run has start called whenever this box becomes active, and the service closed
// when it ceases to be. On a box of its own, it returns start's error.
func (n *Node) Run(start func(Tenure) (Service, error)) error {
	if n.cluster != nil {
		return n.cluster.run(start)
	}
	_, err := start(Tenure{Gate: func() bool { return true }, Unsure: n.doubts.Load() != 0, Announce: func() {}})
	return err
}

// Close stops the node.
func (n *Node) Close() error {
	if n.cluster != nil {
		n.cluster.close()
	}
	close(n.disk.closed)
	var err error
	if r := n.raft.Load(); r != nil {
		err = r.Shutdown().Error()
	}
	n.workers.Wait()
	return errors.Join(err, n.disk.Close())
}

func (n *Node) raftLogger() hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{Level: hclog.Warn, Output: raftLog{n.log}, DisableTime: true})
}

// raftLog puts Raft's lines into the daemon's log. They repeat for as long as
// a member is away, and the alarms say the same once, so they are for debugging.
type raftLog struct{ log *slog.Logger }

func (l raftLog) Write(line []byte) (int, error) {
	l.log.Debug("raft", "detail", strings.TrimSpace(string(line)))
	return len(line), nil
}
