// Package epoc is the adapter for the PU interface (YJ/T 43.2 clause 9): it
// plays the ePoC Server toward terminals.
package epoc

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/lobby"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/sockets"
	"trunkgate/internal/tap"
)

// Settings is the epoc section of the configuration.
type Settings struct {
	Listen         netip.AddrPort `yaml:"listen"` // UDP and TCP
	TLSListen      netip.AddrPort `yaml:"tls_listen"`
	HTTPSListen    netip.AddrPort `yaml:"https_listen"`
	LocationListen netip.AddrPort `yaml:"location_listen"`
	Certificate    string         `yaml:"certificate"`
	Key            string         `yaml:"key"`
	// Advertise is the address that terminals reach, if it is not the one listened on.
	Advertise netip.Addr `yaml:"advertise"`

	Realm         string        `yaml:"realm"`
	NonceLifetime time.Duration `yaml:"nonce_lifetime"`
	MaxExpires    time.Duration `yaml:"max_expires"`
	Heartbeat     time.Duration `yaml:"heartbeat"` // LifeTime
	T1            time.Duration `yaml:"t1"`
	// AlwaysLatch treats every terminal as behind NAT, even one that shows no sign of it.
	AlwaysLatch bool `yaml:"always_latch"`
	// HTTPSDigest asks for a terminal's password before giving it its configuration.
	HTTPSDigest bool `yaml:"https_digest"`

	TextEncoding  string          `yaml:"text_encoding"`
	StatusTexts   []StatusText    `yaml:"status_texts"`
	LocationCycle time.Duration   `yaml:"location_cycle"`
	Trunks        []TrunkSettings `yaml:"trunks"`
	Proxies       []ProxySettings `yaml:"proxies"`
}

// Config is what the adapter is built from.
type Config struct {
	Settings
	// MediaLocal is where media sockets are bound, and MediaPublic what terminals are told.
	MediaLocal, MediaPublic netip.Addr
	TLS                     *tls.Config // needed with TLSListen or HTTPSListen

	Gateway  *gateway.Gateway
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
	Tap      *tap.Ring
	Gate     func() bool     // whether this box may still send
	Network  sockets.Network // the system's if nil
}

// Adapter is the terminals' side of the gateway. Its methods run on the
// control loop unless they say otherwise.
type Adapter struct {
	farewells map[string][]*farewell // by user

	config              Config
	gw                  *gateway.Gateway
	stack               *sipstack.Stack
	digests, webDigests *digests
	applicants          applicants
	trunkLinks          map[string]*trunkLink
	// addresses holds what terminals are told of each listener, by configuration key.
	addresses map[string]netip.AddrPort

	unregistered, badPasswords, badFloor, badReports, badProxies, crowded *counter.Counter
}

// Start opens the sockets. It must run on the loop. Even after an error, the
// adapter's Stack must be closed.
func Start(config Config) (*Adapter, error) {
	config.Network = sockets.OrSystem(config.Network)
	a := &Adapter{
		config: config, gw: config.Gateway, addresses: map[string]netip.AddrPort{},
		farewells:  map[string][]*farewell{},
		trunkLinks: map[string]*trunkLink{},
		badProxies: config.Counters.Counter("epoc_refused_proxy"),
		digests:    newDigests(config.NonceLifetime), webDigests: newDigests(config.NonceLifetime),
		unregistered: config.Counters.Counter("epoc_refused_unregistered"),
		badPasswords: config.Counters.Counter("epoc_digest_failures"),
		crowded:      config.Counters.Counter("epoc_dropped_connections"),
		badFloor:     config.Counters.Counter("epoc_dropped_bad_floor"),
		badReports:   config.Counters.Counter("epoc_dropped_location"),
	}
	dialect := &sipstack.Dialect{T1: config.T1}
	var proxies []netip.AddrPort
	for _, proxy := range config.Proxies {
		proxies = append(proxies, proxy.Address)
	}
	a.stack = sipstack.New(sipstack.Config{
		Name: "epoc", Loop: config.Loop, Log: config.Log, Counters: config.Counters, Gate: config.Gate, Tap: config.Tap,
		Network: config.Network,
		Via: func(f sipstack.Flow) (string, int) {
			return a.addressFor(f.Transport).Addr().String(), int(a.addressFor(f.Transport).Port())
		},
		Dialect:   func(netip.AddrPort) *sipstack.Dialect { return dialect },
		Proxies:   proxies,
		Supported: []string{"path"},
		Screen:    a.screen,
		Request:   a.request,
		Trusted:   func(from netip.AddrPort) bool { return a.trunkAt(from) != nil },
		Urgent:    func(req *sip.Request) bool { return traitsOf(extensionOf(req)).Emergency },
		Wanted: func(f sipstack.Flow) bool {
			return a.trunkAt(f.Remote) != nil || len(a.gw.RegisteredAt(f.Transport, f.Remote)) > 0
		},
		Closed: a.connectionClosed,
	})
	a.gw.SetAccess(a)
	for _, listener := range []struct {
		key  string
		open func() error
	}{{"listen", a.listenSIP}, {"tls_listen", a.listenTLS}, {"location_listen", a.listenReports}, {"https_listen", a.listenHTTPS}} {
		if err := listener.open(); err != nil {
			return a, fmt.Errorf("epoc.%s: %w", listener.key, err)
		}
	}
	a.superviseTrunks()
	return a, nil
}

