package rough

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"
)

var policyAddress = netip.MustParseAddrPort("192.0.2.40:7777")

const sessionsPath = "/npcf-policyauthorization/v1/app-sessions"

// How a PCF treats requests.
type policyMood string

const (
	policyWilling policyMood = "answers"
	policyFailing policyMood = "answers 503"
	policyMute    policyMood = "does what is asked, and its answers are lost"
)

// A policyFunction is a PCF. It runs on goroutines of its own, and so draws nothing from the seed.
type policyFunction struct {
	server *http.Server
	client *http.Client
	tasks  sync.WaitGroup

	mu       sync.Mutex
	mood     policyMood
	created  int
	sessions map[string]bool
}

func (w *world) newPolicyFunction() *policyFunction {
	p := &policyFunction{mood: policyWilling, sessions: map[string]bool{}}
	p.server = &http.Server{Handler: p, Protocols: new(http.Protocols), ErrorLog: log.New(io.Discard, "", 0)}
	p.server.Protocols.SetUnencryptedHTTP2(true)
	dial := func(_ context.Context, _, address string) (net.Conn, error) {
		return w.net.pipe(policyAddress, netip.MustParseAddrPort(address))
	}
	p.client = &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	listener := must(w.net.ListenTCP(policyAddress))
	p.tasks.Go(func() { _ = p.server.Serve(listener) }) // returns only when closed
	return p
}

func (p *policyFunction) close() {
	_ = p.server.Close() // connections in memory close without fail
	p.tasks.Wait()
}

func (p *policyFunction) setMood(mood policyMood) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mood = mood
}

func (p *policyFunction) bearers() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.sessions)
}

func (p *policyFunction) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.tasks.Add(1)
	defer p.tasks.Done()
	body, _ := io.ReadAll(r.Body) // one that is cut short is refused below
	p.mu.Lock()
	mood, status := p.mood, http.StatusServiceUnavailable
	if mood != policyFailing {
		status = p.apply(w.Header(), r, body)
	}
	p.mu.Unlock()
	time.Sleep(5*time.Millisecond + 3)
	if mood == policyMute {
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(status)
}

func (p *policyFunction) apply(answer http.Header, r *http.Request, body []byte) (status int) {
	path, deleting := strings.CutSuffix(r.URL.Path, "/delete")
	switch {
	case path == sessionsPath:
		return p.create(answer, body)
	case !p.sessions[path]:
		return http.StatusNotFound
	case deleting:
		delete(p.sessions, path)
	}
	return http.StatusNoContent
}

func (p *policyFunction) create(answer http.Header, body []byte) (status int) {
	var request struct {
		Data struct {
			Callback string `json:"notifUri"`
		} `json:"ascReqData"`
	}
	if json.Unmarshal(body, &request) != nil {
		return http.StatusBadRequest
	}
	p.created++
	path := fmt.Sprint(sessionsPath, "/", p.created)
	location := "http://" + policyAddress.String() + path
	p.sessions[path] = true
	answer.Set("Location", location)
	p.tasks.Go(func() { p.reportSuccess(request.Data.Callback, location) })
	return http.StatusCreated
}

// reportSuccess tries for as long as a takeover lasts. It is all that can show the gateway a session whose answer was lost.
func (p *policyFunction) reportSuccess(callback, location string) {
	event := fmt.Sprintf(`{"evSubsUri":"%s/events-subscription","evNotifs":[{"event":"SUCCESSFUL_RESOURCES_ALLOCATION"}]}`, location)
	for range 5 {
		time.Sleep(200*time.Millisecond + 7)
		answer, err := p.client.Post(callback+"/notify", "application/json", strings.NewReader(event))
		if err != nil {
			continue
		}
		_ = answer.Body.Close() // it has been heard
		if answer.StatusCode != http.StatusServiceUnavailable {
			return
		}
	}
}
