package daemon

import (
	"bytes"
	"io"
	"testing"

	"trunkgate/internal/counter"
)

func TestAStuckLogHoldsNobodyUpAndCountsWhatItLoses(t *testing.T) {
	var counters counter.Set
	stuck, pipe := io.Pipe()
	w, line := &logWriter{to: pipe, dropped: counters.Counter("dropped")}, append(bytes.Repeat([]byte("x"), 1023), '\n')
	const lines = 3 * maxLogBacklog / 1024
	for range lines {
		_, _ = w.Write(line)
	}
	read := make(chan []byte)
	go func() { all, _ := io.ReadAll(stuck); read <- all }()
	w.flush()
	_ = pipe.Close()
	if written, dropped := bytes.Count(<-read, line), int(counters.Values()["dropped"]); dropped < lines/3 || written+dropped != lines {
		t.Errorf("%d of %d lines were written and %d dropped", written, lines, dropped)
	}
}
