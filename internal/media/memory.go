package media

import (
	"net/netip"
	"slices"
	"time"
)

// A handset that has missed its BYE goes on sending to its old port, where it must not be taken for
// the next terminal behind its NAT. So that port is shunned for the address, and the handset barred from it.
const (
	shunTime = 10 * time.Minute
	barTime  = time.Hour
	// maxRemembered bounds each generation of a memory.
	maxRemembered = 32768
	// maxBarred bounds the sources remembered for one port and address.
	maxBarred = 12
)

// A memory keeps each entry for one to two spans, or less if more than maxRemembered come in one.
type memory[K comparable, V any] struct {
	span       time.Duration
	began      time.Time
	young, old map[K]V
}

func (m *memory[K, V]) age(now time.Time) {
	switch age := now.Sub(m.began); {
	case age >= 2*m.span:
		m.young, m.old, m.began = nil, nil, now
	case age >= m.span, len(m.young) >= maxRemembered:
		m.young, m.old, m.began = nil, m.young, now
	}
}

func (m *memory[K, V]) get(key K, now time.Time) (V, bool) {
	m.age(now)
	value, ok := m.young[key]
	if !ok {
		value, ok = m.old[key]
	}
	return value, ok
}

func (m *memory[K, V]) put(key K, value V, now time.Time) {
	m.age(now)
	if m.young == nil {
		m.young = map[K]V{}
	}
	m.young[key] = value
}

// A use is that of one pair by one remote address.
type use struct {
	pair   pairKey
	remote netip.Addr
}

// A handset is a source that a terminal has sent from.
type handset struct {
	terminal string
	source   netip.AddrPort
}

// remember notes that a terminal behind NAT has left a pair, and from where it sent.
func (p *ports) remember(l lease, terminal string, sources ...netip.AddrPort) {
	now := p.engine.loop.Now()
	p.shunned.age(now)
	for _, remote := range l.sources {
		if p.shunned.young[remote] == nil {
			p.shunned.put(remote, &indexSet{}, now)
		}
		p.shunned.young[remote].add(l.key.index)
	}
	for _, source := range sources {
		key, h := use{l.key, source.Addr()}, handset{terminal, source}
		list, _ := p.handsets.get(key, now)
		if source.IsValid() && !slices.Contains(list, h) {
			p.handsets.put(key, append(list[max(len(list)+1-maxBarred, 0):], h), now)
		}
	}
}

// barredAt returns the sources that other terminals have used at a lease's pair.
func (p *ports) barredAt(l lease, terminal string) []barring {
	if terminal == "" {
		return nil
	}
	var barred []barring
	for _, remote := range l.sources {
		list, _ := p.handsets.get(use{l.key, remote}, p.engine.loop.Now())
		for _, h := range list {
			if h.terminal != terminal {
				barred = append(barred, barring{l.pair, h.source})
			}
		}
	}
	return barred
}
