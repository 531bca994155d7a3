package load

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"trunkgate/internal/host"
	"trunkgate/internal/mmsg"
)

// wire is a port's socket, with the packets that wait to leave it.
type wire struct {
	fd      int
	out     *mmsg.Writer
	queued  [][]byte
	buffers *[batch][maxPacket]byte
}

type reader struct{ *mmsg.Reader }

func newReader() reader { return reader{mmsg.NewReader(batch, maxPacket, true)} }

// newWaiter returns a sleep for this thread that is finer than the runtime's millisecond.
func newWaiter() func(time.Duration) {
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	return func(d time.Duration) {
		if d > 0 {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil)
		}
	}
}

func (p *Port) listen() (err error) {
	if p.fd, err = mmsg.Listen(p.Address); err != nil {
		return fmt.Errorf("%s: %w", p.Address, err)
	}
	bound, err := unix.Getsockname(p.fd)
	if err = errors.Join(err, unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)); err != nil {
		p.close()
		return err
	}
	host.Buffer(p.fd, 8<<20)
	mmsg.KeepWhole(p.fd)
	p.Address = netip.AddrPortFrom(p.Address.Addr(), uint16(bound.(*unix.SockaddrInet4).Port))
	p.out, p.buffers = mmsg.NewWriter(batch), new([batch][maxPacket]byte)
	return nil
}

func (p *Port) close() { _ = unix.Close(p.fd) }

// room returns the buffer for the next call to queue.
func (p *Port) room(epoch time.Time) []byte {
	if len(p.queued) == batch {
		p.flush(epoch)
	}
	return p.buffers[len(p.queued)][:0]
}

func (p *Port) queue(data []byte, from netip.Addr, to netip.AddrPort) {
	p.queued = append(p.queued, data)
	if p.out.Add(data, to, false); p.Address.Addr().IsUnspecified() {
		p.out.From(from)
	}
}

// flush stamps the packets as late as it can. One that fails to leave is found lost.
func (p *Port) flush(epoch time.Time) {
	if len(p.queued) > 0 {
		stamp := stampOf(epoch, time.Now())
		for _, data := range p.queued {
			binary.BigEndian.PutUint32(stampIn(data), stamp)
		}
		p.out.Send(p.fd)
		p.queued = p.queued[:0]
	}
}

func (p *Port) answer(data []byte, to netip.AddrPort) {
	if data != nil {
		p.out.Add(data, to, false)
		p.out.Send(p.fd)
	}
}

func (p *Port) drain(in reader, hear func(data []byte, from netip.AddrPort, at time.Time)) {
	for n := batch; n == batch; {
		n = in.Read(p.fd)
		for i := range n {
			data, from := in.Datagram(i)
			hear(data, from, in.Arrived(i))
		}
	}
}

// lastArrival returns when the kernel took in the datagram that was read last.
func lastArrival(conn *net.UDPConn) time.Time {
	at := time.Now()
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			var stamp unix.Timespec
			if _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, unix.SIOCGSTAMPNS, uintptr(unsafe.Pointer(&stamp))); errno == 0 {
				at = time.Unix(stamp.Unix())
			}
		})
	}
	return at
}
