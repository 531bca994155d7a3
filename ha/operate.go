package ha

import (
	"context"
	"errors"
	"fmt"
	"time"
)

var errSolo = errors.New("this box has no ha section")

// Switchover hands the active role to the other box. It must be called on the active one.
func (n *Node) Switchover(ctx context.Context) error {
	c := n.cluster
	if c == nil {
		return errSolo
	}
	return c.ask(ctx, func() error {
		c.mu.Lock()
		to := c.successor()
		c.mu.Unlock()
		switch {
		case c.service == nil:
			return errNotActive
		case to == nil || !c.quorate():
			return errors.New("the other box is not ready to take over; see `ha status`")
		}
		return c.handOver(to, handOverTime)
	})
}

// Resign leaves the role to the other box, if that is ready for it. It is for a service
// that hangs, and so waits for nothing. This box does not stand again until that has closed.
func (n *Node) Resign(because string) {
	c := n.cluster
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.claim != nil && c.claim.serving && c.successor() != nil {
		c.log.Warn("giving up the active role", "because", because)
		c.fault, c.faultAt = because, time.Now()
		c.release()
	}
}

// SetObstacle says why the service would not start on this box, or with nil that it would.
// Meanwhile the box is not ready, and is not given the role.
func (n *Node) SetObstacle(obstacle error) {
	c := n.cluster
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.obstacle = ""
	if obstacle != nil {
		c.obstacle = obstacle.Error()
	}
}

// Takeover makes this box active on an operator's word that the other is off.
func (n *Node) Takeover(ctx context.Context) error {
	c := n.cluster
	if c == nil {
		return errSolo
	}
	return c.ask(ctx, func() error {
		c.mu.Lock()
		holder := c.peerWhere(func(p *peer) bool { return p.state.Holding })
		var err error
		switch {
		case c.service != nil:
			err = errors.New("this box is active already")
		case holder != nil:
			err = fmt.Errorf("%s is active and answers; use `ha switchover`", holder.Name)
		case c.self.Witness || c.id == "" || c.catchUpTo != 0:
			err = errors.New("this member cannot be active: " + c.unfit())
		default:
			c.release()
			c.makeClaim(true)
		}
		t := c.claim
		c.mu.Unlock()
		if err == nil {
			if c.startService(t); c.service == nil {
				err = errors.New("this box could not start; see its log")
			}
		}
		return err
	})
}

// Drain keeps this box from being active, across restarts too, or lets it be again.
func (n *Node) Drain(ctx context.Context, drained bool) error {
	c := n.cluster
	if c == nil {
		return errSolo
	}
	if drained && c.holding() {
		if err := n.Switchover(ctx); err != nil {
			return err
		}
	}
	return c.record(drainedKey, map[bool]string{true: "yes"}[drained], func() { c.drained = drained })
}

// Replace lets a member come back with an empty data directory, now or later.
func (n *Node) Replace(name string) error {
	c := n.cluster
	if c == nil {
		return errSolo
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch p := c.peers[name]; {
	case c.id == "":
		return errors.New("this member has no data itself; run the command on one that has")
	case p == nil:
		return fmt.Errorf("%q is not another member; `ha status` names them", name)
	case c.present(p):
		return fmt.Errorf("%s is running with its data, and needs no replacing", name)
	default:
		p.replace = true
		return nil
	}
}

// Retire prepares for a shutdown. It hands the role over if it can, and
// reports false if the service is still here and must release its calls.
func (n *Node) Retire() (handedOver bool) {
	c := n.cluster
	if c == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), handOverTime)
	defer cancel()
	handedOver = !c.holding() || n.Switchover(ctx) == nil
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopping = true
	return handedOver
}
