package mib

import (
	"os"
	"path/filepath"
	"testing"
)

func TestADamagedFileCostsOnlyTheEngineID(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, engineFile)
	if err := os.WriteFile(path, make([]byte, 50), 0o600); err != nil {
		t.Fatal(err)
	}
	engine, err := Boot(dir, 99)
	if engine == nil || err == nil || engine.Save() == nil {
		t.Fatalf("got the engine %v and the error %v; want both, until the file is removed", engine, err)
	}
	if err = os.Remove(path); err != nil {
		t.Fatal(err)
	}
	if err = engine.Save(); err != nil {
		t.Fatal(err)
	}
	next, err := Boot(dir, 99)
	if err != nil || next.ID() != engine.ID() || next.boots != 2 {
		t.Errorf("the next start gives %+v and %v, want the second boot of %s", next, err, engine.ID())
	}
}
