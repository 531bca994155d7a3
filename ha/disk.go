package ha

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

const (
	// stallTime is how long a write may take before the disk counts as failed.
	stallTime = 3 * time.Second
	// recoveryTime is how long it must then work before it is trusted again.
	recoveryTime = 3 * time.Second
	probeEvery   = time.Second
	probeSize    = 64 << 10
	// keyPrefix keeps our keys in the database apart from Raft's.
	keyPrefix = "Trunkgate"
)

// disk is Raft's database, watched. Raft itself notices neither a disk that
// hangs, since its heartbeats go on, nor one that keeps failing.
type disk struct {
	*raftboltdb.BoltStore
	config Config
	closed chan struct{}
	// before, if set, runs ahead of each write. Tests fail or hang the disk with it.
	before func() error

	file   os.FileInfo  // as it was opened
	size   atomic.Int64 // as it was last seen; bbolt never shrinks it
	spoilt atomic.Pointer[Damage]
	// lastChange is the index of the newest entry that changes a record, where others only mark a new leader.
	lastChange atomic.Uint64

	mu       sync.Mutex
	writing  map[*time.Time]bool // when each write under way began
	failure  error
	failedAt time.Time
}

func openDisk(config Config) (*disk, error) {
	path := config.path(databaseFile)
	options := &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType, NoFreelistSync: true}
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: options})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	file, err := os.Stat(path)
	if err == nil {
		err = stampFormat(db)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	d := &disk{BoltStore: db, config: config, file: file, closed: make(chan struct{}), writing: map[*time.Time]bool{}}
	return d, nil
}

func (d *disk) write(f func() error) (err error) {
	began := time.Now()
	d.mu.Lock()
	d.writing[&began] = true
	before := d.before
	d.mu.Unlock()
	if before != nil {
		err = before()
	}
	if err == nil {
		err = d.guard(f)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.writing, &began)
	if err != nil {
		d.failure, d.failedAt = err, time.Now()
	}
	return err
}

// guard runs a write unless the file has been spoilt under the running daemon. Writes to one that was removed
// would be acknowledged and lost, and bbolt would crash on one that was cut short or overwritten.
func (d *disk) guard(f func() error) (err error) {
	path := d.config.path(databaseFile)
	spoil := func(problem string) {
		damage := d.config.damage(path, problem)
		damage.Advice = "Take a backup now, while the daemon still has the data. " + damage.Advice
		d.spoilt.CompareAndSwap(nil, &damage)
	}
	size := d.size.Load()
	switch info, err := os.Stat(path); {
	case errors.Is(err, os.ErrNotExist), err == nil && !os.SameFile(info, d.file):
		spoil("it was removed or replaced while in use")
	case err == nil && info.Size() < size:
		spoil("it was cut short while in use")
	case err == nil:
		d.size.CompareAndSwap(size, info.Size())
	}
	if damage := d.spoilt.Load(); damage != nil {
		return *damage
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			spoil("it was overwritten while in use")
			err = *d.spoilt.Load()
		}
	}()
	return f()
}

// fault returns what is wrong with the disk, or nil.
func (d *disk) fault() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for began := range d.writing {
		if time.Since(*began) > stallTime {
			d.failure, d.failedAt = errors.New("a write has stalled"), time.Now()
		}
	}
	if time.Since(d.failedAt) > recoveryTime {
		return nil
	}
	return d.failure
}

func (d *disk) StoreLog(log *raft.Log) error { return d.StoreLogs([]*raft.Log{log}) }

func (d *disk) StoreLogs(logs []*raft.Log) error {
	if err := d.write(func() error { return d.BoltStore.StoreLogs(withChecksums(logs)) }); err != nil {
		return err
	}
	for _, log := range logs {
		if log.Type == raft.LogCommand {
			d.lastChange.Store(log.Index)
		}
	}
	return nil
}

// DeleteRange is how Raft drops the entries that a snapshot has replaced, or that a new leader overrules.
func (d *disk) DeleteRange(first, last uint64) error {
	return d.write(func() error { return d.BoltStore.DeleteRange(first, last) })
}

// SetUint64 waits until the write succeeds, because Raft panics if it cannot
// store its term. By the time that the disk is closed the link is closed too,
// so nobody hears of a term that was never stored.
func (d *disk) SetUint64(key []byte, value uint64) error {
	for d.write(func() error { return d.BoltStore.SetUint64(key, value) }) != nil && pause(d.closed, probeEvery/4) {
		continue
	}
	return nil
}

// Set is how Raft stores its vote.
func (d *disk) Set(key, value []byte) error {
	return d.guard(func() error { return d.BoltStore.Set(key, value) })
}

// probe finds a failed disk while nothing else is being written.
func (d *disk) probe() {
	path := d.config.path("disk-probe")
	for pause(d.closed, probeEvery) {
		_ = d.write(func() error {
			file, err := os.Create(path)
			if err != nil {
				return err
			}
			_, err = file.Write(make([]byte, probeSize))
			return errors.Join(err, file.Sync(), file.Close(), os.Remove(path))
		})
	}
}

func (d *disk) text(key string) string {
	value, _ := d.Get([]byte(keyPrefix + key)) // a missing key is empty
	return string(value)
}

func (d *disk) setText(key, value string) error {
	return d.write(func() error { return d.BoltStore.Set([]byte(keyPrefix+key), []byte(value)) })
}

// pause reports false if stop closes first.
func pause(stop <-chan struct{}, d time.Duration) bool {
	select {
	case <-stop:
		return false
	case <-time.After(d):
		return true
	}
}
