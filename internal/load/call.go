package load

import (
	"context"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// settleTime lets the last media arrive.
const settleTime = 400 * time.Millisecond

type group struct {
	gdn     string
	members []*terminal
	call    *call
}

// A call is its first member's. Nobody talks before all have joined, so every frame is owed to all.
type call struct {
	*Driver
	group   *group
	began   time.Time
	legs    []*leg // the caller's first
	joined  int
	silent  bool
	settled func() // to be called once it is whole, or has failed
	timer   *loop.Timer
	turns
}

type leg struct {
	call     *call // nil for one that is not ours to measure
	terminal *terminal
	session  *sipstack.Session
	flow     Flow
	control  netip.AddrPort
	up       bool
}

// Dial starts talking calls in those of n groups from the first that have none, and returns when each is whole or has failed.
func (d *Driver) Dial(ctx context.Context, first, n int, pace Pace, emergency bool) {
	d.each(ctx, n, pace, func(i int, done func()) {
		if g := d.groups[first+i]; g.call == nil {
			d.dial(g, emergency, done)
		} else {
			done()
		}
	})
}

// Flash sets up n calls, in that many groups from the first in turn, and releases each after a silent hold.
func (d *Driver) Flash(ctx context.Context, first, groups, n int, pace Pace, hold time.Duration) {
	d.each(ctx, n, pace, func(i int, done func()) {
		var c *call
		if g := d.groups[first+i%groups]; g.call != nil {
			d.measures.of(Setup).fail("its group was still busy", 1)
			done()
		} else {
			c = d.dial(g, false, func() { d.loop.After(hold, func() { c.release(done) }) })
			c.silent = true
		}
	})
}

// HangUp silences the calls of those groups, and then releases them.
func (d *Driver) HangUp(ctx context.Context, first, n int, pace Pace) {
	onCall := func(i int, done func(), f func(*call)) {
		if c := d.groups[first+i].call; c != nil {
			f(c)
		} else {
			done()
		}
	}
	d.each(ctx, n, pace, func(i int, done func()) { onCall(i, done, func(c *call) { c.hush(); done() }) })
	sleep(ctx, settleTime)
	d.each(ctx, n, pace, func(i int, done func()) { onCall(i, done, func(c *call) { c.release(done) }) })
}

func (d *Driver) dial(g *group, emergency bool, settled func()) *call {
	c := &call{Driver: d, group: g, began: time.Now(), settled: settled}
	l := c.newLeg(g.members[0])
	ext := pttext.New("pttCall").WithInt("CallType", 3).With("CallerMDN", l.terminal.mdn).Flag("pttRequest")
	if emergency {
		ext = ext.WithInt("PrioAttribute", 1)
	}
	g.call, l.session = c, d.access.stack.Invite(l.terminal.outgoing(sip.INVITE, g.gdn, ext, l.describe()), l)
	c.timer = d.loop.After(patience+time.Second, func() {
		d.measures.of(Join).fail("not invited", len(g.members)-c.joined)
		c.release(func() {})
	})
	return c
}

func (c *call) newLeg(t *terminal) *leg {
	l := &leg{call: c, terminal: t, flow: Flow{Port: t.access.voice[t.index%voicePorts], From: t.address}}
	if c != nil {
		c.legs = append(c.legs, l)
	}
	return l
}

func (l *leg) describe() sipstack.Content {
	t := l.terminal
	return sipstack.Content{}.WithBody(pocsdp.ContentType, pocsdp.Description{
		Voice: netip.AddrPortFrom(t.address, l.flow.Port.Address.Port()), Control: netip.AddrPortFrom(t.address, t.access.floor.port),
		// The port after that of its voice may be another terminal's.
		Reports: netip.AddrPortFrom(t.address, t.access.floor.port),
		Formats: []pocsdp.Format{{PayloadType: pocsdp.NVOCType, Codec: media.NVOC}}, PacketTime: frameTime, Direction: pocsdp.SendRecv,
	}.Encode())
}

func (l *leg) follow(m sip.Message) {
	d, _ := pocsdp.Decode(m.Body()) // without an address, its voice is found lost
	l.flow.To, l.flow.PayloadType, l.control = d.Voice, pocsdp.NVOCType, d.Control
	l.terminal.access.legs[l.key()] = l
}

func (l *leg) key() floorKey { return floorKey{l.terminal.address, l.control.Port()} }

// invited accepts every call. One for no user of ours has come through a proxy, which a benchmark puts in the gateway's place.
func (d *Driver) invited(in *sipstack.Incoming) {
	var c *call
	t, g := d.access.byMDN[in.To().Address.User], d.access.byGDN[in.From().Address.User]
	if t == nil {
		t = &terminal{Driver: d, mdn: in.To().Address.User, address: in.Flow.Remote.Addr()}
	} else if g != nil {
		c = g.call
	}
	l := c.newLeg(t)
	l.follow(in.Request)
	l.session = in.Session(l)
	l.session.Accept(t.contact(l.describe()).With(pttext.Name, "pttCall"))
}

func (l *leg) Answered(res *sip.Response) {
	l.follow(res)
	l.join(Setup)
}

func (l *leg) Confirmed(*sip.Request) { l.join(Join) }

func (l *leg) join(measure string) {
	c := l.call
	if c == nil || l.up || c.group.call != c {
		return
	}
	c.measures.of(measure).add(time.Since(c.began), 1)
	if l.up, c.joined = true, c.joined+1; c.joined == len(c.group.members) {
		c.settle()
		c.talk()
	}
}

func (c *call) settle() {
	c.timer.Stop()
	if settled := c.settled; settled != nil {
		c.settled = nil
		settled()
	}
}

func (l *leg) Request(in *sipstack.Incoming) {
	if in.Respond(sip.StatusOK, sipstack.Content{}); in.Method == sip.BYE {
		l.session.Forget()
		l.lost("dropped by the gateway")
	}
}

func (l *leg) Failed(f sipstack.Failure) {
	if c := l.call; c != nil && l == c.legs[0] && !l.up {
		c.measures.note(Setup, c.began, f.Refusal)
		c.end()
	}
	l.lost("a leg has failed")
}

func (l *leg) lost(cause string) {
	if legs := l.terminal.access.legs; legs[l.key()] == l {
		delete(legs, l.key())
	}
	if c := l.call; c != nil && c.group.call == c {
		c.measures.of(Release).fail(cause, 1)
		c.release(func() {})
	}
}

func (c *call) end() {
	if c.group.call == c {
		c.group.call = nil
		c.hush()
		c.settle()
	}
}

func (c *call) release(done func()) {
	caller, began := c.legs[0], time.Now()
	if c.end(); !caller.up || caller.session.Over() {
		caller.session.Hangup(0, sipstack.Content{})
		done()
		return
	}
	caller.session.Send(sip.BYE, sipstack.With(pttext.Name, "pttRelease"), func(res *sip.Response) {
		c.measures.note(Release, began, res)
		done()
	})
	caller.session.Forget()
	caller.lost("")
}
