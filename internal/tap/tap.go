// Package tap keeps the latest signalling and floor messages in memory, as they
// were on the wire. Keeping one costs a copy: all reading is left to whoever asks.
package tap

import (
	"bytes"
	"net/netip"
	"sync"
	"time"
)

const (
	// overhead is what a packet takes beside its data.
	overhead = 224
	// watchTime is how long heartbeats are kept after somebody has asked for them.
	watchTime = 5 * time.Second
)

// A Packet is one message. It holds secrets, and must not be changed.
type Packet struct {
	Number uint64 // from 1
	Time   time.Time
	// Link is epoc, pdt or mcx for SIP, and empty for a floor message.
	Link, Transport string
	Local, Remote   netip.AddrPort
	Out             bool
	Data            []byte
	Leg             *Leg // of a floor message
}

// A Leg says whose a floor message is.
type Leg struct {
	Call  uint32
	Group string
	// Number and URI are those of a leg that is one user's. Via is its core, peer or PoC server.
	Number, URI, Via string
}

// A Ring is safe for concurrent use. Its zero value, and a nil one, keep nothing.
type Ring struct {
	mu          sync.Mutex
	packets     []*Packet
	last        uint64
	size, limit int
	watched     time.Time
}

// SetLimit sets how many octets it may hold.
func (r *Ring) SetLimit(octets int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.limit = octets
	r.trim()
}

func (r *Ring) trim() {
	for r.size > r.limit {
		r.size -= cap(r.packets[0].Data) + overhead
		r.packets[0], r.packets = nil, r.packets[1:]
	}
}

// Add keeps a packet with a copy of its data. Heartbeats would crowd out
// everything else, so they are kept only while somebody is watching.
func (r *Ring) Add(p Packet) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if p.Time = time.Now(); r.limit == 0 || p.Time.Sub(r.watched) > watchTime && p.Heartbeat() {
		return
	}
	kept := p
	r.last++
	kept.Number, kept.Data = r.last, bytes.Clone(p.Data)
	r.packets, r.size = append(r.packets, &kept), r.size+cap(kept.Data)+overhead
	r.trim()
}

// Heartbeat reports whether the packet is an OPTIONS or its answer, by its CSeq in SIP or pSIP.
func (p *Packet) Heartbeat() bool {
	for _, method := range [...]string{" OPTIONS\r", " O\r"} {
		if i := bytes.Index(p.Data, []byte(method)); p.Leg == nil && i > 0 && p.Data[i-1] >= '0' && p.Data[i-1] <= '9' {
			return true
		}
	}
	return false
}

// Watch has heartbeats kept for a few seconds.
func (r *Ring) Watch() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watched = time.Now()
}

// After returns the packets that came after that number, as far as they are still kept, and the latest number.
func (r *Ring) After(number uint64) (packets []*Packet, last uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	newer := min(r.last-min(number, r.last), uint64(len(r.packets)))
	return append(packets, r.packets[uint64(len(r.packets))-newer:]...), r.last
}
