package admin

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"
)

const (
	// launchTime is how long a command waits for a daemon of which there is no sign yet. One that
	// was put in the background by the line before may not have begun to run.
	launchTime = 2 * time.Second
	// startTime is how long it waits for one that is starting, and may have a large store to read.
	startTime = 45 * time.Second
	dialEvery = 20 * time.Millisecond
)

// Starting makes commands wait until done is called, or the process ends. The sign is a lock on the directory.
func Starting(dataDir string) (done func()) {
	dir, err := os.Open(dataDir)
	if err != nil {
		return func() {} // opening the store says what is wrong
	}
	// A command that looks for the sign holds the lock for a moment.
	for deadline := time.Now().Add(time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if !errors.Is(syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
			break
		}
	}
	return func() { _ = dir.Close() }
}

func isStarting(dataDir string) bool {
	dir, err := os.Open(dataDir)
	if err != nil {
		return false
	}
	defer func() { _ = dir.Close() }()
	return errors.Is(syscall.Flock(int(dir.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

// dial connects to the daemon's socket, and waits for a daemon that is about to be there.
func dial(ctx context.Context, dataDir string) (net.Conn, error) {
	for began := time.Now(); ; {
		if !isStarting(dataDir) || time.Since(began) > startTime {
			conn, err := dialNow(ctx, dataDir)
			absent := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED)
			if !absent || time.Since(began) > launchTime {
				return conn, err
			}
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(dialEvery):
		}
	}
}
