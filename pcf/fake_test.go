package pcf

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
)

const (
	pcfRoot     = "http://pcf.example:7777"
	sessionRoot = pcfRoot + "/npcf-policyauthorization/v1/app-sessions/"
)

// A dialect is the way in which a PCF departs from TS 29.514, as its source shows.
type dialect string

const (
	// standard reads a wrapped PATCH, and answers the repetition of a creation with 303.
	standard dialect = "standard"
	// free5GC reads a bare PATCH, fails on a null, and has one rule for a flow that two sessions ask for.
	free5GC dialect = "free5GC"
	// open5GS reads a wrapped PATCH, and refuses to show a session.
	open5GS dialect = "Open5GS"
)

var dialects = []dialect{standard, free5GC, open5GS}

// The fake has types of its own, so that it shares no spelling with the adapter.
type (
	fakeData struct {
		UeIpv4        string                    `json:"ueIpv4,omitempty"`
		NotifURI      string                    `json:"notifUri,omitempty"`
		ResPrio       string                    `json:"resPrio,omitempty"`
		EvSubsc       json.RawMessage           `json:"evSubsc,omitempty"`
		MedComponents map[string]*fakeComponent `json:"medComponents,omitempty"`
	}
	fakeComponent struct {
		ResPrio     string                                `json:"resPrio"`
		MedSubComps map[string]*struct{ FDescs []string } `json:"medSubComps"`
	}
	fakeBody struct {
		fakeData
		AscReqData *fakeData `json:"ascReqData"`
	}
)

type fakeSession struct {
	account fakeData
	rules   []string
}

type fakePCF struct {
	dialect dialect

	mu       sync.Mutex
	listener *listener
	server   *http.Server
	sessions map[int]*fakeSession
	rules    map[string]string // the priority of each downlink filter
	last     int
	requests []string
	callback string
	// mishaps each take the place of one answer, and may do the work by calling apply.
	mishaps []mishap
}

type mishap func(w http.ResponseWriter, r *http.Request, apply func() (answer func()))

// start makes it a PCF that remembers nothing.
func (p *fakePCF) start() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sessions, p.rules, p.last, p.listener = map[int]*fakeSession{}, map[string]string{}, 0, newListener()
	p.server = &http.Server{Handler: p, Protocols: new(http.Protocols), ErrorLog: slog.NewLogLogger(slog.DiscardHandler, 0)}
	p.server.Protocols.SetUnencryptedHTTP2(true)
	go func(server *http.Server, l net.Listener) { _ = server.Serve(l) }(p.server, p.listener)
}

func (p *fakePCF) stop() {
	_ = p.listener.Close()
	_ = p.server.Close()
}

func (p *fakePCF) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	p.mu.Lock()
	l := p.listener
	p.mu.Unlock()
	return l.dial(ctx)
}

func (p *fakePCF) suffer(mishaps ...mishap) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mishaps = mishaps
}

func (p *fakePCF) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	apply := func() func() {
		status, location, answer := p.apply(r, body)
		return func() {
			if location != 0 {
				w.Header().Set("Location", sessionRoot+strconv.Itoa(location))
			}
			w.WriteHeader(status)
			_, _ = io.WriteString(w, answer)
		}
	}
	p.mu.Lock()
	p.requests = append(p.requests, r.Method+" "+path.Base(r.URL.Path))
	next := mishap(func(http.ResponseWriter, *http.Request, func() func()) { apply()() })
	if len(p.mishaps) > 0 {
		next, p.mishaps = p.mishaps[0], p.mishaps[1:]
	}
	p.mu.Unlock()
	next(w, r, apply)
}

func (p *fakePCF) apply(r *http.Request, data []byte) (status, location int, answer string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var body fakeBody
	_ = json.Unmarshal(data, &body)
	id, _ := strconv.Atoi(path.Base(strings.TrimSuffix(r.URL.Path, "/delete")))
	switch s := p.sessions[id]; {
	case strings.HasSuffix(r.URL.Path, "/app-sessions"):
		return p.create(body.AscReqData)
	case s == nil:
		return http.StatusNotFound, 0, `{"title":"Not found"}`
	case r.Method == http.MethodPost:
		p.uninstall(s)
		delete(p.sessions, id)
		return http.StatusNoContent, 0, ""
	case r.Method == http.MethodGet && p.dialect == open5GS:
		return http.StatusForbidden, 0, `{"title":"Invalid HTTP method"}`
	case r.Method == http.MethodGet:
	case p.dialect == free5GC && strings.Contains(string(data), "null"):
		return http.StatusInternalServerError, 0, ""
	case p.dialect == free5GC:
		s.account.EvSubsc = body.EvSubsc
		if body.MedComponents != nil {
			if s.account.MedComponents != nil { // it removes the old rules only the first time
				p.uninstall(s)
				s.rules = p.install(body.fakeData)
			}
			p.install(body.fakeData)
			s.account.MedComponents = nil
		}
	case body.AscReqData == nil:
		return http.StatusBadRequest, 0, `{"title":"No AscUpdateData"}`
	default:
		p.uninstall(s)
		s.rules = p.install(*body.AscReqData)
		s.account.ResPrio, s.account.MedComponents = body.AscReqData.ResPrio, body.AscReqData.MedComponents
	}
	return http.StatusOK, 0, p.account(id)
}

func (p *fakePCF) create(data *fakeData) (status, location int, answer string) {
	p.callback = data.NotifURI
	for id, s := range p.sessions {
		if p.dialect == standard && s.account.NotifURI == data.NotifURI {
			return http.StatusSeeOther, id, ""
		}
	}
	p.last++
	p.sessions[p.last] = &fakeSession{*data, p.install(*data)}
	return http.StatusCreated, p.last, p.account(p.last)
}

func (p *fakePCF) install(data fakeData) (rules []string) {
	for _, c := range data.MedComponents {
		if c == nil {
			continue
		}
		for _, f := range c.MedSubComps {
			if f != nil {
				port := strings.Fields(f.FDescs[0])[5]
				p.rules[port] = c.ResPrio
				rules = append(rules, port)
			}
		}
	}
	return rules
}

func (p *fakePCF) uninstall(s *fakeSession) {
	for _, rule := range s.rules {
		delete(p.rules, rule)
	}
	for _, other := range p.sessions {
		if other != s && p.dialect != free5GC { // each session has rules of its own
			p.install(other.account)
		}
	}
}

func (p *fakePCF) account(id int) string {
	data, _ := json.Marshal(p.sessions[id].account)
	response := map[dialect]string{
		standard: `,"ascRespData":{"suppFeat":"8000300"}`, free5GC: `,"ascRespData":{"suppFeat":"00000000"}`,
	}
	return fmt.Sprintf(`{"ascReqData":%s%s}`, data, response[p.dialect])
}

// summary lists the sessions as "ID:last octet of the UE", with "!" after one that has lost its events.
func (p *fakePCF) summary() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	var list []string
	for _, id := range slices.Sorted(maps.Keys(p.sessions)) {
		account := p.sessions[id].account
		entry := fmt.Sprint(id, ":", strings.TrimPrefix(account.UeIpv4, "198.51.100."))
		if account.EvSubsc == nil {
			entry += "!"
		}
		list = append(list, entry)
	}
	return strings.Join(list, " ")
}

// installed lists the rules as "our port:priority".
func (p *fakePCF) installed() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.TrimSuffix(strings.TrimPrefix(fmt.Sprint(p.rules), "map["), "]")
}

func (p *fakePCF) log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.requests, ", ")
}

func (p *fakePCF) lastCallback() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.callback
}
