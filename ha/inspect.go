package ha

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bberrors "go.etcd.io/bbolt/errors"

	"trunkgate/ha/internal/boltcheck"
)

const (
	databaseFile = "raft.db"
	snapshotsDir = "snapshots"
	// alteredKey keeps the memory of an altered entry after a snapshot has taken that entry's place.
	alteredKey = "Altered"
	// wrongRecord ends the description of an entry that has been altered.
	wrongRecord = "does not match its checksum, so a record may be wrong"
)

// A Damage is a fault in one of the store's files.
type Damage struct {
	Path    string
	Problem string
	// Advice says what the operator should do.
	Advice string
	// Harmless says that nothing has been lost.
	Harmless bool
}

func (d Damage) Error() string {
	return fmt.Sprintf("%s is damaged: %s. %s", d.Path, d.Problem, d.Advice)
}

// An inspection reads a store without changing it. Raft and bbolt panic at damage, or take it for an empty store.
type inspection struct {
	config Config
	// found is the damage with which the store can still be used.
	found []Damage
	// altered says why the content is in doubt, if it is.
	altered string
	// spoilt holds the directories of the snapshots that cannot be used.
	spoilt []string
	// lastChange is the index of the newest entry that changes a record, or of the snapshot that holds it.
	lastChange uint64
}

// Inspect returns the damage in a store, and changes nothing. Of one that is in use, it can check only the
// snapshots and the database's structure. The error is for a store that cannot be read for another reason.
func Inspect(config Config) ([]Damage, error) {
	in := inspection{config: config}
	err := in.run()
	if errors.Is(err, bberrors.ErrTimeout) {
		err = in.runBesideDaemon()
	}
	if damage, ok := errors.AsType[Damage](err); ok {
		return append(in.found, damage), nil
	}
	return in.found, err
}

func (c Config) path(name string) string { return filepath.Join(c.Dir, name) }

// damage describes a fault that has cost data, or may have.
func (c Config) damage(path, problem string) Damage {
	advice := fmt.Sprintf("With the daemon stopped, move %s and %s/ out of %s. ", databaseFile, snapshotsDir, c.Dir)
	if c.Cluster == nil {
		advice += "Then start it, `restore` the latest backup, and make the accounts again"
	} else {
		advice += fmt.Sprintf("Then start it, and run `ha replace %s` on another member", c.Cluster.Node)
	}
	return Damage{Path: path, Problem: problem, Advice: advice}
}

func (in *inspection) run() error {
	path := in.config.path(databaseFile)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		// The snapshots' directory is made after the database, so a first start that was cut short has none.
		if _, err = os.Stat(in.config.path(snapshotsDir)); err == nil {
			return in.config.damage(path, "it is empty or missing, though this directory has held a store")
		}
		return nil
	}
	// Opened in this way, bbolt takes its lock and reads only the meta pages.
	options := &bbolt.Options{ReadOnly: true, Timeout: time.Second}
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: options})
	if errors.Is(err, bberrors.ErrTimeout) || errors.Is(err, fs.ErrPermission) {
		return err
	}
	if err == nil {
		defer func() { _ = db.Close() }()
	}
	head, fault := checkPages(path)
	if fault != nil {
		return in.config.damage(path, fault.Error())
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if head.Single {
		in.altered = "one of its two first pages cannot be read, so the last change may be lost"
	}
	if head.Transaction < 2 { // the first start ended before anything was stored
		return nil
	}
	return in.readContent(db)
}

func (in *inspection) runBesideDaemon() error {
	if _, err := in.readSnapshots(); err != nil {
		return err
	}
	path := in.config.path(databaseFile)
	head, fault := checkPages(path)
	if fault == nil {
		return nil
	}
	// A page that was written while it was being read is no damage.
	if again, fault := checkPages(path); fault != nil && again.Transaction == head.Transaction {
		return in.config.damage(path, fault.Error())
	}
	return nil
}

func checkPages(path string) (boltcheck.Head, error) {
	file, err := os.Open(path)
	if err != nil {
		return boltcheck.Head{}, err
	}
	defer func() { _ = file.Close() }()
	head, err := boltcheck.ReadHead(file)
	if err != nil {
		return head, err
	}
	info, err := file.Stat()
	if err != nil {
		return head, err
	}
	return head, head.Check(file, info.Size())
}

