package ha

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bberrors "go.etcd.io/bbolt/errors"
)

const (
	// stallTime is how long a write may take before the disk counts as failed.
	stallTime = 3 * time.Second
	// recoveryTime is how long it must then work before it is trusted again.
	recoveryTime = 3 * time.Second
	probeEvery   = time.Second
	probeSize    = 64 << 10
)

// disk is Raft's database, watched. Raft itself notices neither a disk that
// hangs, since its heartbeats go on, nor one that keeps failing.
type disk struct {
	*raftboltdb.BoltStore
	dir    string
	closed chan struct{}
	// before, if set, runs ahead of each write. Tests fail or hang the disk with it.
	before func() error

	mu       sync.Mutex
	writing  map[*time.Time]bool // when each write under way began
	failure  error
	failedAt time.Time
}

func openDisk(dir string) (*disk, error) {
	path := filepath.Join(dir, "raft.db")
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType, NoFreelistSync: true}})
	if errors.Is(err, bberrors.ErrTimeout) {
		return nil, fmt.Errorf("another trunkgate is already using %s", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err = stampFormat(db); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return &disk{BoltStore: db, dir: dir, closed: make(chan struct{}), writing: map[*time.Time]bool{}}, nil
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
		err = f()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if delete(d.writing, &began); err != nil {
		d.failure, d.failedAt = err, time.Now()
	}
	return err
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
	return d.write(func() error { return d.BoltStore.StoreLogs(logs) })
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

// probe finds a failed disk while nothing else is being written.
func (d *disk) probe() {
	path := filepath.Join(d.dir, "disk-probe")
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
	value, _ := d.Get([]byte("Trunkgate" + key)) // a missing key is empty
	return string(value)
}

func (d *disk) setText(key, value string) error {
	return d.write(func() error { return d.Set([]byte("Trunkgate"+key), []byte(value)) })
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
