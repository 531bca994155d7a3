package admin

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestACommandWaitsUntilTheDaemonHasStarted(t *testing.T) {
	dir := t.TempDir()
	started := Starting(dir)
	listener, err := Listen(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	impatient, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err = dial(impatient, dir); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("while it was starting: %v", err)
	}
	started()
	conn, err := dial(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.Close()
}
