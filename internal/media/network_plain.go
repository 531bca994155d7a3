package media

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/sockets"
)

// plainNetwork lets the demo and the tests run on systems other than Linux, and in memory.
// It makes one system call and one copy for each packet.
type plainNetwork struct {
	under   sockets.Network
	arrived chan datagram
	woken   chan struct{}
	closed  chan struct{}
	sockets map[*socket]bool
	readers sync.WaitGroup
}

func newPlainNetwork(*counter.Counter) (network, error) { return plainOn(sockets.System{}), nil }

func plainOn(under sockets.Network) *plainNetwork {
	return &plainNetwork{
		under:   under,
		arrived: make(chan datagram, receiveBatch),
		woken:   make(chan struct{}, 1),
		closed:  make(chan struct{}),
		sockets: map[*socket]bool{},
	}
}

func (n *plainNetwork) listen(local netip.AddrPort, _ class) (*socket, error) {
	conn, err := n.under.ListenUDP(local)
	return &socket{conn: conn}, err
}

func (n *plainNetwork) wake() {
	select {
	case n.woken <- struct{}{}:
	default:
	}
}

func (n *plainNetwork) watch(s *socket) {
	n.sockets[s] = true
	n.readers.Go(func() {
		buffer := make([]byte, maxDatagram+1)
		for {
			size, from, err := s.conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				continue
			}
			select {
			case n.arrived <- datagram{s, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), bytes.Clone(buffer[:size])}:
			case <-n.closed:
				return
			}
		}
	})
}

func (n *plainNetwork) drop(s *socket) {
	delete(n.sockets, s)
	_ = s.conn.Close()
}

func (n *plainNetwork) wait(timeout time.Duration, handle func(datagram, time.Time)) (more bool) {
	var expired <-chan time.Time
	if timeout >= 0 {
		expired = time.After(timeout)
	}
	select {
	case d := <-n.arrived:
		handle(d, time.Now())
	case <-n.woken:
	case <-expired:
	}
	return false
}

// rest is of no use here, where each turn takes one datagram.
func (*plainNetwork) rest(time.Duration) {}

func (n *plainNetwork) send(batch []datagram) (failed int) {
	for _, d := range batch {
		if _, err := d.socket.conn.WriteToUDPAddrPort(d.data, d.peer); err != nil {
			failed++
		}
	}
	return failed
}

func (n *plainNetwork) close() {
	close(n.closed)
	for s := range n.sockets {
		n.drop(s)
	}
	n.readers.Wait()
}
