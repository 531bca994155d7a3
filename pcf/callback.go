package pcf

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"reflect"
	"strings"
	"time"

	"trunkgate/internal/lobby"
)

const maxCallbackConnections = 256

// A callback is an EventsNotification or a TerminationInfo.
type callback struct {
	notification
	Session string `json:"resUri"`
	Cause   string `json:"termCause"`

	terminates bool
}

// readCallback reports false for a body that is neither. The operation is the last part of the path, or empty:
// free5GC posts both kinds to the notifUri itself, and Open5GS terminates without a body.
func readCallback(operation string, body []byte) (c callback, ok bool) {
	if len(bytes.TrimSpace(body)) == 0 {
		return callback{terminates: true}, operation == "terminate"
	}
	if json.Unmarshal(body, &c) != nil {
		return c, false
	}
	notifies := len(c.Events) > 0
	c.terminates = (c.Session != "" || c.Cause != "") && operation != "notify"
	switch operation {
	case "notify":
		return c, notifies
	case "terminate":
		return c, c.terminates
	}
	return c, operation == "" && (notifies || c.terminates)
}

// uri is that of the session which the callback is about, or empty if it does not say.
func (c callback) uri() string {
	if c.terminates {
		return c.Session
	}
	return strings.TrimSuffix(c.Subscription, "/events-subscription")
}

func (a *Adapter) secure() bool { return len(a.config.TLS.Certificates) > 0 }

func (a *Adapter) listen() error {
	listener, err := a.config.Listen("tcp", a.config.CallbackListen.String())
	if err != nil {
		return fmt.Errorf("pcf.callback_listen: %w", err)
	}
	a.listening = netip.MustParseAddrPort(listener.Addr().String())
	listener = &lobby.Listener{Listener: listener, Size: maxCallbackConnections, Dropped: a.callbacksRefused}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /n5/{token}", a.serve)
	mux.HandleFunc("POST /n5/{token}/{operation...}", a.serve)
	a.server = &http.Server{
		Handler: mux, Protocols: new(http.Protocols), ErrorLog: slog.NewLogLogger(a.config.Log.Handler(), slog.LevelDebug),
		MaxHeaderBytes: 16 << 10, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute,
	}
	a.server.Protocols.SetHTTP1(true)
	a.server.Protocols.SetHTTP2(true)
	a.server.Protocols.SetUnencryptedHTTP2(true)
	if a.secure() {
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

func (a *Adapter) serve(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	c, readable := readCallback(r.PathValue("operation"), body)
	status, cause := http.StatusServiceUnavailable, "NF_CONGESTION"
	a.loop.Do(func() {
		switch s := a.byToken[r.PathValue("token")]; {
		case s == nil:
			status, cause = http.StatusNotFound, "RESOURCE_CONTEXT_NOT_FOUND"
		case err != nil || !readable:
			status, cause = http.StatusBadRequest, "MANDATORY_IE_MISSING"
		case !s.creating:
			a.handle(s, c)
			a.changed(s)
			status = http.StatusNoContent
		case len(s.overtaking) < maxStrays: // only the answer to the creation can tell which session it is about
			s.overtaking = append(s.overtaking, c)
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

func (a *Adapter) handle(s *session, c callback) {
	uri := c.uri()
	inUse := s.URI != "" && (uri == "" || idOf(uri) == idOf(s.URI))
	switch {
	case inUse && c.terminates:
		a.terminate(s, c.Cause)
	case inUse:
		s.note(&c.notification)
		if s.fault() != "" || reflect.DeepEqual(s.Has, s.wants) { // good news does not excuse a failed PATCH
			a.judge(s, s.fault())
		}
	case s.Doubtful && a.plausible(uri): // it reveals a session whose creation got no answer
		s.name(uri)
		s.wake()
		a.stray(s, uri)
	}
}

// plausible reports whether a URI is where the PCF's sessions are. No other is deleted on a callback's word.
func (a *Adapter) plausible(uri string) bool {
	return len(uri) <= maxURI && a.origins[originOf(uri)] && strings.Contains(uri, "/app-sessions/")
}

// terminate deletes the session, as the PCF expects, and asks for another later if it is still wanted.
func (a *Adapter) terminate(s *session, cause string) {
	a.terminated.Inc()
	s.wake()
	s.retire()
	switch {
	case s.wants == nil:
	case cause == "":
		a.judge(s, "the network has ended it")
	default:
		a.judge(s, fmt.Sprintf("the network has ended it with %.80q", cause))
	}
}
