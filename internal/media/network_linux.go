package media

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/mmsg"
)

// batchNetwork uses epoll, recvmmsg and sendmmsg directly.
type batchNetwork struct {
	epoll, waker int
	sockets      map[int32]*socket
	events       [128]unix.EpollEvent
	in           *mmsg.Reader
	out          *mmsg.Writer
	overflowed   *counter.Counter
}

func newSystemNetwork(overflowed *counter.Counter) (network, error) {
	n := &batchNetwork{sockets: map[int32]*socket{}, in: mmsg.NewReader(receiveBatch, maxDatagram+1, false), out: mmsg.NewWriter(sendBatch), overflowed: overflowed}
	var err error
	if n.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if n.waker, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(err, unix.Close(n.epoll))
	}
	if err = unix.EpollCtl(n.epoll, unix.EPOLL_CTL_ADD, n.waker, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: -1}); err != nil {
		n.close()
		return nil, err
	}
	return n, nil
}

func (n *batchNetwork) listen(local netip.AddrPort, class class) (*socket, error) {
	fd, err := mmsg.Listen(local)
	if err != nil {
		return nil, err
	}
	if err = unix.EpollCtl(n.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	level, option := unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	if local.Addr().Is4() {
		level, option = unix.IPPROTO_IP, unix.IP_TOS
	}
	if host.Buffer(fd, socketBuffer); class == voiceClass {
		mmsg.KeepWhole(fd)
	}
	_ = unix.SetsockoptInt(fd, level, option, int(class)) // voice flows without it
	return &socket{fd: fd, ipv6: !local.Addr().Is4()}, nil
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

func (n *batchNetwork) wait(timeout time.Duration, handle func(datagram, time.Time)) (more bool) {
	milliseconds := -1
	if timeout >= 0 {
		milliseconds = int((timeout + time.Millisecond - 1) / time.Millisecond)
	}
	ready, _ := unix.EpollWait(n.epoll, n.events[:], milliseconds)
	now := time.Now()
	for _, event := range n.events[:max(ready, 0)] {
		s := n.sockets[event.Fd]
		if event.Fd < 0 {
			var count [8]byte
			_, _ = unix.Read(n.waker, count[:])
		}
		if s == nil {
			continue
		}
		read := n.in.Read(s.fd)
		if read == receiveBatch { // or its buffer cannot have been full
			more = true
			n.overflowed.Add(s.overflow.Since(s.fd))
		}
		for i := range read {
			data, from := n.in.Datagram(i)
			handle(datagram{s, from, data}, now)
		}
	}
	return more || ready == len(n.events)
}

func (n *batchNetwork) rest(d time.Duration) {
	_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(n.waker), Events: unix.POLLIN}}, new(unix.NsecToTimespec(int64(d))), nil)
}

func (n *batchNetwork) send(batch []datagram) (failed int) {
	s := batch[0].socket
	for _, d := range batch {
		n.out.Add(d.data, d.peer, s.ipv6)
	}
	return n.out.Send(s.fd)
}

func (n *batchNetwork) close() {
	for _, s := range n.sockets {
		n.drop(s)
	}
	_ = unix.Close(n.waker)
	_ = unix.Close(n.epoll)
}
