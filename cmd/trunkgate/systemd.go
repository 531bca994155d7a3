package main

import (
	"context"
	"net"
	"os"
	"strconv"
	"time"
)

// notify tells systemd of the daemon's state (sd_notify(3)), if that has started it.
func notify(state string) {
	if conn, err := net.Dial("unixgram", os.Getenv("NOTIFY_SOCKET")); err == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, _ = conn.Write([]byte(state)) // systemd acts on the silence
		_ = conn.Close()
	}
}

// feedWatchdog lets systemd restart a daemon whose check keeps failing.
func feedWatchdog(ctx context.Context, check func() bool) {
	microseconds, _ := strconv.Atoi(os.Getenv("WATCHDOG_USEC"))
	for microseconds > 0 {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(microseconds) * time.Microsecond / 4):
		}
		if check() {
			notify("WATCHDOG=1")
		}
	}
}
