package ha

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"trunkgate/gateway"
)

// The roles.
const (
	active  = "active"
	standby = "standby"
	witness = "witness"
	unknown = "unreachable"
)

const catchingUp = "it is catching up"

// maxSkew is how far clocks may differ before stored deadlines suffer.
const maxSkew = time.Second

// Status is the cluster as one member sees it.
type Status struct {
	Node  string `json:"node"`
	Role  string `json:"role"`
	Ready bool   `json:"ready"`
	// ReadOnly says why provisioning is refused, if it is.
	ReadOnly string         `json:"read_only"`
	Members  []MemberStatus `json:"members"`
}

// MemberStatus is one member. A standby is ready if it could take over now.
type MemberStatus struct {
	Name    string         `json:"name"`
	Address netip.AddrPort `json:"address"`
	Role    string         `json:"role"`
	Ready   bool           `json:"ready"`
	Problem string         `json:"problem"`
	Leader  bool           `json:"leader"` // of Raft
	Lag     uint64         `json:"lag"`    // in log entries
	Format  int            `json:"format"` // the newest that its release reads
}

// Status returns the state of the cluster.
func (n *Node) Status() Status {
	s := Status{Role: active, Ready: true, Members: []MemberStatus{}}
	if err := n.readOnly(); err != nil {
		s.ReadOnly = err.Error()
	}
	c := n.cluster
	if c == nil {
		return s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	own := c.pulseFor(nil)
	newest := own.Applied
	for _, p := range c.peers {
		if c.present(p) {
			newest = max(newest, p.state.Applied)
		}
	}
	for _, m := range c.settings.Members {
		member := MemberStatus{Name: m.Name, Address: m.Address, Role: unknown, Problem: "it does not answer"}
		switch p := c.peers[m.Name]; {
		case p == nil:
			member.describe(m, own, newest)
			if member.Role != active && member.Ready && c.peerWhere(func(*peer) bool { return true }) == nil {
				member.Ready, member.Problem = false, "it can reach no other member"
			}
			s.Node, s.Role, s.Ready = m.Name, member.Role, member.Ready
		case c.heard(p) && c.id != "" && p.state.Cluster != "" && p.state.Cluster != c.id:
			member.Problem = "its data is from another cluster"
		case c.heard(p):
			member.describe(m, p.state, newest)
		case p.err != nil:
			member.Problem += ": " + p.err.Error()
		}
		s.Members = append(s.Members, member)
	}
	return s
}

func (m *MemberStatus) describe(member Member, s pulse, newest uint64) {
	m.Role, m.Problem, m.Leader, m.Lag, m.Format = standby, s.Unfit, s.Leading, newest-min(s.Applied, newest), s.Format
	if member.Witness {
		m.Role = witness
	}
	if m.Problem == witness {
		m.Problem = ""
	}
	if m.Problem == "" && !s.Serving && (m.Lag > maxLag || s.Applied == 0) {
		m.Problem = catchingUp
	}
	if m.Ready = m.Problem == "" || s.Serving; s.Serving {
		m.Role = active
	}
}

// Alarms returns what is wrong with the store and the cluster.
func (n *Node) Alarms() []gateway.Alarm {
	s := n.Status()
	alarms := []gateway.Alarm{}
	if s.ReadOnly != "" {
		alarms = append(alarms, gateway.Alarm{Kind: "read_only", Source: cmp.Or(s.Node, "store"), Severity: "major", Text: "provisioning is read-only: " + s.ReadOnly})
	}
	for _, m := range s.Members {
		if m.Problem != "" {
			alarms = append(alarms, gateway.Alarm{Kind: n.alarmFor(m), Source: m.Name, Severity: "major", Text: "member " + m.Name + ": " + m.Problem})
		}
	}
	if c := n.cluster; c != nil {
		c.mu.Lock()
		if p := c.peerWhere(func(p *peer) bool { return !p.Witness && !c.self.Witness && p.skew.Abs() > maxSkew }); p != nil {
			text := fmt.Sprintf("the clock of %s differs by %v, and timers would shift by as much in a takeover", p.Name, p.skew.Round(time.Second))
			alarms = append(alarms, gateway.Alarm{Kind: "clock_skew", Source: p.Name, Severity: "minor", Text: text})
		}
		c.mu.Unlock()
	}
	return alarms
}

func (n *Node) alarmFor(m MemberStatus) string {
	switch {
	case m.Role == unknown && n.cluster.peers[m.Name].Witness:
		return "witness_lost"
	case m.Role == unknown:
		return "standby_lost"
	case m.Problem == catchingUp:
		return "replication_lag"
	}
	return "member_not_ready"
}
