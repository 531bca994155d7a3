package ha

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trunkgate/gateway"
)

// formatVersion covers the database, its log entries, the snapshots and the
// records inside them. Each of the first three carries it. Raise it with any
// change that an older release would misread, and keep reading the older forms.
const formatVersion = 1

var formatKey = []byte("TrunkgateFormat")

func checkFormat(what string, version uint64) error {
	if version < 1 || version > formatVersion {
		return fmt.Errorf("%s has format %d and this release reads 1 to %d; run the release that wrote it, or a later one", what, version, formatVersion)
	}
	return nil
}

func stampFormat(db *raftboltdb.BoltStore) error {
	version, err := db.GetUint64(formatKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return db.SetUint64(formatKey, formatVersion)
	}
	if err != nil {
		return err
	}
	return checkFormat("the database", version)
}

// An entry is one commit in the log.
type entry struct {
	Format  uint64           `json:"format"`
	Changes []gateway.Change `json:"changes"`
}

func encodeEntry(changes []gateway.Change) ([]byte, error) {
	return json.Marshal(entry{formatVersion, changes})
}

func decodeEntry(data []byte) ([]gateway.Change, error) {
	var e entry
	if err := json.Unmarshal(data, &e); err != nil {
		return nil, fmt.Errorf("a log entry is damaged: %w", err)
	}
	return e.Changes, checkFormat("a log entry", e.Format)
}

// A snapshot is this header, then one change a line.
type snapshotHeader struct {
	Format  uint64 `json:"format"`
	Records int    `json:"records"`
}

func writeSnapshot(w io.Writer, records []gateway.Change) error {
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered)
	if err := encoder.Encode(snapshotHeader{formatVersion, len(records)}); err != nil {
		return err
	}
	for _, record := range records {
		if err := encoder.Encode(record); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func readSnapshot(r io.Reader) ([]gateway.Change, error) {
	decoder := json.NewDecoder(r)
	var header snapshotHeader
	if err := decoder.Decode(&header); err != nil {
		return nil, fmt.Errorf("a snapshot is damaged: %w", err)
	}
	if err := checkFormat("the copy", header.Format); err != nil {
		return nil, err
	}
	var records []gateway.Change
	for len(records) < header.Records {
		var record gateway.Change
		if err := decoder.Decode(&record); err != nil {
			return nil, fmt.Errorf("a snapshot is damaged after %d of %d records: %w", len(records), header.Records, err)
		}
		records = append(records, record)
	}
	return records, nil
}
