package ha

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// startTime is how long a box with the lease may take to catch up and start.
	startTime = 10 * time.Second
	// handOverTime bounds each step of a switchover.
	handOverTime = 2 * time.Second
	// faultTime is how long a box that could not start leaves the role to the other.
	faultTime = 3 * time.Second

	fenceTime  = 30 * time.Second
	fenceRetry = 5 * time.Second
	// maxLag is how many entries a standby may be behind and be called ready.
	maxLag = 200
)

// role is what the role goroutine knows: the one that starts and stops the service.
type role struct {
	start    func(Tenure) (Service, error)
	service  Service
	tenure   *claim // the service's
	fencedAt time.Time
}

func (c *cluster) playRole() {
	defer c.stopService()
	for {
		select {
		case <-c.link.ctx.Done():
			return
		case request := <-c.requests:
			request()
		case <-c.woken:
		case <-time.After(pulseEvery):
		}
		c.mu.Lock()
		if c.fault != "" && time.Since(c.faultAt) > faultTime {
			c.fault = ""
		}
		t, unfit, successor, silent := c.claim, c.unfit(), c.successor(), c.silentPeer()
		c.mu.Unlock()
		switch {
		case c.service != nil && t != c.tenure:
			c.log.Warn("no longer active: the lease is lost")
			c.stopService()
		case c.service != nil && unfit != "" && successor != nil:
			c.log.Warn("giving up the active role", "because", unfit)
			_ = c.handOver(successor, handOverTime/10) // its own disk may be what is wrong
		case c.service == nil && t != nil && t.valid():
			c.startService(t)
		case c.service == nil && silent != nil && unfit == "" && time.Since(c.fencedAt) > fenceRetry:
			c.fence(silent)
		}
	}
}

// successor returns the other box if it could take over now. It needs the lock.
func (c *cluster) successor() *peer {
	return c.peerWhere(func(p *peer) bool {
		return !p.Witness && p.state.Unfit == "" && p.state.Applied+maxLag >= c.raft.Load().AppliedIndex()
	})
}

// silentPeer returns the active box of a pair without a witness if it is time
// to fence it. It needs the lock.
func (c *cluster) silentPeer() *peer {
	for _, p := range c.peers {
		if len(c.settings.FenceCommand) > 0 && len(c.voters()) == 2 && p.state.Holding && p.state.Cluster == c.id &&
			time.Since(p.heardAt) > 2*c.timeout && time.Now().After(c.restUntil) && time.Since(c.tickedAt) < stallGap {
			return p
		}
	}
	return nil
}

func (c *cluster) fence(p *peer) {
	ctx, cancel := context.WithTimeout(c.link.ctx, fenceTime)
	defer cancel()
	command := exec.CommandContext(ctx, c.settings.FenceCommand[0], c.settings.FenceCommand[1:]...)
	command.Env, command.WaitDelay = append(os.Environ(), "TRUNKGATE_PEER="+p.Name), time.Second
	c.log.Warn("fencing", "member", p.Name)
	err := command.Run() // its arguments and output may hold a password, so neither is logged
	if c.fencedAt = time.Now(); err != nil {
		c.log.Error("the fence command failed, so this box stays standby", "member", p.Name, "error", err)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	p.state.Holding = false
	c.makeClaim(true)
}

func (c *cluster) startService(t *claim) {
	began := time.Now()
	c.mu.Lock()
	skew := c.activeSkew
	c.mu.Unlock()
	unsure, err := c.catchUp(t)
	if err == nil {
		err = c.addresses.Hold(t.valid)
	}
	if err == nil {
		c.service, err = c.start(Tenure{Gate: t.valid, Unsure: unsure, Skew: skew, Announce: c.addresses.Announce})
	}
	c.mu.Lock()
	if t.serving = err == nil; err != nil && c.claim == t {
		c.fault, c.faultAt = "it could not start: "+err.Error(), time.Now()
		c.release()
	}
	c.mu.Unlock()
	if c.tenure = t; err != nil {
		c.log.Error("cannot become active", "error", err)
		c.stopService()
		return
	}
	c.mu.Lock()
	c.activeSkew = 0
	c.mu.Unlock()
	c.takeovers.Inc()
	c.spread()
	c.log.Warn("active", "after", time.Since(began).Round(time.Millisecond), "read_only", unsure)
}

// catchUp makes sure that the store shows all that was ever acknowledged.
func (c *cluster) catchUp(t *claim) (unsure bool, err error) {
	c.doubts.Add(1)
	ctx, cancel := context.WithTimeout(c.link.ctx, startTime)
	defer cancel()
	for err = c.Sync(ctx); err != nil; err = c.Sync(ctx) {
		c.mu.Lock()
		trusted := t.alone || c.upToDate()
		c.mu.Unlock()
		if trusted && c.readOnly() != nil {
			return true, c.assumeLog()
		}
		if !t.valid() || !pause(ctx.Done(), time.Millisecond) {
			return false, err
		}
	}
	return false, nil
}

func (c *cluster) stopService() {
	if c.addresses.Drop(); c.service != nil {
		c.service.Close()
	}
	c.service, c.tenure = nil, nil
}

// handOver moves the role to the other box. Voice flows on while the state and
// Raft's leadership move, so that all it waits for is the other box's start.
func (c *cluster) handOver(to *peer, patience time.Duration) error {
	c.mu.Lock()
	c.tenure.leaving = true
	c.mu.Unlock()
	c.spread()
	c.service.Freeze(patience)
	if c.storageFault() == nil {
		ctx, cancel := context.WithTimeout(c.link.ctx, patience)
		_ = c.transferLead(ctx, to) // failing that, it calls an election
		cancel()
	}
	c.addresses.Drop()
	c.mu.Lock()
	c.release()
	c.restUntil = time.Now().Add(handOverTime)
	c.mu.Unlock()
	// Closing takes processor time that the other box may need, if both share a host.
	defer c.stopService()
	for deadline := time.Now().Add(handOverTime); time.Now().Before(deadline) && pause(c.link.ctx.Done(), tickEvery); {
		c.mu.Lock()
		done := to.state.Serving
		c.mu.Unlock()
		if done {
			c.log.Warn("handed over", "to", to.Name)
			return nil
		}
	}
	return fmt.Errorf("%s has not taken over; see `ha status`", to.Name)
}

func (c *cluster) transferLead(ctx context.Context, to *peer) error {
	return c.await(ctx, func() raft.Future {
		return c.raft.Load().LeadershipTransferToServer(raft.ServerID(to.Name), raft.ServerAddress(to.Name))
	})
}

// ask runs a request on the role goroutine.
func (c *cluster) ask(ctx context.Context, request func() error) error {
	done := make(chan error, 1)
	select {
	case c.requests <- func() { done <- request() }:
		return <-done
	case <-ctx.Done():
		return errors.New("this box is busy changing its role; try again")
	}
}

// keepAddresses renews the virtual addresses, which expire by themselves if this
// process dies or freezes, and watches their links.
func (c *cluster) keepAddresses() {
	for pause(c.link.ctx.Done(), 2*pulseEvery) {
		c.addresses.Tend()
	}
}
