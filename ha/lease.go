package ha

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	tickEvery = 5 * time.Millisecond
	// stallGap is a gap between ticks that shows that this process was not running.
	stallGap = 100 * time.Millisecond
	// lookAround is how long a box that serves alone stays silent after being
	// frozen, in case the other has taken over.
	lookAround = time.Second
	// lapseTime is how long a lapsed lease may take to come back before the service is dropped.
	lapseTime = time.Second
)

// lease is a member's part in the lease. Each member promises it to one box at
// a time, for one timeout from each pulse. A box with a majority of promises
// holds it for nine tenths of that from when it asked, so it has stopped sending
// before any of them can be given to the other.
type lease struct {
	timeout     time.Duration
	promisedTo  string
	promiseEnds time.Time
	grant       uint64
	claim       *claim // ours, if any
	latestSince int64

	tickedAt  time.Time
	restUntil time.Time // make no claim before this
}

// A claim becomes a tenure when it is won.
type claim struct {
	made    time.Time
	until   atomic.Int64 // since made
	grants  map[*peer]grant
	since   int64     // 0 until it is won
	alone   bool      // needs no promises: without a witness, or by force
	blindAt time.Time // when it woke from being frozen while alone
	serving bool
	leaving bool
}

type grant struct {
	id    uint64
	asked time.Time
}

func (t *claim) valid() bool { return time.Since(t.made) < time.Duration(t.until.Load()) }

func (c *cluster) extend(from time.Time) {
	t := c.claim
	until := max(t.until.Load(), int64(from.Sub(t.made)+c.timeout*9/10))
	if t.until.Store(until); t.since == 0 && t.valid() {
		t.since = max(time.Now().UnixNano(), c.latestSince+1)
		nudge(c.woken)
		c.spread()
	}
}

func (c *cluster) holding() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.claim != nil && c.claim.valid()
}

// The functions below need the lock.

func (c *cluster) promiseTo(name string, timeout time.Duration) {
	if c.promisedTo != name {
		c.promisedTo, c.grant = name, (c.grant+1)|1<<63
	}
	c.promiseEnds = time.Now().Add(timeout)
}

func (c *cluster) free() bool { return time.Now().After(c.promiseEnds) }

func (c *cluster) makeClaim(alone bool) {
	c.promiseTo(c.self.Name, c.timeout)
	c.claim = &claim{made: time.Now(), grants: map[*peer]grant{}, alone: alone}
	if c.spread(); alone {
		c.extend(time.Now())
	}
}

// release closes the gate, and only then lets the others know.
func (c *cluster) release() {
	if c.claim != nil {
		c.claim.until.Store(0)
		c.claim, c.promiseEnds = nil, time.Time{}
		nudge(c.woken)
		c.spread()
	}
}

// promise answers a peer's claim with a grant, or 0.
func (c *cluster) promise(p *peer) uint64 {
	if t := c.claim; t != nil {
		order := func(name string) int {
			return slices.IndexFunc(c.settings.Members, func(m Member) bool { return m.Name == name })
		}
		// Of two that ask at once, the one that is listed later yields.
		if t.valid() || t.alone || !p.state.Holding && order(c.self.Name) < order(p.Name) {
			return 0
		}
		c.release()
	}
	if p.Witness || c.promisedTo != p.Name && !c.free() {
		return 0
	}
	c.promiseTo(p.Name, max(c.timeout, p.state.Timeout)) // it counts its lease by its own
	return c.grant
}

// observe follows what a peer says of the lease.
func (c *cluster) observe(s pulse) {
	c.latestSince = max(c.latestSince, s.Since)
	if !s.Claim && c.promisedTo == s.Name {
		c.promiseEnds = time.Time{}
	}
	if t := c.claim; t != nil && s.Holding && t.since != 0 && s.Since > t.since {
		c.log.Warn("the other box has taken over", "member", s.Name)
		c.release()
	}
}

func (c *cluster) granted(p *peer, id uint64, asked time.Time) {
	t := c.claim
	// After a lapse, a promise counts only if the peer has made none to the
	// other box in between. If a majority can say so, nobody else was active.
	if t.since != 0 && !t.valid() && !t.alone && t.grants[p].id != id {
		return
	}
	t.grants[p] = grant{id, asked}
	if c.majority(func(other *peer) bool { return !t.grants[other].asked.Before(asked) }) {
		t.alone = len(c.voters()) < 3
		c.extend(asked)
	}
}

// keepTime makes and drops claims. It never waits for anything else.
func (c *cluster) keepTime() {
	for pause(c.link.ctx.Done(), tickEvery) {
		c.mu.Lock()
		c.tick(time.Now())
		c.mu.Unlock()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.release()
}

func (c *cluster) tick(now time.Time) {
	t := c.claim
	if now.Sub(c.tickedAt) > stallGap {
		// The silence may have been ours, not the active box's.
		if c.restUntil.Before(now.Add(c.timeout)) {
			c.restUntil = now.Add(c.timeout)
		}
		if t != nil && t.alone && !t.valid() {
			t.blindAt = now
		}
	}
	switch c.tickedAt = now; {
	case t == nil:
		if c.free() && now.After(c.restUntil) && c.mayStand() && c.peerWhere(func(p *peer) bool { return p.state.Holding }) == nil {
			c.makeClaim(false)
		}
	case t.alone:
		if now.Sub(t.blindAt) > lookAround {
			c.extend(now)
		}
	case t.since == 0 && !c.mayStand(), t.since != 0 && now.Sub(t.made) > time.Duration(t.until.Load())+lapseTime:
		c.release()
	}
}

// unfit says why this member cannot become active, or "".
func (c *cluster) unfit() string {
	switch {
	case c.id == "":
		return c.waitingFor
	case c.storageFault() != nil:
		return "its storage has failed: " + c.storageFault().Error()
	}
	return c.hindrance()
}

// hindrance says what besides its storage keeps a member of the cluster from becoming active, or "".
func (c *cluster) hindrance() string {
	switch {
	case c.self.Witness:
		return witness
	case c.catchUpTo != 0 || !slices.Contains(c.voters(), c.self.Name):
		return "it is catching up"
	case c.mayBeWrong():
		return "its store is damaged; `doctor` there says what to do"
	case c.addresses.Fault() != nil:
		return c.addresses.Fault().Error()
	case c.stopping:
		return "it is stopping"
	case c.drained:
		return "it is drained"
	case c.obstacle != "":
		return "it cannot start: " + c.obstacle
	}
	return c.fault
}
