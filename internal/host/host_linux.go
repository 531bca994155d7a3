package host

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// ClockKept reports whether the kernel says that NTP or the like keeps its clock.
func ClockKept() bool {
	state, err := unix.Adjtimex(&unix.Timex{})
	return err == nil && state != unix.TIME_ERROR
}

// MayManageNetwork reports whether the process has CAP_NET_ADMIN and CAP_NET_RAW.
func MayManageNetwork() bool {
	const both = 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	var capabilities [2]unix.CapUserData
	return unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0]) == nil && capabilities[0].Effective&both == both
}

// UserOn names the user at the far end of a Unix socket, as the kernel knows
// it. One who has come through sudo is named as logged in.
func UserOn(conn *net.UnixConn) string {
	var peer *unix.Ucred
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { peer, _ = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	}
	if peer == nil {
		return "operator"
	}
	const nobodyLoggedIn = "4294967295"
	uid := strconv.Itoa(int(peer.Uid))
	if login, err := os.ReadFile(fmt.Sprintf("/proc/%d/loginuid", peer.Pid)); err == nil && string(login) != nobodyLoggedIn {
		uid = string(login)
	}
	return userName(uid)
}

// Hurry keeps the calling goroutine on its thread for good, and puts that ahead of the
// process's others, the garbage collector's above all. It needs CAP_SYS_NICE or an RLIMIT_NICE.
func Hurry() {
	const niceness = -15
	runtime.LockOSThread()
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), niceness) // without the right it is only less punctual
}

// StartPlain starts a program without the capabilities that the service manager has lent to the daemon.
func StartPlain(command *exec.Cmd) error {
	runtime.LockOSThread() // capabilities are a thread's
	defer runtime.UnlockOSThread()
	_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0) // a kernel without them has lent none
	return command.Start()
}
