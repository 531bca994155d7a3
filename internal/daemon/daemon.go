// Package daemon puts the parts of one box together, and takes them apart again.
package daemon

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/counter"
	"trunkgate/internal/record"
	"trunkgate/internal/tap"
	"trunkgate/internal/trace"
	"trunkgate/internal/transcode"
	"trunkgate/internal/tun"
	"trunkgate/mib"
	"trunkgate/pdt/numbering"
)

// A Daemon is a running member. Its store, directory and admin socket last as
// long as it does; a service comes and goes with the active role.
type Daemon struct {
	config   config.Config // as at the start
	log      *slog.Logger
	level    slog.LevelVar
	flushLog func()
	counters counter.Set
	started  time.Time
	running  atomic.Bool
	hung     atomic.Bool

	// live is the configuration in force. reloading is held while that changes.
	live                    atomic.Pointer[config.Config]
	reloading               sync.Mutex
	terminalPair, adminPair atomic.Pointer[tls.Certificate]
	stopExport              func()

	audit     *audit.Log
	records   *record.Log
	tracer    *trace.Reader
	history   *alarm.History
	board     *alarm.Board
	watch     watch
	trial     trial
	samples   samples
	engine    atomic.Pointer[mib.Engine]
	agent     atomic.Pointer[mib.Agent]
	node      *ha.Node
	directory *gateway.Directory
	codecs    *transcode.Pool // nil if there is no transcoding
	service   atomic.Pointer[service]

	// forgotten says that the store began empty, though the audit log shows that it should not have.
	forgotten atomic.Bool
	// unfinished says that a restore was cut short.
	unfinished atomic.Bool

	adminAddress netip.AddrPort
	closers      []func() // run last first
}

// Start returns once a box on its own is serving, or a member of a pair is
// taking part. The context bounds only the start.
func Start(ctx context.Context, c config.Config, logTo io.Writer) (*Daemon, error) {
	if err := CheckFiles(c); err != nil {
		return nil, err
	}
	d := &Daemon{config: c, started: time.Now(), tracer: &trace.Reader{Ring: &tap.Ring{}, Peers: tracedPeers(c)}, stopExport: func() {}}
	lines := &logWriter{to: logTo, dropped: d.counters.Counter("log_dropped_slow")}
	logTo, d.flushLog = lines, lines.flush
	if d.log = slog.New(slog.NewTextHandler(logTo, &slog.HandlerOptions{Level: &d.level})); c.Log.Format == "json" {
		d.log = slog.New(slog.NewJSONHandler(logTo, &slog.HandlerOptions{Level: &d.level}))
	}
	if c.A2 != nil && !d.config.Witness() { // now, or a standby would find out in its takeover
		if err := tun.Check(c.A2.Namespace); err != nil {
			return nil, fmt.Errorf("a2: %w; or remove the a2 section", err)
		}
	}
	d.samples.counters = &d.counters
	if err := os.MkdirAll(c.DataDir, 0o700); err != nil {
		return nil, fmt.Errorf("data_dir: %w", err)
	}
	defer admin.Starting(c.DataDir)()
	err := d.openStore(ctx)
	if err == nil {
		d.startWatching()
		d.onClose(func() { d.stopExport(); d.stopSNMP() })
		err = d.apply(&c)
	}
	if err == nil {
		d.startCodecs()
		err = d.startAdmin()
	}
	if err == nil {
		d.startTrials()
		err = d.node.Run(d.activate)
	}
	if err != nil {
		err = d.withDamage(err)
		d.close()
		d.flushLog()
		return nil, err
	}
	for _, warning := range c.Warnings() {
		d.log.Warn(warning)
	}
	d.running.Store(true)
	for _, work := range []func(context.Context){d.keepObserving, d.keepSampling, d.keepChecking, d.keepAskingStore} {
		d.onClose(background(work))
	}
	d.log.Info("started", "data_dir", c.DataDir, "admin", d.adminAddress)
	return d, nil
}

// CheckFiles reports whether the files that a configuration names can be used.
func CheckFiles(c config.Config) error {
	if _, _, err := configuredPairs(&c); err != nil {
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

// name is the member's, or the host's on a box of its own.
func (d *Daemon) name() string {
	if d.config.HA != nil {
		return d.config.HA.Node
	}
	name, _ := os.Hostname()
	return name
}

// startCodecs runs the workers on a standby too, so that a takeover does not wait for them.
func (d *Daemon) startCodecs() {
	settings := d.config.Transcoding
	if settings == nil && d.config.EPoC != nil { // A terminal that has only AMR is served wherever a worker is at hand.
		if _, err := (transcode.Settings{}).Program(); err == nil {
			settings = &transcode.Settings{}
		}
	}
	if settings != nil && !d.config.Witness() {
		d.codecs = transcode.Start(*settings, d.log, &d.counters)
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
	if d.node, err = ha.Open(ctx, ha.Config{Dir: d.config.DataDir, Cluster: d.config.HA, Log: d.log, Counters: &d.counters}); err != nil {
		return err
	}
	d.onClose(func() {
		if err := d.node.Close(); err != nil {
			d.log.Error("closing the store", "error", err)
		}
	})
	if err = d.openJournals(); err != nil {
		return err
	}
	realm := config.DefaultRealm
	if d.config.EPoC != nil {
		realm = d.config.EPoC.Realm
	}
	d.directory, err = gateway.NewDirectory(d.node, numbering.Plan{}, realm, d.audit)
	if err != nil {
		return fmt.Errorf("the store in %s is damaged: %w; `restore` a backup into a new data_dir", d.config.DataDir, err)
	}
	d.forgotten.Store(d.config.HA == nil && d.hasForgotten(ctx))
	return nil
}

// Stop hands the calls to the other box. With none to take them, it releases
// every call and registration.
func (d *Daemon) Stop() {
	d.watch.Lock()
	d.running.Store(false)
	d.watch.Unlock()
	d.log.Info("stopping")
	if handedOver, s := d.node.Retire(), d.service.Load(); s != nil && !handedOver {
		s.releaseAll()
		s.Freeze(time.Second)
		s.Close()
	}
	d.close()
	d.log.Info("stopped")
	d.flushLog()
}
