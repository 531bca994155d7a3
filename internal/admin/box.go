package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"trunkgate/ha"
	"trunkgate/internal/account"
	"trunkgate/internal/alarm"
	"trunkgate/internal/audit"
	"trunkgate/internal/counter"
	"trunkgate/internal/record"
	"trunkgate/internal/view"
)

// takeoverTime is how long a command waits for some box to be active.
const takeoverTime = 2 * time.Second

// formingTime is how long after a member's start a change waits for that, since the pair may still be forming.
const formingTime = 10 * time.Second

// Box serves any member, whatever its role.
type Box struct {
	Node    *ha.Node
	Audit   *audit.Log
	Records *record.Log
	Status  func() Status
	Reload  func(context.Context) (Reloaded, error)
	// Alarms looks afresh, where the Board has what was last seen.
	Alarms        func() []alarm.Alarm
	Board         *alarm.Board
	History       *alarm.History
	View          func() view.View
	Traffic       func() []view.Sample
	Metrics       http.Handler
	Accounts      *account.Book
	LoginFailures *counter.Counter
	MapTiles      string
	// Healthy and Ready answer the probes.
	Healthy, Ready func() bool
	// Active returns the API's routes while this box is active, and otherwise nil.
	Active func() http.Handler
}

// probes returns the routes that need no login.
func (b *Box) probes() *router {
	mux := &router{}
	for path, ok := range map[string]func() bool{"/healthz": b.Healthy, "/readyz": b.Ready} {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, _ *http.Request) {
			if !ok() {
				http.Error(w, "no", http.StatusServiceUnavailable)
				return
			}
			_, _ = io.WriteString(w, "ok\n")
		})
	}
	return mux
}

// Routes returns everything. It is for the Unix socket, whose file mode is the
// login. What is not about this box itself goes to the active one.
func (b *Box) Routes() http.Handler {
	mux, shared := b.own(), b.shared()
	formed := time.Now().Add(formingTime)
	mux.HandleFunc("/v1/", func(w http.ResponseWriter, r *http.Request) { b.dispatch(w, r, shared, formed) })
	return mux
}

// own returns what each member answers for itself.
func (b *Box) own() *router {
	mux := b.probes()
	route(mux, "GET /v1/openapi", func(*http.Request, None) (json.RawMessage, error) { return json.Marshal(Describe()) })
	route(mux, "GET /v1/status", func(*http.Request, None) (Status, error) { return b.Status(), nil })
	route(mux, "POST /v1/config/reload", func(r *http.Request, _ None) (Reloaded, error) { return b.Reload(r.Context()) })
	route(mux, "GET /v1/ha", func(*http.Request, None) (ha.Status, error) { return b.Node.Status(), nil })
	b.act(mux, "POST /v1/ha/takeover", "takeover", func(r *http.Request) error { return b.Node.Takeover(r.Context()) })
	b.act(mux, "PUT /v1/ha/drained", "drain", func(r *http.Request) error { return b.Node.Drain(r.Context(), true) })
	b.act(mux, "DELETE /v1/ha/drained", "undrain", func(r *http.Request) error { return b.Node.Drain(r.Context(), false) })
	b.act(mux, "POST /v1/ha/replace/{member}", "replace", func(r *http.Request) error { return b.Node.Replace(r.PathValue("member")) })
	return mux
}

// actorHeader says who is behind a request that one member passes to another.
const actorHeader = "Trunkgate-Actor"

// Members returns what the other members may ask of this one over the cluster link.
func (b *Box) Members() http.Handler {
	mux, shared := http.NewServeMux(), b.shared()
	offer(mux, b.Audit)
	offer(mux, b.Records)
	offer(mux, b.History)
	mux.HandleFunc("/v1/", func(w http.ResponseWriter, r *http.Request) {
		actor, _ := url.QueryUnescape(r.Header.Get(actorHeader))
		shared.ServeHTTP(w, r.WithContext(audit.As(r.Context(), actor)))
	})
	return mux
}

// shared returns what the active box answers if there is one.
func (b *Box) shared() *router {
	mux := &router{}
	b.journalRoutes(mux)
	b.monitorRoutes(mux)
	b.accountRoutes(mux)
	b.act(mux, "POST /v1/ha/switchover", "switchover", func(r *http.Request) error { return b.Node.Switchover(r.Context()) })
	mux.HandleFunc("/v1/", func(w http.ResponseWriter, r *http.Request) {
		if routes := b.Active(); routes != nil {
			routes.ServeHTTP(w, r)
		} else {
			reply(w, http.StatusServiceUnavailable, Problem{Message: "no box is active, or it cannot be reached from here; see `ha status`"})
		}
	})
	return mux
}

// dispatch sends a request to whichever box is active. If none is, this one answers as best it can.
func (b *Box) dispatch(w http.ResponseWriter, r *http.Request, local http.Handler, formed time.Time) {
	deadline := time.Now().Add(takeoverTime)
	if r.Method != http.MethodGet && formed.After(deadline) {
		deadline = formed
	}
	for ; b.Active() == nil && time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		conn, err := b.Node.DialActive(r.Context())
		if err != nil {
			continue
		}
		defer func() { _ = conn.Close() }()
		if r.Method+" "+r.URL.Path == restoreRoute {
			allowRestoreTime(w)
		}
		proxy := httputil.ReverseProxy{
			Rewrite: func(r *httputil.ProxyRequest) {
				r.SetURL(&url.URL{Scheme: "http", Host: "active"})
				r.Out.Header = http.Header{actorHeader: {url.QueryEscape(audit.Actor(r.In.Context()))}}
			},
			Transport: over(conn),
			ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
				reply(w, http.StatusServiceUnavailable, Problem{Message: "no answer from the active box, so a change may or may not be stored: " + err.Error()})
			},
		}
		proxy.ServeHTTP(w, r)
		return
	}
	local.ServeHTTP(w, r)
}

// over makes one request on a connection that is open already.
func over(conn net.Conn) http.RoundTripper {
	return &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil }}
}

func (b *Box) act(mux *router, pattern, name string, do func(*http.Request) error) {
	route(mux, pattern, func(r *http.Request, _ None) (ha.Status, error) {
		if err := do(r); err != nil {
			return ha.Status{}, err
		}
		// It is done, and a failed disk may be the very reason, so it is not undone for want of a record.
		b.Audit.Add(audit.Entry{Time: time.Now(), Action: "ha_" + name, By: audit.Actor(r.Context()), Target: cmp.Or(r.PathValue("member"), b.Node.Status().Node), Outcome: "done"})
		return b.Node.Status(), nil
	})
}
