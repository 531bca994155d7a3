package ha

import (
	"context"
	"time"
)

const (
	// electionTime is how long an election is left alone, whoever called it.
	electionTime = 250 * time.Millisecond
	// stubbornTime is how long the lease's holder waits for a leader to hand over.
	stubbornTime = time.Second
)

// A lead is how Raft's leadership stands to the lease, as one member sees it.
type lead struct {
	ours   bool  // we hold the lease and do not lead
	theirs *peer // it holds the lease and does not lead
	// behind says that the holder's log is shorter than ours, or if we are the
	// holder, than another's. Only a member whose log is as long as any can win.
	behind bool
	// engaged says that a sound leader is in touch, or that we have just voted.
	// Raft knows that sooner than the pulses do.
	engaged   bool
	transport *transport
}

func (c *cluster) lead() (l lead) {
	r := c.raft.Load()
	if r == nil || c.storageFault() != nil || !c.quorate() {
		return l
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	l.ours = c.claim != nil && c.claim.valid() && !c.claim.leaving && !c.leading()
	l.theirs = c.peerWhere(func(p *peer) bool {
		return p.state.Holding && !p.state.Leaving && !p.state.Leading && !p.state.DiskFailed
	})
	if l.transport = c.transport; l.theirs != nil {
		l.behind = l.theirs.state.LastIndex < r.LastIndex()
	} else {
		l.behind = c.peerWhere(func(p *peer) bool { return p.state.LastIndex > r.LastIndex() && !p.state.DiskFailed }) != nil
	}
	_, name := r.LeaderWithID()
	leader := c.peers[string(name)]
	l.engaged = time.Since(r.LastContact()) < electionTime && (leader == nil || c.present(leader) && !leader.state.DiskFailed)
	return l
}

// followLease brings Raft's leadership to the box that holds the lease, far
// sooner than Raft's own timers would. If that box is behind, another member
// wins, brings it up to date and hands over. So a witness never leads for long.
func (c *cluster) followLease() {
	var wanted, campaigned time.Time // since when the holder has lacked it; our last election
	for pause(c.link.ctx.Done(), tickEvery) {
		l := c.lead()
		if !l.ours && l.theirs == nil {
			wanted = time.Time{}
			continue
		}
		if wanted.IsZero() {
			wanted = time.Now()
		}
		switch waited := time.Since(wanted); {
		case c.leading() && l.theirs != nil:
			ctx, cancel := context.WithTimeout(c.link.ctx, handOverTime)
			_ = c.transferLead(ctx, l.theirs) // tried again on the next turn
			cancel()
			campaigned = time.Now()
		case c.leading(), time.Since(campaigned) < electionTime:
		case l.ours && waited > stubbornTime, !l.engaged && l.ours && (!l.behind || waited > electionTime), !l.engaged && l.theirs != nil && l.behind:
			campaigned = time.Now()
			l.transport.campaign()
		}
	}
}
