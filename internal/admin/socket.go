package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
)

const (
	socketName = "admin.sock"
	// maxSocketPath is the least that any supported system allows.
	maxSocketPath = 103
)

// atSocket calls use with a name for the socket that is short enough to bind,
// however deep the data directory lies.
func atSocket[T any](dataDir string, use func(path string) (T, error)) (T, error) {
	path := filepath.Join(dataDir, socketName)
	if len(path) > maxSocketPath && runtime.GOOS == "linux" {
		if dir, err := os.Open(dataDir); err == nil {
			defer func() { _ = dir.Close() }()
			path = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName)
		}
	}
	return use(path)
}

// Listen opens the socket, replacing one that a killed daemon left. The caller
// must hold the data directory's lock.
func Listen(dataDir string) (net.Listener, error) {
	path := filepath.Join(dataDir, socketName)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	listener, err := atSocket(dataDir, func(path string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false) // its name may no longer lead there
	if err = os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// HasRunIn reports whether a daemon has left its socket in a directory.
func HasRunIn(dataDir string) bool {
	_, err := os.Stat(filepath.Join(dataDir, socketName))
	return err == nil
}

func dialNow(ctx context.Context, dataDir string) (net.Conn, error) {
	return atSocket(dataDir, func(path string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
}
