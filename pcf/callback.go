package pcf

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"trunkgate/internal/lobby"
)

const (
	maxCallbackConnections = 256

	allocated     = "SUCCESSFUL_RESOURCES_ALLOCATION"
	notAllocated  = "FAILED_RESOURCES_ALLOCATION"
	qualityNotice = "QOS_NOTIF"
)

// A callback is an EventsNotification or a TerminationInfo.
type callback struct {
	Subscription string  `json:"evSubsUri"`
	Events       []event `json:"evNotifs"`
	Quality      []struct {
		Type string `json:"notifType"`
	} `json:"qncReports"`

	Session string `json:"resUri"`
	Cause   string `json:"termCause"`
}

func (a *Adapter) secure() bool { return len(a.config.TLS.Certificates) > 0 }

func (a *Adapter) listen() error {
	listener, err := a.config.Listen("tcp", a.config.CallbackListen.String())
	if err != nil {
		return fmt.Errorf("pcf.callback_listen: %w", err)
	}
	a.listening, listener = netip.MustParseAddrPort(listener.Addr().String()), &lobby.Listener{Listener: listener, Size: maxCallbackConnections, Dropped: a.config.Counters.Counter("pcf_callbacks_refused")}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /n5/{token}/notify", a.serve(func(c callback) bool { return c.Subscription != "" && len(c.Events) > 0 }, a.notified))
	mux.HandleFunc("POST /n5/{token}/terminate", a.serve(func(c callback) bool { return c.Session != "" && c.Cause != "" }, a.terminate))
	a.server = &http.Server{
		Handler: mux, Protocols: new(http.Protocols), ErrorLog: slog.NewLogLogger(a.config.Log.Handler(), slog.LevelDebug),
		MaxHeaderBytes: 16 << 10, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute,
	}
	a.server.Protocols.SetHTTP1(true)
	a.server.Protocols.SetHTTP2(true)
	if a.server.Protocols.SetUnencryptedHTTP2(true); a.secure() {
		secure := a.config.TLS.Clone()
		secure.NextProtos = []string{"h2", "http/1.1"}
		listener = tls.NewListener(listener, lobby.Paced(secure))
	}
	a.running.Go(func() { _ = a.server.Serve(listener) }) // returns only when closed
	return nil
}

// callbackURI holds a secret that only the PCF is told.
func (a *Adapter) callbackURI(s *session) string {
	own := "http://" + a.listening.String()
	if a.secure() {
		own = "https://" + a.listening.String()
	}
	return strings.TrimSuffix(cmp.Or(a.config.CallbackURL, own), "/") + "/n5/" + s.Token
}

func (a *Adapter) serve(complete func(callback) bool, handle func(*session, callback)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var c callback
		readable := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody)).Decode(&c) == nil && complete(c)
		status, cause := http.StatusServiceUnavailable, "NF_CONGESTION"
		a.loop.Do(func() {
			switch s := a.byToken[r.PathValue("token")]; {
			case s == nil:
				status, cause = http.StatusNotFound, "RESOURCE_CONTEXT_NOT_FOUND"
			case !readable:
				status, cause = http.StatusBadRequest, "MANDATORY_IE_MISSING"
			default:
				handle(s, c)
				a.tidy(s)
				a.schedule(s.UE)
				status = http.StatusNoContent
			}
		})
		if status == http.StatusNoContent {
			w.WriteHeader(status)
			return
		}
		a.callbacksRefused.Inc()
		w.Header().Set("Content-Type", "application/problem+json")
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, `{"status":%d,"cause":%q}`, status, cause) // the client has gone
	}
}

// concerns reports whether a callback is about the session in use. One about
// another reveals a double, if there can be one and it is where the PCF's sessions are.
func (a *Adapter) concerns(s *session, uri string) bool {
	id := func(uri string) string { return uri[strings.LastIndexByte(uri, '/')+1:] }
	switch {
	case s.URI != "" && id(uri) == id(s.URI): // PCFs differ in how they spell themselves
		return true
	case !s.Doubtful || !a.origins[originOf(uri)] || !strings.Contains(uri, "/app-sessions/") || len(uri) > maxURI:
	case s.busy && len(s.revealed) < maxStrays:
		s.revealed = append(s.revealed, uri)
	case !s.busy:
		s.waiting.Stop()
		s.waiting = nil
		s.stray(uri)
	}
	return false
}

func (a *Adapter) notified(s *session, c callback) {
	uri := strings.TrimSuffix(c.Subscription, "/events-subscription")
	if !a.concerns(s, uri) && (s.URI != "" || !s.busy) || s.wants == nil {
		return
	}
	for _, e := range c.Events {
		switch e.Event {
		case allocated:
			s.degraded = ""
		case notAllocated:
			s.degraded = "the network could not set it up"
		}
	}
	for _, report := range c.Quality {
		s.degraded = map[string]string{"NOT_GUARANTEED": "the network can no longer guarantee it"}[report.Type]
	}
	a.judge(s, s.degraded)
}

// terminate deletes the session, as the PCF expects, and asks for another later if it is still wanted.
func (a *Adapter) terminate(s *session, c callback) {
	if !a.concerns(s, c.Session) {
		return
	}
	a.terminated.Inc()
	s.waiting.Stop()
	if s.Strays, s.URI, s.Has, s.waiting, s.degraded = append(s.Strays, s.URI), "", nil, nil, ""; s.wants != nil {
		a.judge(s, fmt.Sprintf("the network has ended it with %.80q", c.Cause))
	}
}
