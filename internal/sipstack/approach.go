package sipstack

import (
	"cmp"
	"net/netip"

	"trunkgate/internal/loop"
)

// maxWays bounds the approaches that are learnt from configured peers' requests.
const maxWays = 4 * maxConnections

// An Approach is what a request to a UDP peer needs besides its flow.
type Approach struct {
	// Local is the address that the peer asked, on a socket that has several.
	// NAT and firewalls drop what comes from another (RFC 3581 clause 4).
	Local netip.Addr
	// Port is where the peer listens, if it sends from another.
	Port uint16
}

type way struct {
	Approach
	expiry *loop.Timer
}

// SetApproach says how to reach a flow, until DropApproach.
func (s *Stack) SetApproach(flow Flow, approach Approach) {
	peer := flow.hop().Remote
	old := s.ways[peer]
	if flow.Transport != UDP || old == nil && approach == (Approach{}) {
		return
	}
	if old != nil {
		old.expiry.Stop()
	}
	s.ways[peer] = &way{Approach: approach}
}

// DropApproach forgets how to reach a flow, once the last requests to it have had their time.
func (s *Stack) DropApproach(flow Flow) {
	w := s.ways[flow.Remote]
	if w == nil || flow.Transport != UDP || flow.Proxy.IsValid() {
		return
	}
	w.expiry.Stop()
	w.expiry = s.Loop.Eventually(2*lifetimeInT1*s.t1(flow), func() { delete(s.ways, flow.Remote) })
}

func (s *Stack) approachTo(peer netip.AddrPort) Approach {
	if w := s.ways[peer]; w != nil {
		return w.Approach
	}
	return Approach{}
}

// sourceFor returns the address to open a connection from. If it is zero or unspecified, the routes choose.
func (s *Stack) sourceFor(peer netip.AddrPort) netip.Addr {
	return cmp.Or(s.approachTo(peer).Local, s.udpLocal.Addr())
}

// learnWayBack notes which of our addresses a configured peer asks, and the connection that a proxy last used.
func (s *Stack) learnWayBack(a arrival) {
	hop, c := a.flow.hop(), a.path.conn
	if c != nil && !c.dialled && !c.closed && s.Dial == nil && s.linked(hop) {
		if l := s.links[hop]; l == nil || l.conn != nil && l.conn != c {
			s.links[hop] = &link{conn: c}
		}
	}
	if !a.path.local.IsValid() || !s.configured(hop) {
		return
	}
	if approach := s.approachTo(hop.Remote); approach.Local != a.path.local && len(s.ways) < maxWays {
		approach.Local = a.path.local
		s.SetApproach(hop, approach)
	}
}
