package ha

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/raft"
)

// Keys in the database, beside Raft's own.
const (
	clusterKey = "Cluster"
	joinedKey  = "Joined/" // and a member's name
	catchUpKey = "CatchUp"
	drainedKey = "Drained"
)

// membership is how a member stands toward the cluster.
type membership struct {
	id         string // of its cluster; empty until it has joined one
	hasData    bool
	waitingFor string
	transport  *transport

	// A member that replaces a lost one has forgotten what that one had stored.
	// Until its log is this long, its vote could elect a leader that lacks
	// acknowledged changes, so it votes only for the member that let it in.
	catchUpTo uint64
	sponsor   string
}

func (c *cluster) loadMembership() error {
	c.id, c.waitingFor = c.disk.text(clusterKey), "it is starting"
	if index, sponsor, ok := strings.Cut(c.disk.text(catchUpKey), " "); ok {
		c.catchUpTo, _ = strconv.ParseUint(index, 10, 64)
		c.sponsor = sponsor
	}
	if c.id != "" {
		return nil
	}
	m, err := c.replay()
	if err == nil {
		c.hasData = len(m.tables["users"])+len(m.tables["groups"]) > 0
	}
	return err
}

func (c *cluster) openRaft() error {
	t := newTransport(c)
	c.mu.Lock()
	c.transport = t
	c.mu.Unlock()
	return c.startRaft(c.raftSettings(c.self.Name), t)
}

func (c *cluster) mayVoteFor(candidate string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.catchUpTo == 0 || candidate == c.sponsor
}

// keepMembership does what waits for the disk: forming, joining and growing the cluster.
func (c *cluster) keepMembership() {
	for pause(c.link.ctx.Done(), 2*pulseEvery) {
		c.mu.Lock()
		step := c.nextStep()
		c.mu.Unlock()
		if step == nil {
			continue
		}
		if err := step(); err != nil {
			c.log.Error("cannot change the cluster", "error", err)
			pause(c.link.ctx.Done(), time.Second)
		}
	}
}

// nextStep needs the lock, and returns work to do without it.
func (c *cluster) nextStep() func() error {
	r := c.raft.Load()
	if c.id == "" {
		return c.wayIn()
	}
	if r != nil && c.catchUpTo != 0 && r.AppliedIndex() >= c.catchUpTo {
		return func() error { return c.record(catchUpKey, "", func() { c.catchUpTo = 0 }) }
	}
	if p := c.peerWhere(func(p *peer) bool { return !p.joined || p.replace }); p != nil {
		return func() error { return c.record(joinedKey+p.Name, "yes", func() { p.joined, p.replace = true, false }) }
	}
	if p := c.peerWhere(func(p *peer) bool { return !slices.Contains(c.voters(), p.Name) }); p != nil && c.leading() && c.claim != nil {
		return func() error {
			ctx, cancel := context.WithTimeout(c.link.ctx, startTime)
			defer cancel()
			c.log.Warn("adding a member", "member", p.Name)
			return c.await(ctx, func() raft.Future {
				return r.AddVoter(raft.ServerID(p.Name), raft.ServerAddress(p.Name), 0, time.Second)
			})
		}
	}
	return nil
}

func (c *cluster) record(key, value string, then func()) error {
	err := c.disk.setText(key, value)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		then()
	}
	return err
}

// wayIn joins the cluster that the others have. If none has one, it is formed
// once all are present: by the member with data, or else by the first box.
func (c *cluster) wayIn() func() error {
	var absent, withData []string
	var inCluster *peer
	for _, m := range c.settings.Members {
		switch p := c.peers[m.Name]; {
		case p == nil && c.hasData, p != nil && c.heard(p) && p.state.Cluster == "" && p.state.HasData:
			withData = append(withData, m.Name)
		case p != nil && !c.heard(p):
			absent = append(absent, m.Name)
		case p != nil && p.state.Cluster != "" && (inCluster == nil || p.state.Admit):
			inCluster = p
		}
	}
	first := c.settings.Members[slices.IndexFunc(c.settings.Members, func(m Member) bool { return !m.Witness })].Name
	switch {
	case c.hasData && inCluster != nil, len(withData) > 1:
		c.waitingFor = "more than one member has users of its own; move the data_dir away on all but one"
	case inCluster != nil && inCluster.state.Admit:
		state := inCluster.state
		return func() error { return c.join(state) }
	case inCluster != nil:
		c.waitingFor = "it has lost its data; run `ha replace " + c.self.Name + "` on another member"
	case len(absent) > 0:
		c.waitingFor = "the cluster forms once " + strings.Join(absent, " and ") + " can be reached"
	case c.hasData, len(withData) == 0 && c.self.Name == first:
		return c.form
	}
	return nil
}

func (c *cluster) form() error {
	var servers raft.Configuration
	for _, m := range c.settings.Members {
		servers.Servers = append(servers.Servers, raft.Server{ID: raft.ServerID(m.Name), Address: raft.ServerAddress(m.Name)})
	}
	settings, db := c.raftSettings(c.self.Name), c.disk.BoltStore
	_, encoder := raft.NewInmemTransport("")
	var err error
	if c.hasData {
		err = raft.RecoverCluster(settings, newMachine(), db, db, c.snapshots, encoder, servers)
	} else if err = c.wipe(); err == nil {
		err = raft.BootstrapCluster(settings, db, db, c.snapshots, encoder, servers)
	}
	if err != nil {
		return err
	}
	return c.enter(rand.Text())
}

func (c *cluster) join(sponsor pulse) error {
	err := c.wipe()
	if err == nil && sponsor.Replaces {
		index := max(sponsor.LastIndex, 1)
		err = c.record(catchUpKey, fmt.Sprint(index, " ", sponsor.Name), func() { c.catchUpTo, c.sponsor = index, sponsor.Name })
	}
	if err != nil {
		return err
	}
	return c.enter(sponsor.Cluster)
}

func (c *cluster) enter(id string) error {
	err := c.disk.setText(clusterKey, id)
	if err == nil {
		err = c.openRaft()
	}
	if err != nil {
		return errors.Join(err, c.machine.fail(err))
	}
	c.log.Info("joined the cluster")
	c.mu.Lock()
	defer c.mu.Unlock()
	c.id, c.hasData = id, false
	return nil
}
