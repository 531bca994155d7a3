// Package a2 is the adapter for the A2 interface (the low-altitude standard's
// 5.3.2 and 6.1.3). It moves packets between each aircraft's GRE-in-UDP tunnel
// and a TUN device, from where the kernel routes them to the airspace platforms.
//
// Packets never meet the control loop. Each link has its own socket, reader and
// allowance, so a flood on one costs the others nothing but processor time.
package a2

import (
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/rate"
)

// queues spreads the platforms' flows, so that one flood fills only its own share.
const queues = 4

// Settings is the a2 section of the configuration.
type Settings struct {
	Device    string        `yaml:"device"`
	Namespace string        `yaml:"namespace"`
	MTU       int           `yaml:"mtu"`
	FirstPort int           `yaml:"first_port"`
	LastPort  int           `yaml:"last_port"`
	DSCP      int           `yaml:"dscp"`
	LinkKbps  int           `yaml:"link_kbps"`
	Quiet     time.Duration `yaml:"quiet"`
	Platforms []Platform    `yaml:"platforms"`
}

// A Platform is an airspace platform.
type Platform struct {
	ID       string         `yaml:"id"`
	Networks []netip.Prefix `yaml:"networks"`
}

// Config is what the adapter is built from.
type Config struct {
	Settings
	// Peers are addresses that the gateway must go on reaching, and so no aircraft's.
	Peers []netip.Addr

	Gateway  *gateway.Gateway
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
	Gate     func() bool // whether this box may still send
}

// Adapter is the platforms' side of the gateway.
type Adapter struct {
	config    Config
	device    atomic.Pointer[device] // which maintain replaces if it is deleted
	platforms map[string][]netip.Prefix
	allowance rate.Limit
	box       atomic.Pointer[ownAddresses]
	overIPv6  atomic.Bool // a link has run over it
	nextPort  int

	mu       sync.RWMutex
	tunnels  map[netip.Prefix]*tunnel
	lengths  map[int]int // how many of those have each length
	open     map[*tunnel]bool
	fleet    chan struct{}
	stopping chan struct{}
	running  sync.WaitGroup

	up, down, wrongSource, malformed, spoofed, forbidden, noLink, tooFast, sendFailed *counter.Counter
	socketFull, deviceFull, repairs                                                   *counter.Counter
}

// Start makes the device.
func Start(config Config) (*Adapter, error) {
	count := config.Counters.Counter
	a := &Adapter{
		config: config, platforms: map[string][]netip.Prefix{}, allowance: allowanceOf(config.LinkKbps),
		tunnels: map[netip.Prefix]*tunnel{}, lengths: map[int]int{}, open: map[*tunnel]bool{},
		fleet: make(chan struct{}, 1), stopping: make(chan struct{}),

		up: count("a2_packets_up"), down: count("a2_packets_down"), wrongSource: count("a2_dropped_wrong_source"),
		malformed: count("a2_dropped_malformed"), spoofed: count("a2_dropped_spoofed"), forbidden: count("a2_dropped_forbidden"),
		noLink: count("a2_dropped_no_link"), tooFast: count("a2_dropped_rate"), sendFailed: count("a2_send_failures"),
		socketFull: count("a2_dropped_socket_full"), deviceFull: count("a2_dropped_queue_full"),
		repairs: count("a2_repairs"),
	}
	for _, p := range config.Platforms {
		a.platforms[p.ID] = p.Networks
	}
	if err := a.openDevice(); err != nil {
		return nil, fmt.Errorf("a2.device: %w", err)
	}
	if err := a.readAddresses(); err != nil {
		a.device.Load().close()
		return nil, fmt.Errorf("a2: %w", err)
	}
	a.FleetChanged()
	a.running.Go(a.maintain)
	config.Gateway.SetTunnels(a, config.Quiet)
	return a, nil
}

// Close removes the device and every tunnel. Call it off the loop, after that has stopped.
func (a *Adapter) Close() {
	close(a.stopping)
	for _, t := range a.openTunnels() {
		t.Close()
	}
	a.running.Wait()
}

// Platforms is part of gateway.Tunnels.
func (a *Adapter) Platforms() map[string][]netip.Prefix { return a.platforms }
