package media

import (
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"trunkgate/internal/loop"
)

const (
	// restTime keeps a port from the same remote address after a stream ends, until
	// its last packets have come. Behind NAT it is shunned for much longer (memory.go).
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
	index int // its place in the order of lending
}

// ports lends pairs.
type ports struct {
	engine *Engine
	first  uint16
	pairs  int
	open   map[pairKey]*pair
	lent   map[netip.Addr]*indexSet // by remote address

	// Pairs are lent in a secret order, so that one port says nothing of the next.
	// order gives a place's offset in the range, and places is its inverse.
	order, places []uint16

	shunned  memory[netip.Addr, *indexSet]
	handsets memory[use, []handset]
	owners   memory[netip.AddrPort, string]
}

func newPorts(e *Engine, first, last uint16) ports {
	first += first % 2
	p := ports{
		engine: e, first: first, pairs: max((int(last)-int(first)+1)/2, 0),
		open: map[pairKey]*pair{}, lent: map[netip.Addr]*indexSet{},
	}
	p.shunned.span, p.handsets.span, p.owners.span = shunTime, barTime, barTime
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // it cannot fail
	p.order, p.places = make([]uint16, p.pairs), make([]uint16, p.pairs)
	for place, offset := range rand.New(rand.NewChaCha8(seed)).Perm(p.pairs) {
		p.order[place], p.places[offset] = uint16(offset), uint16(place)
	}
	return p
}

func (p *ports) number(pr *pair) uint16 { return p.first + 2*p.order[pr.key.index] }

// anywhere returns a place at random.
func (p *ports) anywhere() int { return p.engine.loop.Random().IntN(max(p.pairs, 1)) }

// firstPlace returns where the search for a stream's pair begins. Streams gather on the first
// few, so that their packets leave in batches. Those behind NAT gather at a random place for
// each call, unless half the range is open: then scattering could leave none for video.
func (b *Bridge) firstPlace(hidden bool) int {
	p := &b.engine.ports
	if !hidden || len(p.open) >= p.pairs/2 {
		return 0
	}
	if b.hiddenPlace == 0 {
		b.hiddenPlace = p.anywhere()
	}
	return b.hiddenPlace
}

// take lends the first pair, from a place on, that none of the remote
// addresses is using. It takes one that they shun only if it must.
func (p *ports) take(b *Bridge, local netip.Addr, remotes []netip.Addr, from int) (*pair, error) {
	p.shunned.age(p.engine.loop.Now())
	sets := make([]*indexSet, 0, 8)
	for _, remote := range remotes {
		sets = append(sets, p.lent[remote])
	}
	for _, remote := range remotes {
		sets = append(sets, p.shunned.young[remote], p.shunned.old[remote])
	}
	for _, avoided := range [][]*indexSet{sets, sets[:len(remotes)]} {
		for _, span := range [][2]int{{from, p.pairs}, {0, from}} {
			for index := freeInAll(avoided, span[0]); index < span[1]; index = freeInAll(avoided, index+1) {
				pr, err := p.takeAt(b, pairKey{local, index}, remotes)
				if !errors.Is(err, syscall.EADDRINUSE) {
					return pr, err
				}
			}
		}
	}
	return nil, ErrNoPort
}

// freeInAll returns the least index from i on that is in none of the sets.
func freeInAll(sets []*indexSet, i int) int {
	for before := -1; before != i; {
		before = i
		for _, set := range sets {
			i = set.nextFree(i)
		}
	}
	return i
}

// retake lends the pair that a stream had on another box.
func (p *ports) retake(b *Bridge, local netip.Addr, port uint16, remotes []netip.Addr) (*pair, error) {
	offset := (int(port) - int(p.first)) / 2
	if port < p.first || offset >= p.pairs {
		return nil, fmt.Errorf("media port %d is outside this box's range", port)
	}
	index := int(p.places[offset])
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
		s.side, s.pair, s.streams = side(i), pr, map[netip.Addr]*Stream{}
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
	if !s.has(i) {
		s.bits[i/64] |= 1 << (i % 64)
		s.size++
	}
}

func (s *indexSet) remove(i int) (left int) {
	s.bits[i/64] &^= 1 << (i % 64)
	s.size--
	return s.size
}
