package ha

// A box whose disk has failed leaves the role to the other. When the other cannot take it either, serving
// read-only is better than not serving. The functions here decide that, and need the lock.

// mayStand reports whether this box may ask for the lease.
func (c *cluster) mayStand() bool { return c.unfit() == "" || c.lastResort() }

// lastResort reports whether only its disk keeps this box from the role, and no other box is fit for it.
func (c *cluster) lastResort() bool {
	if c.id == "" || c.disk.fault() == nil || c.machine.failure() != nil || c.hindrance() != "" {
		return false
	}
	fit := c.peerWhere(func(p *peer) bool { return !p.Witness && p.state.Unfit == "" })
	return fit == nil && c.upToDate()
}

// upToDate reports whether this member's log has every change that was ever acknowledged. Each of those
// is with a majority, so it is enough that no member of some majority has a later one.
func (c *cluster) upToDate() bool {
	r := c.raft.Load()
	if r == nil || !c.majority(c.present) {
		return false
	}
	ahead := c.peerWhere(func(p *peer) bool {
		if p.state.LastChange == 0 { // its release does not say
			return p.state.LastIndex > r.LastIndex()
		}
		return p.state.LastChange > r.LastIndex()
	})
	return ahead == nil
}
