//go:build !linux

package host

import (
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"
)

// ClockKept cannot tell here.
func ClockKept() bool { return false }

// MayManageNetwork is false: virtual addresses need Linux.
func MayManageNetwork() bool { return false }

// UserOn names the daemon's own user, since only that and root can open its socket.
func UserOn(*net.UnixConn) string { return userName(strconv.Itoa(os.Getuid())) }

// Anywhere does nothing here.
func Anywhere(_, _ string, _ syscall.RawConn) error { return nil }

// TellDestination does nothing here, so a reply leaves from the address that the kernel picks.
func TellDestination(syscall.RawConn) error { return nil }

// Buffer enlarges a socket's buffers, as far as the system allows.
func Buffer(fd, size int) {
	_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUF, size)
	_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, size)
}

// AllowFragments does nothing here.
func AllowFragments(int) {}

func dropped(int) uint32 { return 0 }

// Hurry only keeps the calling goroutine on its thread here.
func Hurry() { runtime.LockOSThread() }

// StartPlain starts a program.
func StartPlain(command *exec.Cmd) error { return command.Start() }
