package host

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Anywhere is a net.ListenConfig's Control that lets a socket be bound to a
// virtual address while the other box still holds that.
func Anywhere(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_FREEBIND, 1) }) // or the bind says what is wrong
}

// TellDestination has each datagram come with the control data that Destination reads.
func TellDestination(raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		if unix.SetsockoptInt(int(fd), unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_PKTINFO, 1)
		}
	})
}

// Buffer enlarges a socket's buffers: past the system's limit, if the process has CAP_NET_ADMIN.
func Buffer(fd, size int) {
	for _, option := range [...][2]int{{unix.SO_RCVBUFFORCE, unix.SO_RCVBUF}, {unix.SO_SNDBUFFORCE, unix.SO_SNDBUF}} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, option[0], size) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, option[1], size) // it works with less
		}
	}
}

// AllowFragments lets IPv4 routers fragment a UDP socket's datagrams, so that they cross a narrow path that returns no ICMP.
func AllowFragments(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT) // wide paths work without it
}

func dropped(fd int) uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}
