package ha

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"trunkgate/gateway"
)

// These octets are format 1, with the checksum from sha256sum. They must stay readable in every release.
const backupFormat1 = `trunkgate backup
{"format":1,"records":1}
{"t":"t","k":"a","v":1}
sha256 25669e3f6c7f3eccf550610c0547833734a8c6620a17f9d69488f1bbb2ea0887
`

func TestBackupFormat1(t *testing.T) {
	if got := string(EncodeBackup([]gateway.Change{set("a", "1")})); got != backupFormat1 {
		t.Errorf("wrote %s", got)
	}
	if got, err := DecodeBackup([]byte(backupFormat1)); err != nil || len(got) != 1 || got[0].Key != "a" {
		t.Errorf("read %+v, %v", got, err)
	}
}

func TestADamagedOrNewerBackupIsRefused(t *testing.T) {
	for i := range len(backupFormat1) {
		changed := []byte(backupFormat1)
		changed[i] ^= 1
		for _, file := range [][]byte{changed, changed[:i]} {
			if _, err := DecodeBackup(file); err == nil {
				t.Fatalf("%q was read", file)
			}
		}
	}
	newer := []byte(backupMark + `{"format":2}` + "\n")
	if _, err := DecodeBackup(append(newer, checksumLine(newer)...)); !strings.Contains(fmt.Sprint(err), "has format 2") {
		t.Error(err)
	}
}

func FuzzBackup(f *testing.F) {
	f.Add([]byte(backupFormat1))
	f.Fuzz(func(t *testing.T, file []byte) {
		if _, err := DecodeBackup(file); err == nil && !bytes.Contains(file, []byte("sha256 ")) {
			t.Fatalf("%q was read without a checksum", file)
		}
	})
}
