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

	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/counter"
	"trunkgate/internal/transcode"
	"trunkgate/internal/tun"
	"trunkgate/pdt/numbering"
)

// A Daemon is a running member. Its store, directory and admin socket last as
// long as it does; a service comes and goes with the active role.
type Daemon struct {
	config   config.Config
	log      *slog.Logger
	counters counter.Set
	audit    audit.Log
	started  time.Time
	running  atomic.Bool

	node      *ha.Node
	directory *gateway.Directory
	codecs    *transcode.Pool // nil if there is no transcoding
	service   atomic.Pointer[service]

	adminAddress netip.AddrPort
	closers      []func() // run last first
}

// Start returns once a box on its own is serving, or a member of a pair is
// taking part. The context bounds only the start.
func Start(ctx context.Context, c config.Config, log *slog.Logger) (*Daemon, error) {
	if err := CheckFiles(c); err != nil {
		return nil, err
	}
	d := &Daemon{config: c, log: log, audit: audit.Log{Dir: c.DataDir}, started: time.Now()}
	if c.A2 != nil && !d.witness() { // now, or a standby would find out in its takeover
		if err := tun.Check(c.A2.Namespace); err != nil {
			return nil, fmt.Errorf("a2: %w; or remove the a2 section", err)
		}
	}
	err := d.openStore(ctx)
	if err == nil {
		d.startCodecs()
		err = d.startAdmin()
	}
	if err == nil {
		err = d.node.Run(d.activate)
	}
	if err != nil {
		d.close()
		return nil, err
	}
	for _, warning := range c.Warnings() {
		log.Warn(warning)
	}
	d.running.Store(true)
	log.Info("started", "data_dir", c.DataDir, "admin", d.adminAddress)
	return d, nil
}

// CheckFiles reports whether the files that a configuration names can be used.
func CheckFiles(c config.Config) error {
	if _, err := configuredPair(c.EPoC); err != nil {
		return err
	}
	if _, err := peersTLS(c.MCX); err != nil {
		return err
	}
	if c.PCF != nil {
		if _, err := loadTLS("pcf", c.PCF.Certificate, c.PCF.Key, c.PCF.CA); err != nil {
			return err
		}
	}
	return c.ReadSecrets()
}

func (d *Daemon) witness() bool {
	if d.config.HA == nil {
		return false
	}
	self, _ := d.config.HA.Self()
	return self.Witness
}

// startCodecs runs the workers on a standby too, so that a takeover does not wait for them.
func (d *Daemon) startCodecs() {
	if d.config.Transcoding != nil && !d.witness() {
		d.codecs = transcode.Start(*d.config.Transcoding, d.log, &d.counters)
		d.onClose(d.codecs.Close)
	}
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
	if d.node, err = ha.Open(ctx, ha.Config{Dir: d.config.DataDir, Cluster: d.config.HA, Log: d.log, Counters: &d.counters}); err != nil {
		return err
	}
	d.onClose(func() {
		if err := d.node.Close(); err != nil {
			d.log.Error("closing the store", "error", err)
		}
	})
	realm := config.DefaultRealm
	if d.config.EPoC != nil {
		realm = d.config.EPoC.Realm
	}
	d.directory, err = gateway.NewDirectory(d.node, numbering.Plan{}, realm)
	return err
}

// Stop hands the calls to the other box. With none to take them, it releases
// every call and registration.
func (d *Daemon) Stop() {
	d.running.Store(false)
	d.log.Info("stopping")
	if handedOver, s := d.node.Retire(), d.service.Load(); s != nil && !handedOver {
		s.releaseAll()
		s.Freeze(time.Second)
		s.Close()
	}
	d.close()
	d.log.Info("stopped")
}
