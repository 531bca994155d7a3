// Package load drives a running gateway through real sockets, and measures how it answers.
//
// It plays thousands of terminals, and if asked the gateway's core and two of
// its MC systems, on a few sockets. Unlike package sim it keeps nothing that
// it hears, so that it leaves the processors to the gateway.
package load

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

// patience is how long anything may take before it counts as failed.
const patience = 10 * time.Second

// A Target is where the gateway listens, and which of its neighbours to play. All of it is IPv4.
type Target struct {
	SIP netip.AddrPort
	// From holds the terminals' addresses, which must be this host's. With one, they are as behind one NAT.
	From netip.Prefix
	// Core, if set, is the address of a core to play, with Areas as its own. Otherwise no core may serve Areas.
	Core  netip.AddrPort
	Areas []int
	// MCX is where the gateway listens to Peers, of which video calls need two.
	MCX   netip.AddrPort
	Peers []Peer
}

// A Peer is an MC system to play.
type Peer struct {
	Address netip.AddrPort
	Domain  string
}

// A Fleet says who takes part, and how they behave.
type Fleet struct {
	Users, Groups int
	// Each group has Members, except that the first has Large if that is more.
	Members, Large int
	// Burst is how long each member talks before the next. With none, the caller talks on.
	Burst time.Duration
	// Heartbeat is each registered terminal's period, if any.
	Heartbeat time.Duration
	// Tick is the time between batches of media.
	Tick time.Duration
}

func (f Fleet) size(group int) int {
	if group == 0 {
		return max(f.Large, f.Members)
	}
	return f.Members
}

// A Pace is so many a second, Together at a time.
type Pace struct{ Rate, Together int }

// A Driver is a fleet at work. Its methods may run side by side, on different users and groups.
type Driver struct {
	target Target
	fleet  Fleet
	loop   *loop.Loop
	pump   *Pump
	faults counter.Set
	stacks []*sipstack.Stack
	// A user's password lasts for one run, so that one left behind opens nothing.
	password string

	// The rest belongs to the loop.
	access    *access
	terminals []*terminal
	groups    []*group
	systems   []*system
	videos    []*videoCall
	measures  measures
}

// Start opens the sockets. taken reports the numbers and addresses that are somebody else's.
func Start(target Target, fleet Fleet, taken Taken) (*Driver, error) {
	d := &Driver{target: target, fleet: fleet}
	err := d.number(taken)
	if err != nil {
		return nil, err
	}
	d.loop, d.pump = loop.Start(slog.Default(), &d.faults), StartPump(fleet.Tick)
	d.loop.Do(func() {
		if err = d.startAccess(); err == nil && target.Core.IsValid() {
			err = d.startCore()
		}
		for _, peer := range target.Peers {
			err = errors.Join(err, d.startSystem(peer))
		}
	})
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Close stops without a word to the gateway.
func (d *Driver) Close() error {
	for _, stack := range d.stacks {
		stack.Close()
	}
	d.loop.Stop()
	if d.pump.Close(); d.faults.Values()["control_panics"] > 0 {
		return errors.New("the load itself had an internal fault")
	}
	return nil
}

func (d *Driver) newStack(conn sipstack.PacketConn, dialect sipstack.Dialect, config sipstack.Config) *sipstack.Stack {
	dialect.T1, dialect.UDPOnly = sipstack.DefaultT1, true
	config.Name, config.Loop, config.Log, config.Counters = "load", d.loop, slog.Default(), &d.faults
	config.Dialect = func(netip.AddrPort) *sipstack.Dialect { return &dialect }
	stack := sipstack.New(config)
	stack.ServeUDP(conn)
	d.stacks = append(d.stacks, stack)
	return stack
}

// each starts n things on the loop at a pace, and waits until each has called done once.
func (d *Driver) each(ctx context.Context, n int, pace Pace, start func(i int, done func())) {
	var open sync.WaitGroup
	defer open.Wait()
	together, began := max(pace.Together, 1), time.Now()
	for next := 0; next < n && sleep(ctx, time.Until(began.Add(time.Duration(next)*time.Second/time.Duration(pace.Rate)))); {
		due := int(time.Since(began).Seconds()*float64(pace.Rate)) / together * together
		end := min(max(due, next)+together, n)
		open.Add(end - next)
		d.loop.Do(func() {
			for ; next < end; next++ {
				start(next, open.Done)
			}
		})
	}
}

// sleep reports whether the context has lasted.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Take returns what has been measured since the last call. Call it while nobody
// is talking, since media on its way would count as lost.
func (d *Driver) Take() (list Measures) {
	d.loop.Do(func() { list = d.measures.take() })
	return append(list, d.pump.Take()...)
}

func (d *Driver) uri(number string) string {
	if number == "" {
		return fmt.Sprint("sip:", d.target.SIP.Addr())
	}
	return fmt.Sprint("sip:", number, "@", d.target.SIP.Addr())
}
