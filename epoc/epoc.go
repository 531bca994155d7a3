// Package epoc is the adapter for the PU interface (YJ/T 43.2 clause 9): it
// plays the ePoC Server toward terminals.
package epoc

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"syscall"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

// Settings is the epoc section of the configuration.
type Settings struct {
	Listen      netip.AddrPort `yaml:"listen"` // UDP and TCP
	TLSListen   netip.AddrPort `yaml:"tls_listen"`
	Certificate string         `yaml:"certificate"`
	Key         string         `yaml:"key"`
	// Advertise is the address that terminals reach, if it is not the one listened on.
	Advertise netip.Addr `yaml:"advertise"`

	Realm         string        `yaml:"realm"`
	NonceLifetime time.Duration `yaml:"nonce_lifetime"`
	MaxExpires    time.Duration `yaml:"max_expires"`
	Heartbeat     time.Duration `yaml:"heartbeat"` // LifeTime
	T1            time.Duration `yaml:"t1"`
	// AlwaysLatch treats every terminal as behind NAT, even one that shows no sign of it.
	AlwaysLatch bool `yaml:"always_latch"`
}

// Config is what the adapter is built from.
type Config struct {
	Settings
	// MediaLocal is where media sockets are bound, and MediaPublic what terminals are told.
	MediaLocal, MediaPublic netip.Addr
	TLS                     *tls.Config // needed with TLSListen

	Gateway  *gateway.Gateway
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
}

// Adapter is the terminals' side of the gateway. Its methods run on the
// control loop unless they say otherwise.
type Adapter struct {
	config  Config
	gw      *gateway.Gateway
	stack   *sipstack.Stack
	digests *digests

	// local and secure are the addresses given to terminals.
	local, secure netip.AddrPort

	unregistered, badPasswords, badFloor *counter.Counter
}

// Start opens the sockets.
func Start(config Config) (*Adapter, error) {
	a := &Adapter{
		config: config, gw: config.Gateway, digests: newDigests(config.NonceLifetime),
		unregistered: config.Counters.Counter("epoc_refused_unregistered"),
		badPasswords: config.Counters.Counter("epoc_digest_failures"),
		badFloor:     config.Counters.Counter("epoc_dropped_bad_floor"),
	}
	udp, tcp, err := listen(config.Listen)
	if err != nil {
		return nil, fmt.Errorf("epoc.listen: %w", err)
	}
	var secure net.Listener
	if config.TLSListen.IsValid() {
		if secure, err = tls.Listen("tcp", config.TLSListen.String(), config.TLS); err != nil {
			return nil, errors.Join(fmt.Errorf("epoc.tls_listen: %w", err), udp.Close(), tcp.Close())
		}
		a.secure = a.public(secure.Addr())
	}
	a.local = a.public(tcp.Addr())
	dialect := &sipstack.Dialect{T1: config.T1}
	a.stack = sipstack.New(sipstack.Config{
		Name: "epoc", Loop: config.Loop, Log: config.Log, Counters: config.Counters,
		Via: func(transport string) (string, int) {
			return a.addressFor(transport).Addr().String(), int(a.addressFor(transport).Port())
		},
		Dialect: func(netip.AddrPort) *sipstack.Dialect { return dialect },
		Request: a.request,
		Wanted:  func(f sipstack.Flow) bool { return len(a.gw.RegisteredAt(f.Transport, f.Remote)) > 0 },
		Closed:  a.connectionClosed,
	})
	a.gw.SetAccess(a)
	a.stack.ServeUDP(udp)
	if a.stack.ServeStream(tcp, sipstack.TCP); secure != nil {
		a.stack.ServeStream(secure, sipstack.TLS)
	}
	return a, nil
}

// listen opens UDP and TCP on one port. With port 0 it looks for one that is free for both.
func listen(address netip.AddrPort) (*net.UDPConn, net.Listener, error) {
	for tries := 0; ; tries++ {
		udp, err := sipstack.ListenUDP(address)
		if err != nil {
			return nil, nil, err
		}
		tcp, err := net.Listen("tcp", udp.LocalAddr().String())
		if err == nil {
			return udp, tcp, nil
		}
		if _ = udp.Close(); address.Port() != 0 || tries == 20 || !errors.Is(err, syscall.EADDRINUSE) {
			return nil, nil, err
		}
	}
}

func (a *Adapter) public(bound net.Addr) netip.AddrPort {
	address := netip.MustParseAddrPort(bound.String())
	switch {
	case a.config.Advertise.IsValid():
		return netip.AddrPortFrom(a.config.Advertise, address.Port())
	case address.Addr().IsUnspecified():
		return netip.AddrPortFrom(a.config.MediaPublic, address.Port())
	}
	return address
}

func (a *Adapter) addressFor(transport string) netip.AddrPort {
	if transport == sipstack.TLS {
		return a.secure
	}
	return a.local
}

// Addresses returns where terminals reach the adapter, by configuration key.
func (a *Adapter) Addresses() map[string]netip.AddrPort {
	addresses := map[string]netip.AddrPort{"listen": a.local, "tls_listen": a.secure}
	maps.DeleteFunc(addresses, func(_ string, address netip.AddrPort) bool { return !address.IsValid() })
	return addresses
}

// Stack returns the adapter's signalling, for shutting it down and counting it.
func (a *Adapter) Stack() *sipstack.Stack { return a.stack }

// connectionClosed ends what a connection carried: behind NAT there is no other way back.
func (a *Adapter) connectionClosed(f sipstack.Flow) {
	for _, mdn := range a.gw.RegisteredAt(f.Transport, f.Remote) {
		a.gw.Deregister(mdn, gateway.Ending{Cause: gateway.CauseNetwork, Side: gateway.SideTerminal})
	}
}
