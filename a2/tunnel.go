package a2

import (
	"errors"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/gre"
	"trunkgate/internal/host"
	"trunkgate/internal/rate"
)

const (
	// maxDatagram is a jumbo frame's worth. A longer one is cut, and so malformed.
	maxDatagram = 9216
	// An allowance is counted in units, and a small packet costs as much as leastOctets.
	unitOctets, leastOctets = 64, 256
	// A socket's buffers hold a whole burst of the allowance, within these bounds.
	leastBuffer, mostBuffer = 256 << 10, 4 << 20
)

func allowanceOf(kbps int) rate.Limit {
	every := unitOctets * 8 * time.Millisecond / time.Duration(kbps)
	return rate.Limit{Every: every, Burst: max(int(250*time.Millisecond/every), 2*maxDatagram/unitOctets)}
}

// A tunnel is one command link's.
type tunnel struct {
	adapter            *Adapter
	conn               *net.UDPConn
	port               uint16
	onBoard, platforms []netip.Prefix

	mu       sync.Mutex
	remote   netip.AddrPort
	from     uint16
	up, down way
	overflow host.Overflow
	heard    bool // since the overflow was last read
}

type way struct {
	gateway.Direction
	budget rate.Bucket
	held   bool
}

// Open is part of gateway.Tunnels. Ports are taken in turn, so that a link's
// stray packets do not reach its successor.
func (a *Adapter) Open(link gateway.LinkState, aircraft gateway.Aircraft) (gateway.Tunnel, error) {
	t := &tunnel{adapter: a, port: link.Local.Port(), onBoard: aircraft.Networks, platforms: a.platforms[link.Platform], remote: link.Remote, from: link.From}
	var err error
	ports := a.config.LastPort - a.config.FirstPort + 1
	for range ports {
		if link.Local.Port() == 0 {
			t.port, a.nextPort = uint16(a.config.FirstPort+a.nextPort), (a.nextPort+1)%ports
		}
		t.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(link.Local.Addr(), t.port)))
		if link.Local.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	t.tune()
	if link.Local.Addr().Unmap().Is6() && !a.overIPv6.Swap(true) {
		a.FleetChanged() // which has the device's MTU looked at
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, network := range t.onBoard {
		if a.tunnels[network] == nil {
			a.lengths[network.Bits()]++
		}
		a.tunnels[network] = t
	}
	a.open[t] = true
	a.running.Go(t.ascend)
	return t, nil
}

// tune sets the socket's options. Commands flow without them, so a refusal is no error.
func (t *tunnel) tune() {
	a := t.adapter
	_ = ipv4.NewConn(t.conn).SetTOS(a.config.DSCP << 2)
	_ = ipv6.NewConn(t.conn).SetTrafficClass(a.config.DSCP << 2)
	// The kernel charges a small packet up to four times leastOctets, and doubles what it is asked for.
	buffer := min(max(2*a.allowance.Burst*unitOctets, leastBuffer), mostBuffer)
	t.control(func(fd int) {
		host.Buffer(fd, buffer)
		host.AllowFragments(fd)
	})
}

// control calls f with the socket, unless that has been closed.
func (t *tunnel) control(f func(fd int)) {
	if raw, err := t.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { f(int(fd)) })
	}
}

// countOverflow counts what the kernel has dropped at the socket. It must be called with the lock held.
func (t *tunnel) countOverflow() {
	t.heard = false
	t.control(func(fd int) {
		n := t.overflow.Since(fd)
		t.adapter.socketFull.Add(n)
		t.up.Dropped += uint64(n)
	})
}

// countOverflows passes over the silent links: a socket that has overflowed has packets to read.
func (a *Adapter) countOverflows() {
	for _, t := range a.openTunnels() {
		t.mu.Lock()
		if t.heard {
			t.countOverflow()
		}
		t.mu.Unlock()
	}
}

func (a *Adapter) openTunnels() []*tunnel {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return slices.Collect(maps.Keys(a.open))
}

func (t *tunnel) Port() uint16 { return t.port }

func (t *tunnel) Aim(remote netip.AddrPort, from uint16) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remote, t.from = remote, from
}

// Hold stops each direction, or lets it flow again.
func (t *tunnel) Hold(up, down bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.up.held, t.down.held = up, down
}

func (t *tunnel) Traffic() gateway.Traffic {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.countOverflow()
	return gateway.Traffic{Up: t.up.Direction, Down: t.down.Direction}
}

