package daemon

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"time"

	"golang.org/x/net/netutil"

	"trunkgate/internal/account"
	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/host"
	"trunkgate/internal/lobby"
	"trunkgate/internal/metrics"
)

const maxAdminConnections = 256

func (d *Daemon) startAdmin() error {
	box := &admin.Box{
		Node: d.node, Audit: d.audit, Records: d.records, Reload: d.Reload, Status: d.Status, Healthy: d.Healthy, Ready: d.ready, Active: d.activeRoutes,
		Alarms: d.alarms, Board: d.board, History: d.history, View: d.view, Traffic: d.samples.hour, Metrics: metrics.Handler(d.view),
		Accounts: &account.Book{Store: d.node, Audit: d.audit}, LoginFailures: d.counters.Counter("admin_login_failures"), MapTiles: d.config.Admin.MapTiles,
	}
	var listen net.ListenConfig
	if d.config.Virtual(d.config.Admin.Listen.Addr()) {
		listen.Control = host.Anywhere
	}
	network, err := listen.Listen(context.Background(), "tcp", d.config.Admin.Listen.String())
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	d.adminAddress = netip.MustParseAddrPort(network.Addr().String())
	network = &lobby.Listener{Listener: network, Size: maxAdminConnections, Dropped: d.counters.Counter("admin_dropped_connections")}
	if d.config.Admin.Certificate != "" {
		secure := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return d.adminPair.Load(), nil }}
		network = tls.NewListener(network, lobby.Paced(secure))
	}
	d.serveHTTP(network, box.Network())
	local, err := admin.Listen(d.config.DataDir)
	if err != nil {
		return fmt.Errorf("admin socket in data_dir: %w", err)
	}
	d.serveHTTP(local, withProfiles(box.Routes()))
	if members := d.node.Listener(); members != nil {
		d.serveHTTP(netutil.LimitListener(members, maxAdminConnections), box.Members()) // wrapped, or the server would mind its ALPN name
	}
	return nil
}

// withProfiles adds Go's profiler, for the box's own socket.
func withProfiles(api http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", api)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return mux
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
