package mmsg

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Listen returns a UDP socket that never blocks and that the runtime does not poll.
func Listen(local netip.AddrPort) (fd int, err error) {
	family := unix.AF_INET6
	var address unix.Sockaddr = &unix.SockaddrInet6{Port: int(local.Port()), Addr: local.Addr().As16()}
	if local.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Port: int(local.Port()), Addr: local.Addr().As4()}
	}
	if fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return 0, err
	}
	if err = unix.Bind(fd, address); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

type header struct {
	unix.Msghdr
	length uint32
}

// A slot is what one header points to. The address has room for either family.
type slot struct {
	address [unix.SizeofSockaddrInet6]byte
	vector  unix.Iovec
	control struct {
		unix.Cmsghdr
		data [24]byte // a timestamp, or the packet information of either family
	}
}

func (s *slot) attach(h *header) {
	h.Name, h.Namelen, h.Iov = &s.address[0], unix.SizeofSockaddrInet6, &s.vector
	h.SetIovlen(1)
}

func (s *slot) attachControl(h *header) {
	h.Control = (*byte)(unsafe.Pointer(&s.control))
	h.SetControllen(int(unsafe.Sizeof(s.control)))
}

// call returns how many messages were moved, 0 on any error. The socket does
// not block, so the scheduler need not be told of the call.
func call(trap uintptr, fd int, headers []header) int {
	n, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// A Reader holds the datagrams of its latest Read.
type Reader struct {
	headers []header
	slots   []slot
	room    []byte
	size    int
	read    int
	control bool // each comes with a control message
}

// NewReader takes up to n datagrams at a time, each cut to that size. If
// stamped is set, it is for sockets with SO_TIMESTAMPNS.
func NewReader(n, size int, stamped bool) *Reader {
	r := &Reader{headers: make([]header, n), slots: make([]slot, n), room: make([]byte, n*size), size: size, read: n, control: stamped}
	for i := range r.slots {
		r.slots[i].vector.Base = &r.room[i*size]
		r.slots[i].vector.SetLen(size)
	}
	return r
}

// Read returns how many were waiting.
func (r *Reader) Read(fd int) int {
	for i := range r.read { // the kernel has written their lengths
		r.slots[i].attach(&r.headers[i])
		if r.control {
			r.slots[i].attachControl(&r.headers[i])
		}
	}
	r.read = call(unix.SYS_RECVMMSG, fd, r.headers)
	return r.read
}

// Datagram returns one of them and its source.
func (r *Reader) Datagram(i int) ([]byte, netip.AddrPort) {
	address, data := &r.slots[i].address, r.room[i*r.size:][:r.headers[i].length]
	port := binary.BigEndian.Uint16(address[2:])
	if binary.NativeEndian.Uint16(address[:]) == unix.AF_INET6 {
		return data, netip.AddrPortFrom(netip.AddrFrom16([16]byte(address[8:24])).Unmap(), port)
	}
	return data, netip.AddrPortFrom(netip.AddrFrom4([4]byte(address[4:8])), port)
}

// Arrived returns when the kernel took it in.
func (r *Reader) Arrived(i int) time.Time {
	return time.Unix((*unix.Timespec)(unsafe.Pointer(&r.slots[i].control.data)).Unix())
}

// WantDestinations makes a socket that is not stamped tell each datagram's Destination.
// Call it before the first Read. ipv6 is the socket's family.
func (r *Reader) WantDestinations(fd int, ipv6 bool) error {
	r.control = true
	if ipv6 {
		return unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1)
	}
	return unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_PKTINFO, 1)
}

// Destination returns the local address that it was sent to, if the kernel has said.
func (r *Reader) Destination(i int) netip.Addr {
	c := &r.slots[i].control
	switch {
	case r.headers[i].Controllen == 0:
	case c.Level == unix.SOL_IPV6 && c.Type == unix.IPV6_PKTINFO:
		return netip.AddrFrom16((*unix.Inet6Pktinfo)(unsafe.Pointer(&c.data)).Addr).Unmap()
	case c.Level == unix.SOL_IP && c.Type == unix.IP_PKTINFO:
		return netip.AddrFrom4((*unix.Inet4Pktinfo)(unsafe.Pointer(&c.data)).Spec_dst)
	}
	return netip.Addr{}
}

// A Writer gathers datagrams for one socket.
type Writer struct {
	headers []header
	slots   []slot
}

// NewWriter has room for n.
func NewWriter(n int) *Writer { return &Writer{headers: make([]header, 0, n), slots: make([]slot, n)} }

// Add keeps data until Send. ipv6 is the socket's family.
func (w *Writer) Add(data []byte, to netip.AddrPort, ipv6 bool) {
	i := len(w.headers)
	s := &w.slots[i]
	w.headers = append(w.headers, header{})
	s.attach(&w.headers[i])
	s.vector.Base = unsafe.SliceData(data)
	s.vector.SetLen(len(data))
	clear(s.address[:])
	address := to.Addr().As16()
	binary.BigEndian.PutUint16(s.address[2:], to.Port())
	if ipv6 || !to.Addr().Is4() {
		binary.NativeEndian.PutUint16(s.address[:], unix.AF_INET6)
		copy(s.address[8:], address[:])
	} else {
		binary.NativeEndian.PutUint16(s.address[:], unix.AF_INET)
		copy(s.address[4:], address[12:])
	}
}

// From makes the latest one leave from a local address.
func (w *Writer) From(source netip.Addr) {
	i := len(w.headers) - 1
	c := &w.slots[i].control
	if source.Unmap().Is4() {
		c.Level, c.Type = unix.SOL_IP, unix.IP_PKTINFO
		c.SetLen(unix.CmsgLen(unix.SizeofInet4Pktinfo))
		*(*unix.Inet4Pktinfo)(unsafe.Pointer(&c.data)) = unix.Inet4Pktinfo{Spec_dst: source.As4()}
	} else {
		c.Level, c.Type = unix.SOL_IPV6, unix.IPV6_PKTINFO
		c.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
		*(*unix.Inet6Pktinfo)(unsafe.Pointer(&c.data)) = unix.Inet6Pktinfo{Addr: source.As16()}
	}
	w.slots[i].attachControl(&w.headers[i])
}

// Send sends all that were added, and returns how many could not be.
func (w *Writer) Send(fd int) (failed int) {
	for headers := w.headers; len(headers) > 0; {
		sent := call(unix.SYS_SENDMMSG, fd, headers)
		if sent == 0 { // one unreachable listener must not cost the others
			sent = 1
			failed++
		}
		headers = headers[sent:]
	}
	w.headers = w.headers[:0]
	return failed
}

// KeepWhole is for an IPv4 socket whose packets are small. They are never fragmented, so the kernel need not draw an ID for each.
func KeepWhole(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
}
