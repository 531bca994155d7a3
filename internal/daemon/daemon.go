// Package daemon puts the parts of one box together, and takes them apart again.
package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"trunkgate/epoc"
	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt"
	"trunkgate/pdt/numbering"
)

// farewellTime is how long a stopping daemon waits for its BYEs to be answered.
const farewellTime = 2 * time.Second

// A Daemon is a running box.
type Daemon struct {
	config   config.Config
	log      *slog.Logger
	counters counter.Set
	audit    audit.Log
	started  time.Time
	ready    atomic.Bool

	node    *ha.Node
	loop    *loop.Loop
	media   *media.Engine
	gateway *gateway.Gateway
	epoc    *epoc.Adapter
	pdt     *pdt.Adapter
	stacks  []*sipstack.Stack

	listening map[string]netip.AddrPort
	closers   []func() // run last first
}

// Start returns once the box is serving. The context bounds only the start.
func Start(ctx context.Context, c config.Config, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{config: c, log: log, audit: audit.Log{Dir: c.DataDir}, started: time.Now(), listening: map[string]netip.AddrPort{}}
	for _, step := range []func(context.Context) error{d.openStore, d.startCore, d.startAdapters, d.startAdmin} {
		if err := step(ctx); err != nil {
			d.close()
			return nil, err
		}
	}
	for _, warning := range c.Warnings() {
		log.Warn(warning)
	}
	d.ready.Store(true)
	log.Info("ready", "data_dir", c.DataDir, "listening", d.listening)
	return d, nil
}

func (d *Daemon) onClose(f func()) { d.closers = append(d.closers, f) }

func (d *Daemon) close() {
	for _, f := range slices.Backward(d.closers) {
		f()
	}
}

func (d *Daemon) openStore(ctx context.Context) (err error) {
	if err = os.MkdirAll(d.config.DataDir, 0o700); err != nil {
		return fmt.Errorf("data_dir: %w", err)
	}
	if d.node, err = ha.Open(ctx, ha.Config{Dir: d.config.DataDir, Log: d.log}); err != nil {
		return err
	}
	d.onClose(func() {
		if err := d.node.Close(); err != nil {
			d.log.Error("closing the store", "error", err)
		}
	})
	return nil
}

func (d *Daemon) startCore(context.Context) (err error) {
	c := d.config
	d.loop = loop.Start(d.log, &d.counters)
	d.onClose(func() {
		if d.loop.Stop(); d.media != nil {
			d.media.Stop()
		}
		if d.gateway != nil {
			d.gateway.Close()
		}
	})
	d.media, err = media.Start(media.Config{FirstPort: c.Media.Ports.First, LastPort: c.Media.Ports.Last, Loop: d.loop, Log: d.log, Counters: &d.counters})
	if err != nil {
		return err
	}
	if err = d.media.Check(c.Media.Address); err != nil {
		return fmt.Errorf("media.address %s: %w", c.Media.Address, err)
	}
	realm := config.DefaultRealm
	if c.EPoC != nil {
		realm = c.EPoC.Realm
	}
	d.gateway, err = gateway.New(gateway.Config{
		Loop: d.loop, Log: d.log, Counters: &d.counters, Media: d.media, Store: d.node,
		Plan: numbering.Plan{}, Realm: realm, Timers: c.Floor, Audit: &d.audit, Listening: c.Listening,
	})
	return err
}

// Stop releases every call and registration, waits briefly for the peers to
// confirm, and closes everything.
func (d *Daemon) Stop() {
	d.ready.Store(false)
	d.log.Info("stopping")
	d.loop.Do(d.gateway.Stop)
	busy := true
	for deadline := time.Now().Add(farewellTime); busy && time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		d.loop.Do(func() { busy = slices.ContainsFunc(d.stacks, func(s *sipstack.Stack) bool { return !s.Settled() }) })
	}
	d.close()
	d.log.Info("stopped")
}
