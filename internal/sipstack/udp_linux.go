package sipstack

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/mmsg"
)

const readBatch = 16

var errNotSent = errors.New("the datagram could not be sent")

// batchConn reads in batches, and never lets a write block the loop. Its calls
// bypass the scheduler, whose monitor would otherwise wake for each message.
type batchConn struct {
	*net.UDPConn
	raw  syscall.RawConn
	ipv6 bool

	in         *mmsg.Reader
	next, read int
	fill       func(fd uintptr) bool

	out    *mmsg.Writer
	failed int
	send   func(fd uintptr)
}

func batched(conn *net.UDPConn, overflowed *counter.Counter) PacketConn {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn
	}
	c := &batchConn{UDPConn: conn, raw: raw, ipv6: conn.LocalAddr().(*net.UDPAddr).IP.To4() == nil, in: mmsg.NewReader(readBatch, maxMessage, false), out: mmsg.NewWriter(1)}
	var overflow host.Overflow
	c.fill = func(fd uintptr) bool {
		if c.next, c.read = 0, c.in.Read(int(fd)); c.read == readBatch {
			overflowed.Add(overflow.Since(int(fd)))
		}
		return c.read > 0
	}
	c.send = func(fd uintptr) { c.failed = c.out.Send(int(fd)) }
	if conn.LocalAddr().(*net.UDPAddr).IP.IsUnspecified() {
		if raw.Control(func(fd uintptr) { err = c.in.WantDestinations(int(fd), c.ipv6) }) == nil && err == nil {
			return wildcardConn{c}
		}
	}
	return c
}

// A wildcardConn is bound to every address of the box.
type wildcardConn struct{ *batchConn }

func (c wildcardConn) readWithLocal(buffer []byte) (int, netip.AddrPort, netip.Addr, error) {
	n, from, err := c.ReadFromUDPAddrPort(buffer)
	if err != nil {
		return 0, from, netip.Addr{}, err
	}
	return n, from, c.in.Destination(c.next - 1), nil
}

func (c wildcardConn) writeFrom(data []byte, local netip.Addr, to netip.AddrPort) error {
	c.out.Add(data, to, c.ipv6)
	c.out.From(local)
	return c.flush()
}

func (c *batchConn) ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error) {
	if c.next == c.read {
		if err := c.raw.Read(c.fill); err != nil {
			return 0, netip.AddrPort{}, err
		}
	}
	data, from := c.in.Datagram(c.next)
	c.next++
	return copy(buffer, data), from, nil
}

func (c *batchConn) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	c.out.Add(data, to, c.ipv6)
	if err := c.flush(); err != nil {
		return 0, err
	}
	return len(data), nil
}

func (c *batchConn) flush() error {
	if c.raw.Control(c.send) != nil {
		c.out.Send(-1) // which empties it
		return net.ErrClosed
	}
	if c.failed > 0 {
		return errNotSent
	}
	return nil
}
