package load

import (
	"errors"
	"net"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

// turns passes a call's floor from each member to the next.
type turns struct {
	talker int // among the legs
	step   step
	since  time.Time
	next   *loop.Timer
}

type step int

const (
	quiet step = iota
	asking
	talking
	releasing
)

// talk begins with the floor that the caller's INVITE asked for.
func (c *call) talk() {
	if c.silent {
		return
	}
	l := c.legs[c.talker]
	if l.flow.Listeners = len(c.group.members) - 1; c.target.Core.IsValid() {
		l.flow.Listeners++
	}
	c.pump.Start(&l.flow)
	if c.step = talking; c.fleet.Burst > 0 {
		c.next = c.loop.After(c.fleet.Burst, func() {
			c.send(releasing, tbcp.Message{Type: tbcp.Release, LastSequence: c.pump.Stop(&l.flow)})
		})
	}
}

// hush leaves the floor with whoever has it.
func (c *call) hush() {
	c.next.Stop()
	c.silent, c.step = true, quiet
	c.pump.Stop(&c.legs[c.talker].flow)
}

// send repeats a message until the step is over.
func (c *call) send(step step, m tbcp.Message) {
	if c.step != step {
		c.step, c.since = step, time.Now()
	}
	if l := c.legs[c.talker]; time.Since(c.since) < patience {
		_, _ = c.access.floor.write(m.Encode(), l.terminal.address, l.control) // it is sent again
		c.next = c.loop.After(sipstack.DefaultT1, func() { c.send(step, m) })
	} else {
		c.measures.of(Grant).fail("no answer", 1)
		c.hush()
	}
}

func (d *Driver) readFloor() {
	buffer := make([]byte, maxPacket)
	for {
		n, local, remote, err := d.access.floor.read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		at := lastArrival(d.access.floor.conn)
		messages, _ := tbcp.Decode(buffer[:n])
		for _, m := range messages {
			d.loop.PostUrgent(func() {
				if l := d.access.legs[floorKey{local, remote.Port()}]; l != nil && l.call != nil && l == l.call.legs[l.call.talker] {
					l.call.told(m.Type, at)
				}
			})
		}
	}
}

func (c *call) told(what tbcp.Type, at time.Time) {
	switch {
	case c.step == releasing && what == tbcp.Idle:
		c.next.Stop()
		c.talker = (c.talker + 1) % len(c.legs)
		c.send(asking, tbcp.Message{Type: tbcp.Request})
	case c.step == asking && what == tbcp.Granted:
		c.next.Stop()
		c.measures.of(Grant).add(at.Sub(c.since), 1)
		c.talk()
	case c.step == asking && what == tbcp.Deny: // and it asks again
		c.measures.of(Grant).fail("denied", 1)
	}
}
