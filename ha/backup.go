package ha

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"

	"trunkgate/gateway"
	"trunkgate/internal/backupfile"
)

// A backup is this line, a snapshot, and a line with the SHA-256 of both.
const backupMark = backupfile.Mark

func checksumLine(data []byte) []byte { return fmt.Appendf(nil, "sha256 %x\n", sha256.Sum256(data)) }

// EncodeBackup returns a backup file.
func EncodeBackup(records []gateway.Change) []byte {
	var file bytes.Buffer
	_ = backupfile.Write(&file, len(records), slices.Values(records)) // a buffer cannot fail
	return file.Bytes()
}

// DecodeBackup checks a backup file and returns its records.
func DecodeBackup(file []byte) ([]gateway.Change, error) {
	if !backupfile.Begins(file) {
		return nil, backupfile.ErrForeign
	}
	end := max(len(file)-len(checksumLine(nil)), 0)
	if end < len(backupMark) || !bytes.Equal(file[end:], checksumLine(file[:end])) {
		return nil, backupfile.ErrChecksum
	}
	return readSnapshot(bytes.NewReader(file[len(backupMark):end]))
}
