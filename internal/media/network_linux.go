package media

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batchNetwork uses epoll, recvmmsg and sendmmsg directly. The batch calls of
// golang.org/x/net allocate an address for each packet and need a goroutine
// for each socket.
type batchNetwork struct {
	epoll, waker int
	sockets      map[int32]*socket
	events       [128]unix.EpollEvent
	in           [receiveBatch]slot
	out          [sendBatch]slot
	inHeaders    [receiveBatch]mmsghdr
	outHeaders   [sendBatch]mmsghdr
	buffers      [receiveBatch][maxDatagram + 1]byte
}

type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// A slot is what one mmsghdr points to. The address has room for either family.
type slot struct {
	address [unix.SizeofSockaddrInet6]byte
	vector  unix.Iovec
}

func (s *slot) attach(h *mmsghdr) {
	h.Name, h.Namelen, h.Iov = &s.address[0], unix.SizeofSockaddrInet6, &s.vector
	h.SetIovlen(1)
}

func (s *slot) peer(ipv6 bool) netip.AddrPort {
	port := binary.BigEndian.Uint16(s.address[2:])
	if ipv6 {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(s.address[8:24])).Unmap(), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s.address[4:8])), port)
}

func (s *slot) setPeer(peer netip.AddrPort, ipv6 bool) {
	clear(s.address[:])
	address := peer.Addr().As16()
	binary.BigEndian.PutUint16(s.address[2:], peer.Port())
	if ipv6 || !peer.Addr().Is4() {
		binary.NativeEndian.PutUint16(s.address[:], unix.AF_INET6)
		copy(s.address[8:], address[:])
	} else {
		binary.NativeEndian.PutUint16(s.address[:], unix.AF_INET)
		copy(s.address[4:], address[12:])
	}
}

func newSystemNetwork() (network, error) {
	n := &batchNetwork{sockets: map[int32]*socket{}}
	var err error
	if n.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if n.waker, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(err, unix.Close(n.epoll))
	}
	// Edge-triggered, each write is an event and the counter need not be read.
	if err = unix.EpollCtl(n.epoll, unix.EPOLL_CTL_ADD, n.waker, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: -1}); err != nil {
		n.close()
		return nil, err
	}
	for i := range n.in {
		n.in[i].attach(&n.inHeaders[i])
		n.in[i].vector.Base = &n.buffers[i][0]
		n.in[i].vector.SetLen(len(n.buffers[i]))
	}
	for i := range n.out {
		n.out[i].attach(&n.outHeaders[i])
	}
	return n, nil
}

func (n *batchNetwork) listen(local netip.AddrPort, class class) (*socket, error) {
	family, level, option := unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	var address unix.Sockaddr = &unix.SockaddrInet6{Port: int(local.Port()), Addr: local.Addr().As16()}
	if local.Addr().Is4() {
		family, level, option = unix.AF_INET, unix.IPPROTO_IP, unix.IP_TOS
		address = &unix.SockaddrInet4{Port: int(local.Port()), Addr: local.Addr().As4()}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err = unix.Bind(fd, address); err == nil {
		err = unix.EpollCtl(n.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	// Voice flows without these, so a refusal is no error.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	_ = unix.SetsockoptInt(fd, level, option, int(class))
	return &socket{fd: fd, ipv6: family == unix.AF_INET6}, nil
}

func (n *batchNetwork) wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(n.waker, one[:])
}

func (n *batchNetwork) watch(s *socket) { n.sockets[int32(s.fd)] = s }

func (n *batchNetwork) drop(s *socket) {
	delete(n.sockets, int32(s.fd))
	// A child process between fork and exec can keep a closed socket in the set.
	_ = unix.EpollCtl(n.epoll, unix.EPOLL_CTL_DEL, s.fd, nil)
	_ = unix.Close(s.fd)
}

func (n *batchNetwork) wait(timeout time.Duration, handle func(datagram, time.Time)) {
	milliseconds := -1
	if timeout >= 0 {
		milliseconds = int((timeout + time.Millisecond - 1) / time.Millisecond)
	}
	ready, _ := unix.EpollWait(n.epoll, n.events[:], milliseconds)
	now := time.Now()
	for _, event := range n.events[:max(ready, 0)] {
		s := n.sockets[event.Fd]
		if s == nil {
			continue
		}
		for i := range mmsg(unix.SYS_RECVMMSG, s.fd, n.inHeaders[:]) {
			n.inHeaders[i].Namelen = unix.SizeofSockaddrInet6
			handle(datagram{s, n.in[i].peer(s.ipv6), n.buffers[i][:n.inHeaders[i].length]}, now)
		}
	}
}

func (n *batchNetwork) send(batch []datagram) (failed int) {
	s := batch[0].socket
	for i, d := range batch {
		n.out[i].setPeer(d.peer, s.ipv6)
		n.out[i].vector.Base = unsafe.SliceData(d.data)
		n.out[i].vector.SetLen(len(d.data))
	}
	for headers := n.outHeaders[:len(batch)]; len(headers) > 0; {
		sent := mmsg(unix.SYS_SENDMMSG, s.fd, headers)
		if sent == 0 { // one unreachable listener must not cost the others
			sent = 1
			failed++
		}
		headers = headers[sent:]
	}
	return failed
}

// mmsg returns how many messages were moved, 0 on any error. The socket does
// not block, so the scheduler need not be told of the call.
func mmsg(call uintptr, fd int, headers []mmsghdr) int {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

func (n *batchNetwork) close() {
	for _, s := range n.sockets {
		n.drop(s)
	}
	_ = unix.Close(n.waker)
	_ = unix.Close(n.epoll)
}
