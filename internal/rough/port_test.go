package rough

import (
	"net/netip"
	"time"
)

// longestDelay is the most by which a packet is late, or a copy follows it.
const longestDelay = 1500 * time.Millisecond

// A host is where one peer is.
type host struct {
	w       *world
	name    string
	inside  netip.Addr // what it says of itself
	outside netip.Addr // what the gateway sees
	path    path
	ports   []*port
	base    uint16 // of its port numbers, which differ from its neighbours'
	used    uint16
}

func (w *world) newHost(name string, inside, outside netip.Addr, base uint16) *host {
	latency := w.between(time.Millisecond, 40*time.Millisecond)
	return &host{w: w, name: name, inside: inside, outside: outside, base: base, path: path{latency: latency}}
}

func (h *host) behindNAT() bool { return h.inside != h.outside }

// nextNumber leaves the odd ports to RTCP, which the peers do not read.
func (h *host) nextNumber() uint16 {
	h.used += 2
	return h.base + h.used
}

// A port is one of a peer's UDP sockets.
type port struct {
	host    *host
	name    string // in the ladder, if its host's is not enough
	number  uint16
	outside netip.AddrPort
	// opened holds those to whom it has sent. A NAT lets nobody else in.
	opened map[netip.AddrPort]bool
	// watch sees each packet as the gateway sends it, and receive as it arrives.
	watch, receive func(packet)
}

func (h *host) open(number uint16) *port {
	p := &port{host: h, number: number}
	h.ports = append(h.ports, p)
	p.bind()
	return p
}

func (p *port) bind() {
	number := p.number
	if p.host.behindNAT() {
		number = p.host.nextNumber()
	}
	p.outside = netip.AddrPortFrom(p.host.outside, number)
	p.opened = map[netip.AddrPort]bool{}
	p.host.w.net.ports[p.outside] = p
}

// rebind is the NAT forgetting the port's mapping.
func (p *port) rebind() {
	if p.host.w.net.ports[p.outside] == p {
		p.close()
		p.bind()
	}
}

func (p *port) close() { delete(p.host.w.net.ports, p.outside) }

func (p *port) send(to netip.AddrPort, data []byte) {
	w := p.host.w
	if !to.IsValid() {
		return
	}
	p.opened[to] = true
	out := packet{from: p.outside, to: to, data: data}
	delays := p.host.path.delays(w)
	w.ladder.packet(p.host.name, p.name, toGateway, out, delays)
	for _, delay := range delays {
		w.after(delay, func() { w.net.deliver(out) })
	}
}

func (p *port) fromGateway(in packet) {
	w := p.host.w
	delays := p.host.path.delays(w)
	w.ladder.packet(p.host.name, p.name, fromGateway, in, delays)
	if p.watch != nil {
		p.watch(in)
	}
	for _, delay := range delays {
		w.after(delay, func() {
			passes := !p.host.behindNAT() || p.opened[in.from]
			if passes && w.net.ports[in.to] == p {
				p.receive(in)
			}
		})
	}
}
