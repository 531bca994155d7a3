// Package sim simulates the gateway's peers over real sockets: ePoC terminals, an
// eSCC with its AuC and radios, MC systems with aircraft, and a PCF.
// It serves the demo and the tests.
//
// The simulators share the gateway's codecs, so they prove behaviour and never
// a wire format. Their exported methods may be called from any goroutine.
package sim

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// A World runs any number of simulators on one loop.
type World struct {
	// T1 is the simulators' SIP round-trip estimate. Set it, and the two
	// hooks, before adding any.
	T1 time.Duration
	// Observe, if set, sees each datagram that leaves or reaches a simulator.
	// It is called from many goroutines.
	Observe func(Packet)
	// Impair, if set, returns a delay for each copy of a datagram to deliver.
	// It is called from many goroutines.
	Impair func(Packet) []time.Duration

	loop     *loop.Loop
	log      *slog.Logger
	counters counter.Set
	readers  sync.WaitGroup
	sockets  map[*socket]bool
	stacks   []*sipstack.Stack
}

// NewWorld returns an empty world.
func NewWorld() *World {
	w := &World{T1: sipstack.DefaultT1, log: slog.Default(), sockets: map[*socket]bool{}}
	w.loop = loop.Start(w.log, &w.counters)
	return w
}

// Close stops every simulator without a word to the gateway. It fails if one
// of them has had a fault.
func (w *World) Close() error {
	var stacks []*sipstack.Stack
	w.loop.Do(func() { stacks = slices.Clone(w.stacks) })
	for _, stack := range stacks {
		stack.Close()
	}
	w.loop.Stop()
	for s := range w.sockets {
		_ = s.Close()
	}
	w.readers.Wait()
	if faults := w.counters.Values()["control_panics"]; faults > 0 {
		return fmt.Errorf("the simulators had %d faults", faults)
	}
	return nil
}

// await returns once ready, which runs on the loop, reports true.
func (w *World) await(ctx context.Context, what string, ready func() bool) error {
	for pause := 100 * time.Microsecond; ; pause = min(2*pause, 4*time.Millisecond) {
		if read(w, ready) {
			return nil
		}
		if err := sleep(ctx, pause); err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
}

func read[T any](w *World, f func() T) (value T) {
	w.loop.Do(func() { value = f() })
	return value
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// newStack must run on the loop.
func (w *World) newStack(config sipstack.Config, dialect *sipstack.Dialect) *sipstack.Stack {
	dialect.T1 = w.T1
	config.Name, config.Loop, config.Log, config.Counters = "sim", w.loop, w.log, &w.counters
	config.Dialect = func(netip.AddrPort) *sipstack.Dialect { return dialect }
	stack := sipstack.New(config)
	w.stacks = append(w.stacks, stack)
	return stack
}

// Refusal is a final answer other than success. Status is 0 if none came.
type Refusal struct {
	Status int
	Cause  int // of annex C; -1 if there was none
}

func (r Refusal) Error() string { return fmt.Sprintf("refused with %d, cause %#x", r.Status, r.Cause) }
