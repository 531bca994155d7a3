package ha

import (
	"bufio"
	"bytes"
	"encoding/binary"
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

// An entry is one commit in the log: the format as a varint, and then each
// change's table, key and value, each behind its length. Every member reads
// every entry, and so need not scan the JSON inside.
func encodeEntry(changes []gateway.Change) []byte {
	size := 1
	for _, c := range changes {
		size += len(c.Table) + len(c.Key) + len(c.Value) + 5
	}
	data := binary.AppendUvarint(make([]byte, 0, size), formatVersion)
	for _, c := range changes {
		data = append(binary.AppendUvarint(data, uint64(len(c.Table))), c.Table...)
		data = append(binary.AppendUvarint(data, uint64(len(c.Key))), c.Key...)
		data = append(binary.AppendUvarint(data, uint64(len(c.Value))), c.Value...)
	}
	return data
}

func decodeEntry(data []byte) (changes []gateway.Change, err error) {
	format, n := binary.Uvarint(data)
	if err = checkFormat("a log entry", format); err != nil {
		return nil, err
	}
	for data = data[n:]; len(data) > 0; {
		var fields [3][]byte
		for i := range fields {
			length, n := binary.Uvarint(data)
			if n <= 0 || length > uint64(len(data)-n) {
				return nil, errors.New("a log entry is damaged")
			}
			fields[i], data = data[n:][:length], data[n:][length:]
		}
		// A copy, or one lasting record would keep its whole entry in memory.
		changes = append(changes, gateway.Change{Table: string(fields[0]), Key: string(fields[1]), Value: append([]byte(nil), fields[2]...)})
	}
	return changes, nil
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
		// The encoder would scan each value, which is most of a snapshot's cost.
		if len(record.Value) > 0 && bytes.IndexByte(record.Value, '\n') < 0 {
			head, _ := json.Marshal(gateway.Change{Table: record.Table, Key: record.Key}) // two strings cannot fail
			line := append(append(buffered.AvailableBuffer(), head[:len(head)-1]...), `,"v":`...)
			_, _ = buffered.Write(append(append(line, record.Value...), "}\n"...)) // Flush reports it
		} else if err := encoder.Encode(record); err != nil {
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
