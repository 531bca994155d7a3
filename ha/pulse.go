package ha

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"time"
)

const pulseEvery = 25 * time.Millisecond

// A pulse is a member's state. Each sends its own to every other, and gets the
// other's in reply. Fields may be added; an older release ignores them.
type pulse struct {
	Name     string        `json:"name"`
	Boot     uint64        `json:"boot"`
	Sequence uint64        `json:"sequence"`
	Format   int           `json:"format"`
	Clock    time.Time     `json:"clock"`
	Timeout  time.Duration `json:"timeout"`

	Cluster string `json:"cluster,omitempty"`  // empty until it has joined one
	HasData bool   `json:"has_data,omitempty"` // from when it ran alone
	// Admit lets an empty receiver join. Replaces says that it once had a vote.
	Admit    bool `json:"admit,omitempty"`
	Replaces bool `json:"replaces,omitempty"`

	Leading    bool   `json:"leading,omitempty"`
	LastIndex  uint64 `json:"last_index"`
	LastChange uint64 `json:"last_change,omitempty"` // the index of its newest entry that changes a record
	Applied    uint64 `json:"applied"`
	DiskFailed bool   `json:"disk_failed,omitempty"`
	Unfit      string `json:"unfit,omitempty"` // why it cannot be active

	Claim   bool  `json:"claim,omitempty"`   // wants the lease, or wants to keep it
	Holding bool  `json:"holding,omitempty"` // has it
	Since   int64 `json:"since,omitempty"`   // when its tenure began; the later of two wins
	Serving bool  `json:"serving,omitempty"`
	Leaving bool  `json:"leaving,omitempty"`
	// Grant, in a reply, grants the claim. It changes whenever the lease is promised to another.
	Grant uint64 `json:"grant,omitempty"`
}

// pulseFor needs the lock.
func (c *cluster) pulseFor(p *peer) pulse {
	c.sequence++
	s := pulse{
		Name: c.self.Name, Boot: c.boot, Sequence: c.sequence, Format: formatVersion, Clock: time.Now(), Timeout: c.timeout,
		Cluster: c.id, HasData: c.hasData, Leading: c.leading(), DiskFailed: c.storageFault() != nil, Unfit: c.unfit(), Claim: c.claim != nil,
	}
	if p != nil {
		s.Admit, s.Replaces = c.id != "" && (!p.joined || p.replace), p.joined
	}
	if r := c.raft.Load(); r != nil {
		s.LastIndex, s.Applied = r.LastIndex(), r.AppliedIndex()
		s.LastChange = min(c.disk.lastChange.Load(), s.LastIndex)
	}
	if t := c.claim; t != nil {
		s.Holding, s.Since, s.Leaving = t.valid() || t.alone, t.since, t.leaving
		s.Serving = t.serving && t.valid()
	}
	return s
}

// hear takes a peer's state, unless it is older than what we have. It needs the lock.
func (c *cluster) hear(p *peer, s pulse) {
	if s.Boot == p.state.Boot && s.Sequence <= p.state.Sequence {
		return
	}
	if s.Claim != p.state.Claim || s.Holding != p.state.Holding {
		defer nudge(c.woken)
	}
	p.state, p.heardAt, p.skew, p.err = s, time.Now(), time.Until(s.Clock), nil
	if c.present(p) {
		c.observe(s)
	}
}

func (c *cluster) sendPulses(p *peer) {
	for ctx := c.link.ctx; ctx.Err() == nil; pause(ctx.Done(), 2*pulseEvery) {
		dialling, cancel := context.WithTimeout(ctx, c.settings.Timeout*2)
		conn, err := c.link.dial(dialling, p.Address, pulseService)
		if cancel(); err == nil {
			err = c.converse(p, conn)
			_ = conn.Close()
		}
		c.mu.Lock()
		p.err = err
		c.mu.Unlock()
	}
}

func (c *cluster) converse(p *peer, conn net.Conn) error {
	encoder, decoder := json.NewEncoder(conn), json.NewDecoder(conn)
	ticker := time.NewTicker(pulseEvery)
	defer ticker.Stop()
	for {
		c.mu.Lock()
		// The lease is counted from before the question, never from the answer.
		ours, claim, asked := c.pulseFor(p), c.claim, time.Now()
		c.mu.Unlock()
		_ = conn.SetDeadline(asked.Add(2 * c.settings.Timeout))
		var theirs pulse
		err := encoder.Encode(ours)
		if err == nil {
			err = decoder.Decode(&theirs)
		}
		if err == nil && theirs.Name != p.Name {
			err = fmt.Errorf("%s answers at its address", theirs.Name)
		}
		if err != nil {
			return err
		}
		c.mu.Lock()
		if c.hear(p, theirs); claim != nil && claim == c.claim && theirs.Grant != 0 && c.present(p) {
			c.granted(p, theirs.Grant, asked)
		}
		// An answer that was long on its way, as over a freeze, would make its clock seem behind.
		if theirs.Serving && c.present(p) && time.Since(asked) < maxSkew {
			c.activeSkew = time.Until(theirs.Clock)
		}
		c.mu.Unlock()
		select {
		case <-ticker.C:
		case <-p.woken:
		case <-c.link.ctx.Done():
			return nil
		}
	}
}

func (c *cluster) answerPulses() {
	for {
		conn, err := c.link.services[pulseService].Accept()
		if err != nil {
			return
		}
		c.running.Go(func() {
			defer func() { _ = conn.Close() }()
			encoder, decoder := json.NewEncoder(conn), json.NewDecoder(conn)
			for {
				_ = conn.SetDeadline(time.Now().Add(10 * c.settings.Timeout))
				var theirs pulse
				if decoder.Decode(&theirs) != nil || c.peers[theirs.Name] == nil || encoder.Encode(c.answer(theirs)) != nil {
					return
				}
			}
		})
	}
}

func (c *cluster) answer(theirs pulse) pulse {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.peers[theirs.Name]
	c.hear(p, theirs)
	var grant uint64
	if theirs.Claim && p.state.Claim && p.state.Boot == theirs.Boot && c.present(p) {
		grant = c.promise(p)
	}
	ours := c.pulseFor(p)
	ours.Grant = grant
	return ours
}
