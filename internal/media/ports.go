package media

import (
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"trunkgate/internal/loop"
)

const (
	// restTime keeps a port from the same remote address after a stream ends,
	// so that its stray packets cannot latch the next stream.
	restTime = 2 * time.Second
	// idleTime keeps an unused pair open for the next call, which spares that a dozen system calls.
	idleTime = 2 * time.Second
	// maxStreamsPerPort keeps one receive buffer from serving too many.
	maxStreamsPerPort = 1024
)

// ErrNoPort means that the range is used up for that remote address.
var ErrNoPort = errors.New("no free media port")

// A pair is an even port for RTP and the next for floor control. It serves
// any number of streams whose remote addresses differ.
type pair struct {
	key     pairKey
	sockets [2]*socket
	users   int
	idle    *loop.Timer
	class   class
	lane    int // only bridges of this lane may use it, so it has one worker on any box
}

type pairKey struct {
	local netip.Addr
	index int
}

// ports lends pairs.
type ports struct {
	engine *Engine
	first  uint16
	pairs  int
	open   map[pairKey]*pair
	lent   map[netip.Addr]*indexSet // by remote address
}

func newPorts(e *Engine, first, last uint16) ports {
	first += first % 2
	return ports{engine: e, first: first, pairs: (int(last) - int(first) + 1) / 2, open: map[pairKey]*pair{}, lent: map[netip.Addr]*indexSet{}}
}

func (p *ports) number(pr *pair) uint16 { return p.first + uint16(2*pr.key.index) }

// take lends the lowest pair that none of the remote addresses is using, so
// that listeners gather on few sockets and their packets leave in batches.
func (p *ports) take(b *Bridge, local netip.Addr, remotes []netip.Addr) (*pair, error) {
	sets := make([]*indexSet, len(remotes))
	for i, remote := range remotes {
		sets[i] = p.lent[remote]
	}
next:
	for index := 0; index < p.pairs; index++ {
		for _, set := range sets {
			if free := set.nextFree(index); free > index {
				index = free - 1
				continue next
			}
		}
		pr, err := p.takeAt(b, pairKey{local, index}, remotes)
		if !errors.Is(err, syscall.EADDRINUSE) {
			return pr, err
		}
	}
	return nil, ErrNoPort
}

// retake lends the pair that a stream had on another box.
func (p *ports) retake(b *Bridge, local netip.Addr, port uint16, remotes []netip.Addr) (*pair, error) {
	index := (int(port) - int(p.first)) / 2
	if port < p.first || index >= p.pairs {
		return nil, fmt.Errorf("media port %d is outside this box's range", port)
	}
	if slices.ContainsFunc(remotes, func(remote netip.Addr) bool { return p.lent[remote].has(index) }) {
		return nil, ErrNoPort
	}
	return p.takeAt(b, pairKey{local, index}, remotes)
}

func (p *ports) takeAt(b *Bridge, key pairKey, remotes []netip.Addr) (*pair, error) {
	pr := p.open[key]
	if pr == nil {
		pr = &pair{key: key, lane: b.lane, class: b.class}
		if err := p.listen(b.worker, pr); err != nil {
			return nil, err
		}
		p.open[key] = pr
	}
	if pr.users >= maxStreamsPerPort || pr.lane != b.lane || pr.class != b.class {
		return nil, syscall.EADDRINUSE
	}
	pr.idle.Stop()
	pr.users++
	for _, remote := range remotes {
		if p.lent[remote] == nil {
			p.lent[remote] = &indexSet{}
		}
		p.lent[remote].add(key.index)
	}
	return pr, nil
}

func (p *ports) listen(w *worker, pr *pair) error {
	for i := range pr.sockets {
		address := netip.AddrPortFrom(pr.key.local, p.number(pr)+uint16(i))
		s, err := w.net.listen(address, pr.class)
		if err != nil {
			p.shut(w, pr)
			return fmt.Errorf("media port %s: %w", address, err)
		}
		s.side, s.streams = side(i), map[netip.Addr]*Stream{}
		pr.sockets[i] = s
		w.do(func() { w.net.watch(s) })
	}
	return nil
}

func (p *ports) shut(w *worker, pr *pair) {
	w.do(func() {
		w.flush()
		for _, s := range pr.sockets {
			if s != nil {
				w.net.drop(s)
			}
		}
	})
}

func (p *ports) giveBack(w *worker, pr *pair, remotes []netip.Addr) {
	p.engine.loop.Eventually(restTime, func() {
		for _, remote := range remotes {
			if p.lent[remote].remove(pr.key.index) == 0 {
				delete(p.lent, remote)
			}
		}
		if pr.users--; pr.users == 0 {
			pr.idle = p.engine.loop.Eventually(idleTime, func() {
				delete(p.open, pr.key)
				p.shut(w, pr)
			})
		}
	})
}

// indexSet is a set of pair indexes. A nil set is empty.
type indexSet struct {
	bits []uint64
	size int
}

func (s *indexSet) has(i int) bool {
	return s != nil && i/64 < len(s.bits) && s.bits[i/64]&(1<<(i%64)) != 0
}

// nextFree returns the least index from i on that is not in the set.
func (s *indexSet) nextFree(i int) int {
	for s.has(i) {
		i += bits.TrailingZeros64(^(s.bits[i/64] >> (i % 64)))
	}
	return i
}

func (s *indexSet) add(i int) {
	for i/64 >= len(s.bits) {
		s.bits = append(s.bits, 0)
	}
	s.bits[i/64] |= 1 << (i % 64)
	s.size++
}

func (s *indexSet) remove(i int) (left int) {
	s.bits[i/64] &^= 1 << (i % 64)
	s.size--
	return s.size
}
