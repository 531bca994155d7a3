package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestPipesAndDevicesCannotHoldAReader(t *testing.T) {
	if _, err := ReadRaw("/dev/zero", 100); err == nil || !strings.Contains(err.Error(), "limit of 100") {
		t.Errorf("an endless file gave %v", err)
	}
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadRaw(pipe, 100); err == nil || !strings.Contains(err.Error(), "did not deliver") {
		t.Errorf("a pipe without a writer gave %v", err)
	}
	writer, err := os.OpenFile(pipe, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = writer.Close() }()
	if _, err := ReadRaw(pipe, 100); err == nil || !strings.Contains(err.Error(), "did not deliver") {
		t.Errorf("a pipe with a silent writer gave %v", err)
	}
}
