package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/net/netutil"

	"trunkgate/internal/admin"
	"trunkgate/pdt"
)

const maxAdminConnections = 256

func (d *Daemon) startAdmin(context.Context) error {
	api := &admin.API{Gateway: d.gateway, Loop: d.loop, Audit: &d.audit, Status: d.Status, Ready: d.isReady}
	network, err := net.Listen("tcp", d.config.Admin.Listen.String())
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	d.listening["admin.listen"] = netip.MustParseAddrPort(network.Addr().String())
	d.serveHTTP(network, api.Probes())
	local, err := admin.Listen(d.config.DataDir)
	if err != nil {
		return fmt.Errorf("admin socket in data_dir: %w", err)
	}
	d.serveHTTP(local, api.Routes())
	return nil
}

func (d *Daemon) serveHTTP(listener net.Listener, handler http.Handler) {
	server := &http.Server{
		Handler: handler, ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelDebug), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = server.Serve(netutil.LimitListener(listener, maxAdminConnections)) // returns only when closed
	}()
	d.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		<-done
	})
}

// isReady does not depend on the cores: without them the box still serves terminals.
func (d *Daemon) isReady() bool { return d.ready.Load() && d.node.Leading() }

// Status returns the state of the box.
func (d *Daemon) Status() admin.Status {
	s := admin.Status{Role: "active", Ready: d.isReady(), Started: d.started, Listening: d.listening, Cores: []pdt.CoreStatus{}}
	s.Users, s.Groups = d.gateway.Directory.Size()
	d.loop.Do(func() {
		s.Registrations, s.Calls, s.Legs = d.gateway.Load()
		s.Alarms = len(d.gateway.Alarms())
		streams, pairs := d.media.Usage()
		s.Resources = admin.Resources{MediaStreams: streams, MediaPorts: 2 * pairs, Timers: d.loop.Timers(), Goroutines: runtime.NumGoroutine()}
		for _, stack := range d.stacks {
			s.Resources.Dialogs += stack.Sessions()
		}
		if d.pdt != nil {
			s.Cores = d.pdt.Cores()
		}
	})
	s.Counters = d.counters.Values()
	return s
}
