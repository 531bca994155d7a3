package ha

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"trunkgate/ha/internal/vip"
	"trunkgate/internal/counter"
)

// cluster is a node's part in a pair.
type cluster struct {
	*Node
	settings  *Settings
	self      Member
	peers     map[string]*peer // fixed; their state is under mu
	link      *link
	addresses *vip.Set
	boot      uint64
	woken     chan struct{}
	requests  chan func()
	running   sync.WaitGroup
	takeovers *counter.Counter

	mu sync.Mutex
	lease
	membership
	sequence uint64
	drained  bool
	stopping bool
	fault    string // the latest reason why the service could not start, or go on
	faultAt  time.Time
	obstacle string // why the service would not start, if it were tried
	// activeSkew is the skew of the box that was last heard serving, until this one serves.
	activeSkew time.Duration

	role // the role goroutine's own
}

// A peer is another member, as last heard.
type peer struct {
	Member
	woken   chan struct{}
	state   pulse
	heardAt time.Time
	skew    time.Duration
	err     error // why it cannot be reached
	replace bool  // an operator has said that it may come back empty
	joined  bool  // it has been seen in this cluster
}

func newCluster(n *Node) (*cluster, error) {
	s := n.config.Cluster
	self, _ := s.Self()
	c := &cluster{
		Node: n, settings: s, self: self, peers: map[string]*peer{}, boot: rand.Uint64(),
		woken: make(chan struct{}, 1), requests: make(chan func()), takeovers: n.config.Counters.Counter("ha_takeovers"),
		drained: n.disk.text(drainedKey) != "",
	}
	// It may have made a promise just before it restarted.
	c.lease = lease{timeout: s.Timeout, promisedTo: "?", promiseEnds: time.Now().Add(s.Timeout), grant: c.boot, tickedAt: time.Now()}
	for _, m := range s.Members {
		if m.Name != self.Name {
			c.peers[m.Name] = &peer{Member: m, woken: make(chan struct{}, 1), joined: n.disk.text(joinedKey+m.Name) != ""}
		}
	}
	var addresses []vip.Address
	for _, a := range s.VirtualAddresses {
		if !self.Witness {
			addresses = append(addresses, vip.Address{Prefix: a.Address, Interface: a.Interface})
		}
	}
	var err error
	if c.addresses, err = vip.Open(addresses); err != nil {
		return nil, fmt.Errorf("ha.virtual_addresses: %w", err)
	}
	if err = c.loadMembership(); err == nil {
		c.link, err = newLink(s.Secret, self.Address, s.Members, n.config.Counters.Counter("ha_connections_refused"))
	}
	if err != nil {
		c.addresses.Close()
		return nil, fmt.Errorf("ha: %w", err)
	}
	return c, nil
}

func (c *cluster) run(start func(Tenure) (Service, error)) error {
	if c.start = start; c.id != "" {
		if err := c.openRaft(); err != nil {
			return err
		}
	}
	for _, work := range []func(){c.answerPulses, c.keepTime, c.keepAddresses, c.keepMembership, c.followLease, c.playRole} {
		c.running.Go(work)
	}
	for _, p := range c.peers {
		c.running.Go(func() { c.sendPulses(p) })
	}
	return nil
}

func (c *cluster) close() {
	c.link.close()
	c.running.Wait()
	c.addresses.Close()
}

func nudge(woken chan struct{}) {
	select {
	case woken <- struct{}{}:
	default:
	}
}

// spread sends a change of our state to the peers now, not with the next pulse.
func (c *cluster) spread() {
	for _, p := range c.peers {
		nudge(p.woken)
	}
}

func (c *cluster) storageFault() error { return errors.Join(c.disk.fault(), c.machine.failure()) }

// heard needs the lock.
func (c *cluster) heard(p *peer) bool { return time.Since(p.heardAt) < c.timeout }

// present reports whether a peer is heard and in our cluster. It needs the lock.
func (c *cluster) present(p *peer) bool { return c.heard(p) && c.id != "" && p.state.Cluster == c.id }

func (c *cluster) reachable(p *peer) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.present(p)
}

// storing reports whether a peer is present and can store what it is sent.
func (c *cluster) storing(p *peer) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.present(p) && !p.state.DiskFailed
}

// voters lists the members that Raft counts, which lags the configuration while one is being added.
func (c *cluster) voters() []string {
	var names []string
	if r := c.raft.Load(); r != nil {
		for _, s := range r.GetConfiguration().Configuration().Servers {
			if s.Suffrage == raft.Voter {
				names = append(names, string(s.ID))
			}
		}
	}
	return names
}

// majority reports whether this member and the peers that pass make one. It needs the lock.
func (c *cluster) majority(passes func(*peer) bool) bool {
	voters, n := c.voters(), 0
	for _, name := range voters {
		if p := c.peers[name]; name == c.self.Name || p != nil && passes(p) {
			n++
		}
	}
	return n > len(voters)/2
}

func (c *cluster) quorate() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.majority(func(p *peer) bool { return c.present(p) && !p.state.DiskFailed })
}

// peerWhere returns the first present peer that passes, or nil. It needs the lock.
func (c *cluster) peerWhere(passes func(*peer) bool) *peer {
	i := slices.IndexFunc(c.settings.Members, func(m Member) bool {
		p := c.peers[m.Name]
		return p != nil && c.present(p) && passes(p)
	})
	if i < 0 {
		return nil
	}
	return c.peers[c.settings.Members[i].Name]
}

// Listener returns the connections on which the other members forward
// commands, or nil on a box of its own.
func (n *Node) Listener() net.Listener {
	if n.cluster == nil {
		return nil
	}
	return n.cluster.link.services[adminService]
}

// DialActive connects to the active box's Listener.
func (n *Node) DialActive(ctx context.Context) (net.Conn, error) {
	return n.dial(ctx, func(p *peer) bool { return p.state.Serving })
}

// DialMember connects to another member's Listener, if that is in touch.
func (n *Node) DialMember(ctx context.Context, name string) (net.Conn, error) {
	return n.dial(ctx, func(p *peer) bool { return p.Name == name })
}

func (n *Node) dial(ctx context.Context, wanted func(*peer) bool) (net.Conn, error) {
	c := n.cluster
	if c == nil {
		return nil, errNotActive
	}
	c.mu.Lock()
	p := c.peerWhere(wanted)
	c.mu.Unlock()
	if p == nil {
		return nil, errors.New("no such member is in touch")
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	return c.link.dial(ctx, p.Address, adminService)
}
