// Package pcf is the N5 interface (the low-altitude standard's 5.3.6 and 8.9):
// a client of a 5G core's Npcf_PolicyAuthorization (TS 29.514).
//
// The core says which bearers it wants, and the adapter brings the PCF's
// application sessions into line, behind the calls' backs. Each session is
// replicated from before it is asked for until its deletion is confirmed.
package pcf

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
)

// Settings is the pcf section of the configuration.
type Settings struct {
	URL            string         `yaml:"url"`
	CallbackListen netip.AddrPort `yaml:"callback_listen"`
	CallbackURL    string         `yaml:"callback_url"`
	UENetworks     []netip.Prefix `yaml:"ue_networks"`
	DNN            string         `yaml:"dnn"`
	SST            int            `yaml:"sst"`
	SD             string         `yaml:"sd"`

	Certificate string  `yaml:"certificate"`
	Key         string  `yaml:"key"`
	CA          string  `yaml:"ca"`
	OAuth2      *OAuth2 `yaml:"oauth2"`

	Timeout          time.Duration `yaml:"timeout"`
	Retry            time.Duration `yaml:"retry"`
	PatchForm        string        `yaml:"patch_form"`
	CommandMediaType string        `yaml:"command_media_type"`
	CommandKbps      int           `yaml:"command_kbps"`
	VideoKbps        int           `yaml:"video_kbps"`
}

// OAuth2 describes the client credentials grant of TS 29.510 5.4.
type OAuth2 struct {
	TokenURL         string `yaml:"token_url"`
	InstanceID       string `yaml:"nf_instance_id"`
	ClientID         string `yaml:"client_id"`
	ClientSecret     string `yaml:"client_secret"`
	ClientSecretFile string `yaml:"client_secret_file"`
}

// Config is what the adapter is built from.
type Config struct {
	Settings
	// TLS holds the authorities to trust, and our certificate if there is one.
	TLS *tls.Config

	Gateway  *gateway.Gateway
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
	Gate     func() bool // whether this box may still send

	// Dial and Listen take the place of the system's TCP, if they are set.
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
	Listen func(network, address string) (net.Listener, error)
}

// Adapter is the 5G core's side of the gateway. Its methods run on the control
// loop unless they say otherwise.
type Adapter struct {
	config    Config
	loop      *loop.Loop
	client    *client
	server    *http.Server
	listening netip.AddrPort
	link      string
	ctx       context.Context
	cancel    context.CancelFunc
	running   sync.WaitGroup

	byKey     map[string]*session // those that are wanted
	byToken   map[string]*session
	byURI     map[string]*session // by those in use and those to delete
	devices   map[netip.Addr]*device
	ready     []*device // have work, and wait for a turn
	unchecked []*device // have sessions to read, when no other work waits
	inFlight  int
	late      int                 // creations that have timed out and are still open
	pause     *loop.Timer         // while the PCF has asked us to hold off
	failing   map[*session]string // with what is wrong
	blamed    *session            // the one of those that the alarm names
	origins   map[string]bool     // where sessions have been seen to live
	// otherForm is set once the PCF has shown that it reads a PATCH in the form that we did not expect.
	otherForm bool

	// urgent holds the devices with an emergency. They go first, and do not wait for pause.
	urgent []*device

	crossed []crossing
	// calm runs after all sessions have been suspected, and suspectAgain notes a new reason meanwhile.
	calm         *loop.Timer
	suspectAgain bool

	created, patched, deleted, failures, terminated, lost, unaccounted, callbacksRefused *counter.Counter
}

// Start opens the callback listener. The PCF is asked nothing until a bearer is wanted.
func Start(config Config) (*Adapter, error) {
	if config.Dial == nil {
		config.Dial = new(net.Dialer).DialContext
	}
	if config.Listen == nil {
		config.Listen = net.Listen
	}
	if config.TLS == nil {
		config.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	count := config.Counters.Counter
	a := &Adapter{
		config: config, loop: config.Loop, origins: map[string]bool{originOf(config.URL): true},
		byKey: map[string]*session{}, byToken: map[string]*session{}, byURI: map[string]*session{},
		devices: map[netip.Addr]*device{}, failing: map[*session]string{},

		created: count("bearers_created"), patched: count("bearers_modified"), deleted: count("bearers_deleted"),
		failures: count("bearer_failures"), terminated: count("bearers_terminated"), lost: count("bearers_lost"),
		unaccounted: count("bearers_unaccounted"), callbacksRefused: count("pcf_callbacks_refused"),
	}
	a.client = newClient(config, func() { a.loop.PostUrgent(a.suspectAllSoon) })
	if err := a.listen(); err != nil {
		return nil, err
	}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	config.Gateway.SetBearers(a)
	a.running.Go(a.watch)
	return a, nil
}

// Close gives up what is under way. Call it off the loop, after that has stopped.
func (a *Adapter) Close() {
	a.cancel()
	_ = a.server.Close()
	a.running.Wait()
	a.client.close()
}

// Address is where callbacks are served. Any goroutine may call it.
func (a *Adapter) Address() netip.AddrPort { return a.listening }

// Covers is part of gateway.Bearers.
func (a *Adapter) Covers(address netip.Addr) bool {
	return slices.ContainsFunc(a.config.UENetworks, func(n netip.Prefix) bool { return n.Contains(plain(address)) })
}

// Sessions counts those that the PCF has, or may have.
func (a *Adapter) Sessions() int { return len(a.byToken) }

// Settled reports whether nothing is under way or waiting for its turn.
func (a *Adapter) Settled() bool { return a.inFlight == 0 && len(a.ready)+len(a.urgent) == 0 }

// State is part of gateway.Bearers.
func (a *Adapter) State(key string) string {
	switch s := a.byKey[key]; {
	case s == nil:
		return "none"
	case a.failing[s] != "":
		return "failed"
	case s.URI == "":
		return "pending"
	}
	return "granted"
}

const failedAlarm = "bearer_failed"

// judge notes what is wrong with a session, or that nothing is. One alarm stands for them all.
func (a *Adapter) judge(s *session, fault string) {
	if fault != "" {
		fault = strings.ReplaceAll(fault, s.Token, "…") // the PCF may quote the callback URI
		a.failures.Inc()
		if a.failing[s] == "" {
			a.config.Log.Warn("bearer failed", "for", s.Key, "ue", s.UE, "fault", fault)
		}
		a.failing[s] = fault
	} else {
		delete(a.failing, s)
	}
	if a.blamed != s && a.blamed != nil {
		return
	}
	a.config.Gateway.Clear(failedAlarm, "pcf")
	if fault == "" {
		s = nil
		for other := range a.failing { // any one will do, and its choice changes only the text
			s = other
			break
		}
	}
	a.blamed = s
	if s != nil {
		text := "calls and links go on without their 5G bearers, such as that of " + s.UE.String() + ": " + a.failing[s]
		a.config.Gateway.Raise(gateway.Alarm{Kind: failedAlarm, Source: "pcf", Severity: "major", Text: text})
	}
}
