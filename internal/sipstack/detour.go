package sipstack

import (
	"net/netip"
	"time"
)

const (
	// maxUDPRequest is the size above which RFC 3261 18.1.1 wants TCP.
	maxUDPRequest = 1300
	// dialTime is short because a call waits for it, and behind NAT it fails.
	dialTime = 250 * time.Millisecond
	// detourTime is how long a detour, or its failure, is remembered.
	detourTime = 10 * time.Minute
	maxDetours = 10_000
)

// A detour is a TCP connection opened to a UDP peer for large requests, or to
// any peer for answers whose connection has closed. What arrives on it counts
// as coming from the flow that it was opened for.
type detour struct {
	dialling bool
	waiting  []func(*connection)
	conn     *connection // nil if the peer takes no TCP
}

// withDetour calls use with a connection to the peer, or nil to stay on UDP.
func (s *Stack) withDetour(flow Flow, use func(*connection)) {
	d := s.detours[flow]
	switch {
	case d == nil && len(s.detours) < maxDetours:
		d = &detour{dialling: true, waiting: []func(*connection){use}}
		s.detours[flow] = d
		from := s.sourceFor(flow.Remote)
		s.workers.Go(func() { s.dial(from, flow, d) })
	case d == nil:
		use(nil)
	case d.dialling:
		d.waiting = append(d.waiting, use) // bounded by maxTransactions
	default:
		use(d.conn)
	}
}

func (s *Stack) dial(from netip.Addr, flow Flow, d *detour) {
	forget := func() {
		if s.detours[flow] == d {
			delete(s.detours, flow)
		}
	}
	c, _ := s.dialFlow(from, flow, dialTime, forget)
	s.Loop.Do(func() {
		d.dialling, d.conn = false, c
		for _, use := range d.waiting {
			use(c)
		}
		d.waiting = nil
		s.Loop.After(detourTime, func() {
			if forget(); c != nil {
				c.abort()
			}
		})
	})
}
