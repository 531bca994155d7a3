package mib

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"sync"
	"time"

	"trunkgate/internal/textfile"
)

const (
	engineFile   = "snmp-engine.json"
	engineFormat = 1
	// keptNotices is how many a manager can still read after it has missed them.
	keptNotices = 1000
)

// An Engine is a member's identity, and the one clock of its replies and its notifications.
// It outlasts a change of settings.
type Engine struct {
	id    string
	boots uint32
	began time.Time

	path    string
	fault   error // why it is not on disk
	damaged bool  // the file is, and is left for the operator to see

	mu       sync.Mutex
	sequence uint32
	notices  []notice
}

type storedEngine struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	Boots  uint32 `json:"boots"`
}

// Boot counts one more start of the engine in a data directory, which gets a
// new one the first time. The count is on disk before any message can carry it.
//
// If the file is damaged or cannot be written, Boot returns with the error an engine that
// can serve all the same. After damage that has a new ID, since the old one's count is lost.
func Boot(dataDir string, enterprise int) (*Engine, error) {
	// RFC 3411 SnmpEngineID: the enterprise with the top bit set, 5 for octets, and those.
	id := append(binary.BigEndian.AppendUint32(nil, 1<<31|uint32(enterprise)), 5, 0, 0, 0, 0, 0, 0, 0, 0)
	_, _ = rand.Read(id[5:]) // never fails
	fresh := string(id)
	path, stored := filepath.Join(dataDir, engineFile), storedEngine{engineFormat, hex.EncodeToString(id), 0}
	data, err := os.ReadFile(path)
	if err == nil {
		stored = storedEngine{}
		err = json.Unmarshal(data, &stored)
	}
	id, _ = hex.DecodeString(stored.ID)
	switch {
	case stored.Format > engineFormat:
		return nil, fmt.Errorf("%s has format %d and this release reads %d; run the release that wrote it, or a later one", path, stored.Format, engineFormat)
	case err != nil && !errors.Is(err, fs.ErrNotExist), len(id) < 5 || len(id) > 32 || stored.Boots >= math.MaxInt32-1:
		damage := fmt.Errorf("%s cannot be used, so the agent has a new engine ID; remove the file to keep that", path)
		e := &Engine{id: fresh, boots: 1, began: time.Now(), path: path, fault: errors.Join(damage, err), damaged: true}
		return e, e.fault
	}
	e := &Engine{id: string(id), boots: stored.Boots + 1, began: time.Now(), path: path}
	e.fault = e.write()
	return e, e.fault
}

func (e *Engine) write() error {
	stored := storedEngine{engineFormat, hex.EncodeToString([]byte(e.id)), e.boots}
	return textfile.Replace(e.path, func(w io.Writer) error { return json.NewEncoder(w).Encode(stored) })
}

// Save tries again to store an engine that Boot could not, and returns what still prevents that.
// It must not be called concurrently with itself.
func (e *Engine) Save() error {
	if e.fault == nil {
		return nil
	}
	if _, err := os.Lstat(e.path); !e.damaged || errors.Is(err, fs.ErrNotExist) {
		e.fault, e.damaged = e.write(), false
	}
	return e.fault
}

// ID is as net-snmp writes it.
func (e *Engine) ID() string { return "0x" + hex.EncodeToString([]byte(e.id)) }
