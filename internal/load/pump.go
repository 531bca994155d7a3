package load

import (
	"container/heap"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"trunkgate/internal/host"
)

const (
	rtpHeader = 12
	// frameSize is NVOC's. Each frame begins with the microsecond of its sending.
	frameSize = 6
	frameTime = 20 * time.Millisecond
	batch     = 128
	maxPacket = 1500
)

// A Pump sends and receives all media on one thread. It polls, so that the
// sender of a packet pays for waking nobody, and takes arrival times from the kernel.
type Pump struct {
	epoch time.Time
	done  chan struct{}

	mu       sync.Mutex
	closed   bool
	ports    []*Port
	flows    flowHeap
	measures measures
	owed     map[string]int // frames or packets that listeners should have had
}

// A Port is a socket for any number of streams.
type Port struct {
	Address netip.AddrPort
	measure string
	// frames is how many fill a packet. The rest of a burst has waited for its end, so it is counted but not timed.
	frames int
	// signal, if set, is given packets with a header extension and no payload, and may return an answer.
	signal func(data []byte, from netip.AddrPort) []byte
	wire
}

// A Flow is one talker's or camera's packets.
type Flow struct {
	Port *Port
	From netip.Addr
	To   netip.AddrPort
	// Listeners is how many should get each packet.
	Listeners   int
	PayloadType uint8

	// Each period it sends count packets with that payload, and its clock goes on by step. Left out, it is NVOC.
	period  time.Duration
	count   int
	payload []byte
	step    uint32

	ssrc, timestamp uint32
	sequence        uint16
	due             time.Duration
	place           int // in the heap, from 1
}

// StartPump sends whatever is due once in each tick.
func StartPump(tick time.Duration) *Pump {
	p := &Pump{epoch: time.Now(), done: make(chan struct{}), owed: map[string]int{}}
	go func() {
		defer close(p.done)
		host.Hurry()
		wait, in := newWaiter(), newReader()
		for next, read := p.epoch, p.epoch; p.turn(in, &read); wait(time.Until(next)) {
			if next = next.Add(tick); time.Since(next) > 0 {
				next = time.Now()
			}
		}
	}()
	return p
}

// Open adds a port for voice. If its address is unspecified, flows may leave it from any of this host's.
func (p *Pump) Open(address netip.AddrPort) (*Port, error) {
	return p.open(&Port{Address: address, measure: Voice, frames: 1})
}

func (p *Pump) open(port *Port) (*Port, error) {
	if err := port.listen(); err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ports = append(p.ports, port)
	return port, nil
}

// Start begins a flow, within one period.
func (p *Pump) Start(f *Flow) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.period == 0 {
		f.period, f.count, f.payload, f.step = frameTime, 1, make([]byte, frameSize), 160
	}
	if f.place == 0 {
		f.ssrc, f.due = rand.Uint32(), time.Since(p.epoch)+rand.N(f.period)
		heap.Push(&p.flows, f)
	}
}

// Stop ends it, and returns the number of its last packet.
func (p *Pump) Stop(f *Flow) uint16 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.place != 0 {
		heap.Remove(&p.flows, f.place-1)
	}
	return f.sequence
}

// Take returns what has arrived since the last call, and counts the rest as lost.
func (p *Pump) Take() Measures {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, owed := range p.owed {
		if owed > 0 {
			p.measures.of(name).fail("lost", owed)
		} else if owed < 0 {
			p.measures.of(name).fail("not sent to it", -owed)
		}
	}
	clear(p.owed)
	return p.measures.take()
}

// Close stops it and closes its ports.
func (p *Pump) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	<-p.done
	for _, port := range p.ports {
		port.close()
	}
}

func (p *Pump) turn(in reader, read *time.Time) bool {
	const readEvery = 900 * time.Microsecond
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for since := now.Sub(p.epoch); len(p.flows) > 0 && p.flows[0].due <= since; heap.Fix(&p.flows, 0) {
		f := p.flows[0]
		f.due, f.timestamp = f.due+f.period, f.timestamp+f.step
		for range f.count {
			p.send(f)
		}
	}
	due := now.Sub(*read) >= readEvery
	if due {
		*read = now
	}
	for _, port := range p.ports {
		port.flush(p.epoch)
	}
	for i := 0; due && i < len(p.ports); i++ {
		port := p.ports[i]
		port.drain(in, func(data []byte, from netip.AddrPort, at time.Time) { p.hear(port, data, from, at) })
	}
	return !p.closed
}

func (p *Pump) send(f *Flow) {
	f.sequence++
	data := append(f.Port.room(p.epoch), 2<<6, f.PayloadType)
	data = binary.BigEndian.AppendUint16(data, f.sequence)
	data = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(data, f.timestamp), f.ssrc)
	f.Port.queue(append(data, f.payload...), f.From, f.To)
	p.owed[f.Port.measure] += f.Listeners
}

// stampIn returns the place of a packet's time: the start of its last frame.
func stampIn(packet []byte) []byte { return packet[len(packet)-frameSize:] }

func stampOf(epoch, t time.Time) uint32 { return uint32(t.Round(0).Sub(epoch.Round(0)).Microseconds()) }

func (p *Pump) hear(port *Port, data []byte, from netip.AddrPort, at time.Time) {
	const extended = 0x10
	size := len(data) - rtpHeader
	if size >= 4 && data[0]&extended != 0 {
		size -= 4 + 4*int(binary.BigEndian.Uint16(data[rtpHeader+2:]))
	}
	if size == 0 && port.signal != nil {
		port.answer(port.signal(data, from), from)
	}
	if size < frameSize {
		return
	}
	n, t := 1, p.measures.of(port.measure)
	if port.frames > 0 {
		n = size / frameSize
	}
	took := time.Duration(int32(stampOf(p.epoch, at)-binary.BigEndian.Uint32(stampIn(data)))) * time.Microsecond
	if p.owed[port.measure] -= n; n < port.frames {
		t.untimed += n
	} else {
		t.add(took, n)
	}
}

type flowHeap []*Flow

func (h flowHeap) Len() int           { return len(h) }
func (h flowHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h flowHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *flowHeap) Push(x any) {
	*h = append(*h, x.(*Flow))
	x.(*Flow).place = len(*h)
}

func (h *flowHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h, last.place = (*h)[:len(*h)-1], 0
	return last
}