func (in *inspection) readContent(db *raftboltdb.BoltStore) (err error) {
	path := in.config.path(databaseFile)
	defer func() {
		// The libraries panic at a missing bucket, a number of the wrong length and a list of members that is none.
		if recover() != nil {
			err = in.config.damage(path, "its content cannot be read")
		}
	}()
	if version, err := db.GetUint64(formatKey); err == nil && version > formatVersion {
		return fmt.Errorf("%s: %w", path, checkFormat("the database", version))
	}
	snapshots, err := in.readSnapshots()
	if err != nil {
		return err
	}
	if err = in.readLog(db, snapshots); err != nil {
		return err
	}
	if earlier, err := db.Get([]byte(keyPrefix + alteredKey)); err == nil && !isWrongRecord(in.altered) {
		in.altered = string(earlier)
	}
	if in.altered != "" {
		in.found = append(in.found, in.config.damage(path, in.altered))
	}
	return nil
}

func isWrongRecord(problem string) bool { return strings.HasSuffix(problem, wrongRecord) }

// readLog makes sure that the log goes on from the newest sound snapshot, and reaches as far as any other did.
func (in *inspection) readLog(db *raftboltdb.BoltStore, snapshots snapshotSurvey) error {
	path := in.config.path(databaseFile)
	first, errFirst := db.FirstIndex()
	last, errLast := db.LastIndex()
	if err := errors.Join(errFirst, errLast); err != nil {
		return err
	}
	if first > snapshots.sound+1 || max(last, snapshots.sound) < snapshots.spoilt {
		in.found = nil // none of it is harmless after all
		if snapshots.spoilt > snapshots.sound {
			return in.config.damage(snapshots.worst.Path, snapshots.worst.Problem)
		}
		problem := fmt.Sprintf("no snapshot there holds what came before entry %d of the log", first)
		return in.config.damage(in.config.path(snapshotsDir), problem)
	}
	// A member of a pair may have been sent its snapshot, and the others give it what it lacks.
	if last < snapshots.sound && in.config.Cluster == nil {
		in.altered = "it is older than the newest snapshot, so the changes since that snapshot are lost"
	}
	in.lastChange = snapshots.sound
	var log raft.Log
	// The entries that trail the snapshot are read too, since another member may be sent them.
	for index := max(first, 1, snapshots.sound-min(snapshots.sound, trailingLogs)); index <= last; index++ {
		log = raft.Log{}
		err := db.GetLog(index, &log)
		if errors.Is(err, raft.ErrLogNotFound) && index <= snapshots.sound {
			continue
		}
		if err != nil || log.Index != index {
			return in.config.damage(path, fmt.Sprintf("entry %d of the log cannot be read", index))
		}
		if err = in.readEntry(&log); err != nil {
			return in.config.damage(path, fmt.Sprintf("entry %d: %v", index, err))
		}
	}
	if term, _ := db.GetUint64([]byte("CurrentTerm")); term < log.Term {
		return in.config.damage(path, "its term is earlier than that of its log")
	}
	return nil
}

func (in *inspection) readEntry(log *raft.Log) error {
	sound := intact(log)
	switch log.Type {
	case raft.LogCommand:
		in.lastChange = max(in.lastChange, log.Index)
		if sound && len(log.Extensions) > 0 {
			return nil
		}
		if !sound {
			in.altered = fmt.Sprintf("entry %d %s", log.Index, wrongRecord)
		}
		return checkEntry(log.Data)
	case raft.LogConfiguration:
		sound = sound && plausible(raft.DecodeConfiguration(log.Data))
	case raft.LogNoop, raft.LogBarrier:
	default:
		sound = false
	}
	if !sound {
		return errors.New("it is not as it was written")
	}
	return nil
}

// checkEntry finds a record that would make the next snapshot unreadable.
func checkEntry(data []byte) error {
	changes, err := decodeEntry(data)
	for _, c := range changes {
		if len(c.Value) > 0 && !json.Valid(c.Value) {
			return fmt.Errorf("record %.40q cannot be read", c.Table+"/"+c.Key)
		}
	}
	return err
}

// plausible relies on each member being a voter whose address is its name.
func plausible(members raft.Configuration) bool {
	for _, s := range members.Servers {
		if s.ID == "" || string(s.ID) != string(s.Address) || s.Suffrage != raft.Voter {
			return false
		}
	}
	return len(members.Servers) > 0
}
