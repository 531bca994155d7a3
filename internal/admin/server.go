package admin

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
	"trunkgate/internal/loop"
)

const (
	maxBody     = 1 << 20
	requestTime = 50 * time.Second // longer than a message can take
)

var errStopping = errors.New("the daemon is stopping")

// API serves the daemon's state.
type API struct {
	Gateway *gateway.Gateway
	Loop    *loop.Loop
	Audit   *audit.Log
	Status  func() Status
	Ready   func() bool
}

// Probes returns the routes that need no login.
func (a *API) Probes() *http.ServeMux {
	mux := http.NewServeMux()
	probe := func(path string, ok func() bool) {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, _ *http.Request) {
			if !ok() {
				http.Error(w, "no", http.StatusServiceUnavailable)
				return
			}
			_, _ = io.WriteString(w, "ok\n")
		})
	}
	probe("/healthz", func() bool { return a.Loop.Do(func() {}) })
	probe("/readyz", a.Ready)
	return mux
}

// Routes returns everything. It is for the Unix socket, whose file mode is the login.
func (a *API) Routes() *http.ServeMux {
	mux := a.Probes()
	route(mux, "GET /v1/status", func(*http.Request, None) (Status, error) { return a.Status(), nil })
	route(mux, "GET /v1/alarms", func(*http.Request, None) ([]gateway.Alarm, error) { return onLoop(a, a.Gateway.Alarms) })
	a.userRoutes(mux)
	a.groupRoutes(mux)
	a.liveRoutes(mux)
	a.terminalRoutes(mux)
	return mux
}

func onLoop[T any](a *API, f func() T) (result T, err error) {
	if !a.Loop.Do(func() { result = f() }) {
		err = errStopping
	}
	return result, err
}

func route[In, Out any](mux *http.ServeMux, pattern string, handle func(*http.Request, In) (Out, error)) {
	mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		var in In
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&in); err != nil && !errors.Is(err, io.EOF) {
			reply(w, http.StatusBadRequest, Problem{Message: "request body: " + err.Error()})
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), requestTime)
		defer cancel()
		out, err := handle(r.WithContext(ctx), in)
		switch refusal, refused := errors.AsType[*gateway.Refusal](err); {
		case err == nil:
			reply(w, http.StatusOK, out)
		case !refused:
			reply(w, http.StatusServiceUnavailable, Problem{Message: err.Error()})
		case refusal.Missing:
			reply(w, http.StatusNotFound, Problem{refusal.Error(), refusal.Field})
		case refusal.Clash:
			reply(w, http.StatusConflict, Problem{refusal.Error(), refusal.Field})
		default:
			reply(w, http.StatusBadRequest, Problem{refusal.Error(), refusal.Field})
		}
	})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}
