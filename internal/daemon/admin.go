package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/net/netutil"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/host"
	"trunkgate/internal/media"
	"trunkgate/mcx"
	"trunkgate/pdt"
)

const maxAdminConnections = 256

func (d *Daemon) startAdmin() error {
	box := &admin.Box{Node: d.node, Audit: d.audit, Records: d.records, Reload: d.Reload, Status: d.Status, Alarms: d.alarms, Healthy: d.healthy, Ready: d.ready, Active: d.activeRoutes}
	network, err := net.Listen("tcp", d.config.Admin.Listen.String())
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	d.adminAddress = netip.MustParseAddrPort(network.Addr().String())
	d.serveHTTP(netutil.LimitListener(network, maxAdminConnections), box.Probes())
	local, err := admin.Listen(d.config.DataDir)
	if err != nil {
		return fmt.Errorf("admin socket in data_dir: %w", err)
	}
	d.serveHTTP(local, box.Routes())
	if members := d.node.Listener(); members != nil {
		d.serveHTTP(netutil.LimitListener(members, maxAdminConnections), box.Members()) // wrapped, or the server would mind its ALPN name
	}
	return nil
}

func (d *Daemon) serveHTTP(listener net.Listener, handler http.Handler) {
	serving, stop := context.WithCancel(context.Background())
	server := &http.Server{
		BaseContext: func(net.Listener) context.Context { return serving },
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			if local, ok := conn.(*net.UnixConn); ok {
				return audit.As(ctx, host.UserOn(local))
			}
			return ctx
		},
		Handler: handler, ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelDebug), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = server.Serve(listener) // returns only when closed
	}()
	d.onClose(func() {
		stop()
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		<-done
	})
}

func (d *Daemon) activeRoutes() http.Handler {
	if s := d.service.Load(); s != nil && s.gate() {
		return s.routes
	}
	return nil
}

// healthy hangs if the control loop does.
func (d *Daemon) healthy() bool {
	if s := d.service.Load(); s != nil {
		s.loop.Do(func() {})
	}
	return true
}

// ready does not depend on the cores: without them the box still serves terminals.
func (d *Daemon) ready() bool { return d.running.Load() && d.node.Status().Ready }

func (d *Daemon) alarms() []gateway.Alarm {
	alarms := d.node.Alarms()
	if d.codecs != nil {
		if fault := d.codecs.Fault(); fault != nil {
			alarms = append(alarms, gateway.Alarm{Kind: "codec_worker", Source: "transcoding", Severity: "major", Text: fault.Text, Raised: fault.Since})
		}
	}
	if s := d.service.Load(); s != nil {
		s.loop.Do(func() { alarms = append(alarms, s.gateway.Alarms()...) })
	}
	return alarms
}

// Status returns the state of the box. Only an active one has load to show.
func (d *Daemon) Status() admin.Status {
	cluster := d.node.Status()
	st := admin.Status{
		Role: cluster.Role, Ready: d.running.Load() && cluster.Ready, ReadOnly: cluster.ReadOnly, Started: d.started, Alarms: len(d.alarms()),
		Listening: map[string]netip.AddrPort{"admin.listen": d.adminAddress}, Cores: []pdt.CoreStatus{}, Peers: []mcx.PeerStatus{}, Transcodes: []media.Codec{},
	}
	if st.Users, st.Groups = d.directory.Size(); d.codecs != nil {
		st.Transcodes = append(st.Transcodes, d.codecs.Codecs()...)
	}
	if s := d.service.Load(); s != nil {
		maps.Copy(st.Listening, s.listening)
		s.loop.Do(func() { s.describe(&st) })
	}
	st.Resources.Goroutines, st.Counters = runtime.NumGoroutine(), d.counters.Values()
	return st
}

func (s *service) describe(st *admin.Status) {
	st.Registrations, st.Calls, st.Legs = s.gateway.Load()
	streams, pairs := s.media.Usage()
	st.Resources = admin.Resources{MediaStreams: streams, MediaPorts: 2 * pairs, Timers: s.loop.Timers()}
	for _, stack := range s.stacks {
		st.Resources.Dialogs += stack.Sessions()
	}
	if s.pdt != nil {
		st.Cores = s.pdt.Cores()
	}
	if st.Links = len(s.gateway.Links()); s.pcf != nil {
		st.Bearers = s.pcf.Sessions()
	}
	if s.mcx != nil {
		st.Peers = s.mcx.Peers()
	}
}
