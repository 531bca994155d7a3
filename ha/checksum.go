package ha

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/hashicorp/raft"
)

// Neither Raft nor bbolt would notice a flipped bit within a log entry. So each is stored with a checksum
// in its Extensions, which nothing else uses. An entry without one is taken as it is.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksumOf(log *raft.Log) []byte {
	head := binary.BigEndian.AppendUint64(nil, log.Index)
	head = binary.BigEndian.AppendUint64(head, log.Term)
	head = append(head, byte(log.Type))
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, log.Data))
}

// withChecksums returns copies, since Raft shares the entries. One that has come from another member's disk
// keeps its checksum, so that copying cannot make damage look sound.
func withChecksums(logs []*raft.Log) []*raft.Log {
	sealed := make([]*raft.Log, len(logs))
	for i, log := range logs {
		sealed[i] = new(*log)
		if len(log.Extensions) == 0 {
			sealed[i].Extensions = checksumOf(log)
		}
	}
	return sealed
}

func intact(log *raft.Log) bool {
	return len(log.Extensions) == 0 || bytes.Equal(log.Extensions, checksumOf(log))
}