func (t *tunnel) Close() {
	a := t.adapter
	_ = t.conn.Close()
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.open, t)
	for _, network := range t.onBoard {
		if a.tunnels[network] != t { // its successor has it
			continue
		}
		delete(a.tunnels, network)
		if a.lengths[network.Bits()]--; a.lengths[network.Bits()] == 0 {
			delete(a.lengths, network.Bits())
		}
	}
}

func holds(networks []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(address) })
}

// admit counts a packet, as dropped for that reason if there is one. It must be called with the lock held.
func (t *tunnel) admit(w *way, size int, reason *counter.Counter) bool {
	a, now := t.adapter, time.Now()
	switch {
	case reason != nil:
	case w.held:
		reason = a.noLink
	case !w.budget.Take(a.allowance, max(size, leastOctets)/unitOctets, now):
		reason = a.tooFast
	case a.config.Gate != nil && !a.config.Gate():
		reason = a.sendFailed
	default:
		w.Packets, w.Octets, w.Last = w.Packets+1, w.Octets+uint64(size), now
		return true
	}
	reason.Inc()
	w.Dropped++
	return false
}

// ascend carries the aircraft's packets to the device.
func (t *tunnel) ascend() {
	a, buffer := t.adapter, make([]byte, maxDatagram)
	for {
		n, from, err := t.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		packet := gre.Unwrap(buffer[:n])
		t.mu.Lock()
		t.heard = true
		admitted := err == nil && t.admit(&t.up, len(packet), t.judge(from, packet))
		t.mu.Unlock()
		if admitted {
			_, err = a.device.Load().Queues[t.port%queues].Write(packet)
			t.count(&t.up, a.up, len(packet), err)
		}
	}
}

// count notes the fate of a packet that was admitted.
func (t *tunnel) count(w *way, passed *counter.Counter, size int, err error) {
	if err == nil {
		passed.Inc()
		return
	}
	t.adapter.sendFailed.Inc()
	t.mu.Lock()
	defer t.mu.Unlock()
	w.Packets--
	w.Octets -= uint64(size)
	w.Dropped++
}

// judge returns the counter of the rule that an aircraft's packet breaks, or nil.
func (t *tunnel) judge(from netip.AddrPort, packet []byte) *counter.Counter {
	a := t.adapter
	switch h, whole := gre.Inspect(packet); {
	case from.Addr().Unmap() != t.remote.Addr() || t.from != 0 && from.Port() != t.from:
		return a.wrongSource
	case !whole:
		return a.malformed
	case !holds(t.onBoard, h.Source):
		return a.spoofed
	case !holds(t.platforms, h.Destination), !h.Destination.IsGlobalUnicast(), h.SourceRouted,
		a.box.Load().delivered[h.Destination], a.tunnelTo(h.Destination) != nil:
		return a.forbidden
	}
	return nil
}

func (a *Adapter) tunnelTo(address netip.Addr) *tunnel {
	a.mu.RLock()
	defer a.mu.RUnlock()
	for bits := range a.lengths {
		if network, err := address.Prefix(bits); err == nil && a.tunnels[network] != nil {
			return a.tunnels[network]
		}
	}
	return nil
}

// descend carries what the kernel routes to the device to each aircraft. A router on
// the way to its platform may send it ICMP errors, which path MTU discovery needs.
// It returns when the queue can no longer be read.
func (a *Adapter) descend(queue *os.File) {
	buffer := make([]byte, maxDatagram)
	for {
		n, err := queue.Read(buffer[gre.HeaderSize:])
		if err != nil {
			return
		}
		h, whole := gre.Inspect(buffer[gre.HeaderSize:][:n])
		t := a.tunnelTo(h.Destination)
		if t == nil || !whole {
			if !h.Destination.IsMulticast() { // the kernel's own greetings
				a.noLink.Inc()
			}
			continue
		}
		var reason *counter.Counter
		if !holds(t.platforms, h.Source) && !holds(t.platforms, h.About) {
			reason = a.forbidden
		}
		t.mu.Lock()
		remote, admitted := t.remote, t.admit(&t.down, n, reason)
		t.mu.Unlock()
		if admitted {
			gre.Wrap(buffer)
			_, err = t.conn.WriteToUDPAddrPort(buffer[:gre.HeaderSize+n], remote)
			t.count(&t.down, a.down, n, err)
		}
	}
}
