package sim

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
)

const sessionsPath = "/npcf-policyauthorization/v1/app-sessions"

// A PCF is a 5G core's policy function, over HTTP/2 only. It grants everything unless told otherwise.
type PCF struct {
	URL string

	server *http.Server
	client *http.Client

	mu        sync.Mutex
	behaviour PCFBehaviour
	sessions  map[string]*PCFSession
	requests  []PCFRequest
	last      int
}

// PCFBehaviour is how a PCF answers.
type PCFBehaviour struct {
	// Intercept, if set, reports whether it has answered a request itself.
	Intercept func(http.ResponseWriter, PCFRequest) bool
	// Answering, if set, runs between doing what was asked and saying so.
	Answering func(PCFRequest)
	// Features is the suppFeat of its answers. With Bare, it reads a PATCH without ascReqData, and ignores one with it.
	Features string
	Bare     bool
}

// A PCFRequest is one that the gateway has sent.
type PCFRequest struct {
	Method, Path string
	Header       http.Header
	Body         []byte
}

// A PCFSession is an application session.
type PCFSession struct {
	URI      string `json:"-"`
	UE       string `json:"ueIpv4"`
	Callback string `json:"notifUri"`
	Priority string `json:"resPrio"`
	// Created is the body that made it.
	Created string `json:"-"`
}

// NewPCF starts one, in clear unless it is given a certificate. Close it.
func NewPCF(host netip.Addr, secure *tls.Config) (*PCF, error) {
	if !host.IsValid() {
		host = loopback
	}
	listener, err := net.Listen("tcp", netip.AddrPortFrom(host, 0).String())
	if err != nil {
		return nil, err
	}
	protocols := new(http.Protocols)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	p := &PCF{URL: "http://" + listener.Addr().String(), sessions: map[string]*PCFSession{}}
	if secure != nil {
		served := secure.Clone()
		served.NextProtos = []string{"h2"}
		p.URL, listener = "https://"+listener.Addr().String(), tls.NewListener(listener, served)
	}
	p.client = &http.Client{Transport: &http.Transport{Protocols: protocols, TLSClientConfig: secure, DisableKeepAlives: true}, Timeout: 5 * time.Second}
	p.server = &http.Server{Handler: p, Protocols: protocols, ReadHeaderTimeout: 5 * time.Second, ErrorLog: slog.NewLogLogger(slog.DiscardHandler, 0)}
	go func() { _ = p.server.Serve(listener) }() // returns only when closed
	return p, nil
}

// Close stops it.
func (p *PCF) Close() { _ = p.server.Close() }

// Behave sets how it answers from now on.
func (p *PCF) Behave(b PCFBehaviour) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.behaviour = b
}

func (p *PCF) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const most = 10_000
	body, _ := io.ReadAll(io.LimitReader(r.Body, 1<<20))
	request := PCFRequest{r.Method, r.URL.Path, r.Header, body}
	p.mu.Lock()
	b := p.behaviour
	p.requests = append(p.requests[max(len(p.requests)-most, 0):], request)
	p.mu.Unlock()
	if b.Intercept != nil && b.Intercept(w, request) {
		return
	}
	status, s := p.apply(request, b)
	if b.Answering != nil {
		b.Answering(request)
	}
	if status == http.StatusCreated {
		w.Header().Set("Location", s.URI)
	}
	switch w.WriteHeader(status); status {
	case http.StatusNotFound:
		_, _ = io.WriteString(w, `{"status":404,"cause":"APPLICATION_SESSION_CONTEXT_NOT_FOUND"}`)
	case http.StatusOK, http.StatusCreated:
		_, _ = fmt.Fprintf(w, `{"ascReqData":{"resPrio":%q},"ascRespData":{"suppFeat":%q}}`, s.Priority, b.Features)
	}
}

func (p *PCF) apply(r PCFRequest, b PCFBehaviour) (int, PCFSession) {
	p.mu.Lock()
	defer p.mu.Unlock()
	id := path.Base(strings.TrimSuffix(r.Path, "/delete"))
	s, status := p.sessions[id], http.StatusOK
	switch {
	case r.Method == http.MethodPost && r.Path == sessionsPath:
		p.last++
		s, status = &PCFSession{URI: fmt.Sprint(p.URL, sessionsPath, "/", p.last), Created: string(r.Body)}, http.StatusCreated
		p.sessions[fmt.Sprint(p.last)] = s
	case s == nil:
		return http.StatusNotFound, PCFSession{}
	case r.Method == http.MethodPost:
		delete(p.sessions, id)
		return http.StatusNoContent, *s
	case b.Bare:
		_ = json.Unmarshal(r.Body, s)
		return status, *s
	}
	_ = json.Unmarshal(r.Body, &struct {
		Data *PCFSession `json:"ascReqData"`
	}{s})
	return status, *s
}

// Requests returns all that it has had.
func (p *PCF) Requests() []PCFRequest {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.requests)
}

// Await waits until its sessions have exactly these priorities, and returns them in that order.
func (p *PCF) Await(ctx context.Context, priorities ...int) ([]PCFSession, error) {
	for {
		p.mu.Lock()
		left, all := maps.Clone(p.sessions), len(p.sessions)
		var found []PCFSession
		for _, priority := range priorities {
			for _, id := range slices.Sorted(maps.Keys(left)) {
				if left[id].Priority == fmt.Sprint("PRIO_", priority+1) {
					found = append(found, *left[id])
					delete(left, id)
					break
				}
			}
		}
		p.mu.Unlock()
		if len(found) == len(priorities) && len(left) == 0 {
			return found, nil
		}
		if err := sleep(ctx, 2*time.Millisecond); err != nil {
			return nil, fmt.Errorf("waiting for sessions of priorities %v, with %d of %d found: %w", priorities, len(found), all, err)
		}
	}
}

// Notify reports an event, and returns the status of the answer.
func (p *PCF) Notify(ctx context.Context, s PCFSession, event string) (int, error) {
	return p.call(ctx, s.Callback+"/notify", fmt.Sprintf(`{"evSubsUri":"%s/events-subscription","evNotifs":[{"event":%q}]}`, s.URI, event))
}

func (p *PCF) call(ctx context.Context, uri, body string) (int, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, uri, bytes.NewBufferString(body))
	if err != nil {
		return 0, err
	}
	req.Header.Set("Content-Type", "application/json")
	res, err := p.client.Do(req)
	if err != nil {
		return 0, err
	}
	return res.StatusCode, res.Body.Close()
}
