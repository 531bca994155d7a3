package ha

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"trunkgate/gateway"
)

// A backup is this line, a snapshot, and a line with the SHA-256 of both.
const backupMark = "trunkgate backup\n"

func checksumLine(data []byte) []byte { return fmt.Appendf(nil, "sha256 %x\n", sha256.Sum256(data)) }

// EncodeBackup returns a backup file.
func EncodeBackup(records []gateway.Change) []byte {
	file := bytes.NewBufferString(backupMark)
	_ = writeSnapshot(file, records) // a buffer cannot fail
	return append(file.Bytes(), checksumLine(file.Bytes())...)
}

// DecodeBackup checks a backup file and returns its records.
func DecodeBackup(file []byte) ([]gateway.Change, error) {
	if !bytes.HasPrefix(file, []byte(backupMark[:len(backupMark)-1])) {
		return nil, errors.New("is not a file that `trunkgate backup` wrote")
	}
	end := max(len(file)-len(checksumLine(nil)), 0)
	if end < len(backupMark) || !bytes.Equal(file[end:], checksumLine(file[:end])) {
		return nil, errors.New("does not match its checksum: it was cut short, edited, or copied as text")
	}
	return readSnapshot(bytes.NewReader(file[len(backupMark):end]))
}