func (a *Adapter) listenSIP() error {
	udp, tcp, err := sipstack.ListenBoth(a.config.Network, a.config.Listen)
	if err == nil {
		a.addresses["listen"] = a.public(tcp.Addr())
		a.stack.ServeUDP(udp)
		a.stack.ServeStream(a.lobby(tcp), sipstack.TCP)
	}
	return err
}

func (a *Adapter) listenTLS() error {
	if !a.config.TLSListen.IsValid() {
		return nil
	}
	listener, err := a.config.Network.ListenTCP(a.config.TLSListen)
	if err == nil {
		a.addresses["tls_listen"] = a.public(listener.Addr())
		a.stack.ServeStream(tls.NewListener(a.lobby(listener), lobby.Paced(a.config.TLS)), sipstack.TLS)
	}
	return err
}

// lobby holds a listener's connections until they have registered.
func (a *Adapter) lobby(listener net.Listener) net.Listener {
	const size = 4096
	configured := func(from netip.Addr) bool {
		isProxy := slices.ContainsFunc(a.config.Proxies, func(p ProxySettings) bool { return p.Address.Addr() == from })
		return isProxy || a.trunkAt(netip.AddrPortFrom(from, 0)) != nil
	}
	return &lobby.Listener{Listener: listener, Size: size, Dropped: a.crowded, Favoured: configured}
}

// Counted lets a registered terminal's messages go ahead of strangers', and tells the stack how to reach it.
func (a *Adapter) Counted(c gateway.Contact, users int) {
	a.stack.Know(flowTo(c), users)
	if users > 0 {
		a.stack.SetApproach(flowTo(c), sipstack.Approach{Local: c.Asked, Port: c.ListenPort})
	} else {
		a.stack.DropApproach(flowTo(c))
	}
}

func (a *Adapter) public(bound net.Addr) netip.AddrPort {
	address := sipstack.Reachable(bound, a.config.MediaPublic)
	if a.config.Advertise.IsValid() {
		return netip.AddrPortFrom(a.config.Advertise, address.Port())
	}
	return address
}

func (a *Adapter) addressFor(transport string) netip.AddrPort {
	if transport == sipstack.TLS {
		return a.addresses["tls_listen"]
	}
	return a.addresses["listen"]
}

// Addresses returns where terminals reach the adapter, by configuration key.
func (a *Adapter) Addresses() map[string]netip.AddrPort { return maps.Clone(a.addresses) }

// Stack returns the adapter's signalling, for shutting it down and counting it.
func (a *Adapter) Stack() *sipstack.Stack { return a.stack }

func (a *Adapter) connectionClosed(f sipstack.Flow) {
	a.trunkDisconnected(f)
	for _, mdn := range a.gw.RegisteredAt(f.Transport, f.Remote) {
		a.gw.Disconnected(mdn)
	}
}
