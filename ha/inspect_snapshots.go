package ha

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc64"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/raft"
)

// unfinishedSuffix ends the name of a directory that Raft does not take for a snapshot.
const unfinishedSuffix = ".tmp"

// A snapshotSurvey says how far into the log the snapshots reach.
type snapshotSurvey struct {
	sound, spoilt uint64
	worst         Damage // of the spoilt one that reaches furthest
}

func (in *inspection) readSnapshots() (survey snapshotSurvey, err error) {
	entries, err := os.ReadDir(in.config.path(snapshotsDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return survey, err
	}
	for _, entry := range entries {
		var term, index uint64
		_, err := fmt.Sscanf(entry.Name(), "%d-%d-", &term, &index)
		if err != nil || !entry.IsDir() || strings.HasSuffix(entry.Name(), unfinishedSuffix) {
			continue
		}
		dir := filepath.Join(in.config.path(snapshotsDir), entry.Name())
		path, fault := checkSnapshot(dir, term, index)
		if errors.Is(fault, fs.ErrPermission) {
			return survey, fault
		}
		if fault == nil {
			survey.sound = max(survey.sound, index)
			continue
		}
		if _, err = os.Stat(dir); err != nil { // a running daemon has just removed it
			continue
		}
		damage := Damage{Path: path, Problem: fault.Error(), Harmless: true}
		damage.Advice = "The store can do without it for now. Take a backup, and check the disk"
		in.found, in.spoilt = append(in.found, damage), append(in.spoilt, dir)
		if index >= survey.spoilt {
			survey.spoilt, survey.worst = index, damage
		}
	}
	return survey, nil
}

// checkSnapshot returns the file that is at fault, and why. Raft has a checksum for the content alone,
// so the description is compared with the directory's name and with itself.
func checkSnapshot(dir string, term, index uint64) (string, error) {
	var meta struct {
		raft.SnapshotMeta
		CRC []byte
	}
	path := filepath.Join(dir, "meta.json")
	data, err := os.ReadFile(path)
	if err != nil {
		return path, err
	}
	if json.Unmarshal(data, &meta) != nil {
		return path, errors.New("it cannot be read")
	}
	named := meta.ID == filepath.Base(dir) && meta.Term == term && meta.Index == index
	if !named || meta.Version != raft.SnapshotVersionMax || !plausible(meta.Configuration) {
		return path, errors.New("it is not as it was written")
	}
	path = filepath.Join(dir, "state.bin")
	file, err := os.Open(path)
	if err != nil {
		return path, err
	}
	defer func() { _ = file.Close() }()
	sum := crc64.New(crc64.MakeTable(crc64.ECMA))
	size, err := io.Copy(sum, file)
	if err == nil && (size != meta.Size || !bytes.Equal(sum.Sum(nil), meta.CRC)) {
		err = errors.New("it does not match its checksum")
	}
	return path, err
}

// setAside keeps Raft from reading the snapshots that are spoilt, and leaves them for the operator.
func (in *inspection) setAside() (err error) {
	for _, dir := range in.spoilt {
		err = errors.Join(err, os.Rename(dir, dir+".damaged"+unfinishedSuffix))
	}
	return err
}
