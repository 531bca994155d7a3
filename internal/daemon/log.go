package daemon

import (
	"io"
	"sync"
	"time"

	"trunkgate/internal/counter"
)

const (
	maxLogBacklog = 4 << 20
	logPause      = 20 * time.Millisecond
)

// A logWriter writes behind its callers' backs, so that a stuck journal or
// pipe cannot stop the control loop, and many lines share one system call.
type logWriter struct {
	to      io.Writer
	dropped *counter.Counter

	mu      sync.Mutex
	waiting []byte
	busy    chan struct{} // closed when the writing goroutine ends; nil without one
}

func (w *logWriter) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.waiting)+len(line) > maxLogBacklog {
		w.dropped.Inc()
	} else if w.waiting = append(w.waiting, line...); w.busy == nil {
		w.busy = make(chan struct{})
		go w.drain()
	}
	return len(line), nil
}

func (w *logWriter) drain() {
	for spare := []byte(nil); ; time.Sleep(logPause) {
		w.mu.Lock()
		spare, w.waiting = w.waiting, spare[:0]
		if len(spare) == 0 {
			close(w.busy)
			w.busy, w.waiting = nil, nil
			w.mu.Unlock()
			return
		}
		w.mu.Unlock()
		_, _ = w.to.Write(spare) // there is nowhere to report its failure
	}
}

// flush waits a moment for what has been written so far.
func (w *logWriter) flush() {
	w.mu.Lock()
	busy := w.busy
	w.mu.Unlock()
	if busy != nil {
		select {
		case <-busy:
		case <-time.After(time.Second):
		}
	}
}
