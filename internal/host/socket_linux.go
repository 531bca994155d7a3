package host

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// Anywhere is a net.ListenConfig's Control that lets a socket be bound to a
// virtual address while the other box still holds that.
func Anywhere(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_FREEBIND, 1) }) // or the bind says what is wrong
}

// TellDestination has each datagram come with control data that, given back
// with a reply, makes that leave from the address which was asked.
func TellDestination(raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		if unix.SetsockoptInt(int(fd), unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_PKTINFO, 1)
		}
	})
}
