// Package pdt is the adapter for the PT interface (YJ/T 43.2 clause 10): the
// link to ePDT switches, called cores here. Each core is a gateway.Home.
//
// What it puts on the wire is partly provisional; see package profile.
package pdt

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/ptrequest"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/sockets"
	"trunkgate/internal/tap"
	"trunkgate/pdt/numbering"
)

// Settings is the pdt section of the configuration.
type Settings struct {
	Listen    netip.AddrPort `yaml:"listen"`
	Node      string         `yaml:"node"`
	Heartbeat time.Duration  `yaml:"heartbeat"`
	// LocationListen is where cores push their radios' positions (YJ/T 43.2 annex E), if anywhere.
	LocationListen netip.AddrPort `yaml:"location_listen"`
	// MediaAddress replaces media.address where the cores are on another network.
	MediaAddress netip.Addr     `yaml:"media_address"`
	Cores        []CoreSettings `yaml:"cores"`
}

// CoreSettings describes one eSCC.
type CoreSettings struct {
	Name    string         `yaml:"name"`
	Address netip.AddrPort `yaml:"address"`
	Areas   []int          `yaml:"areas"`
	// LocationAddress is where its users' positions are pushed, if anywhere.
	LocationAddress netip.AddrPort `yaml:"location_address"`
	// MediaSources are addresses besides its own from which it may send voice.
	MediaSources []netip.Addr  `yaml:"media_sources"`
	AlwaysLatch  bool          `yaml:"always_latch"`
	Codecs       []media.Codec `yaml:"codecs"`
	LongForm     bool          `yaml:"long_form"`
	// AllowUnauthenticated believes a core that accepts a terminal without a challenge.
	AllowUnauthenticated bool            `yaml:"allow_unauthenticated"`
	Profile              profile.Profile `yaml:"profile"`
}

// Config is what the adapter is built from.
type Config struct {
	Settings
	// MediaLocal is where media sockets are bound, and MediaPublic what cores are told.
	MediaLocal, MediaPublic netip.Addr

	Gateway  *gateway.Gateway
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
	Tap      *tap.Ring
	Gate     func() bool     // whether this box may still send
	Network  sockets.Network // the system's if nil
}

// Adapter is the PT side of the gateway. Its methods run on the control loop
// unless they say otherwise.
type Adapter struct {
	config    Config
	stack     *sipstack.Stack
	local     netip.AddrPort
	locations netip.AddrPort
	cores     []*core
	byAddress map[netip.AddrPort]*core
	byArea    map[int]*core

	badFloor, floorTimeouts *counter.Counter
}

// Start opens the socket and begins the heartbeats.
func Start(config Config) (*Adapter, error) {
	config.Network = sockets.OrSystem(config.Network)
	conn, err := config.Network.ListenUDP(config.Listen)
	if err != nil {
		return nil, fmt.Errorf("pdt.listen: %w", err)
	}
	a := &Adapter{
		config: config, local: sipstack.Reachable(conn.LocalAddr(), config.MediaPublic),
		byAddress: map[netip.AddrPort]*core{}, byArea: map[int]*core{},
		badFloor:      config.Counters.Counter("pdt_dropped_bad_floor"),
		floorTimeouts: config.Counters.Counter("pdt_floor_timeouts"),
	}
	for _, settings := range config.Cores {
		c := newCore(a, settings)
		a.cores, a.byAddress[settings.Address] = append(a.cores, c), c
		for _, area := range settings.Areas {
			a.byArea[area] = c
		}
	}
	a.stack = sipstack.New(sipstack.Config{
		Name: "pdt", Loop: config.Loop, Log: config.Log, Counters: config.Counters, Gate: config.Gate, Tap: config.Tap,
		Network: config.Network,
		Via:     func(sipstack.Flow) (string, int) { return config.Node, 0 },
		Dialect: a.dialectAt, Identify: a.identify,
		Request: func(in *sipstack.Incoming) { a.byAddress[in.Flow.Remote].request(in) },
	})
	a.stack.ServeUDP(conn)
	a.locations, err = a.listenPositions(config.LocationListen)
	if err != nil {
		a.stack.Close()
		return nil, fmt.Errorf("pdt.location_listen: %w", err)
	}
	config.Gateway.SetRouter(a)
	for _, c := range a.cores {
		c.probe()
	}
	return a, nil
}

// dialectAt reads whatever comes from a core's host, since only the message can tell which core sent it.
func (a *Adapter) dialectAt(from netip.AddrPort) *sipstack.Dialect {
	if c := a.byAddress[from]; c != nil {
		return &c.dialect
	}
	for _, c := range a.cores {
		if c.settings.Address.Addr() == from.Addr() {
			return &c.dialect
		}
	}
	return nil
}

// identify accepts a core that sends from another port than it listens on, if
// its Via names the latter (RFC 3261 18.2.2).
func (a *Adapter) identify(from sipstack.Flow, sentBy int) (sipstack.Flow, bool) {
	const defaultPort = 5060
	if a.byAddress[from.Remote] == nil {
		from.Remote = netip.AddrPortFrom(from.Remote.Addr(), uint16(cmp.Or(sentBy, defaultPort)))
	}
	return from, a.byAddress[from.Remote] != nil
}

// Home finds the core for an address by its area. An address from another
// numbering plan goes by the first three digits of its number instead. Any
// goroutine may call it.
func (a *Adapter) Home(number string, address uint32) gateway.Home {
	c := a.byArea[numbering.Area(address)]
	if c == nil && len(number) >= 6 && len(number) <= 8 {
		area, _ := strconv.Atoi(number[:3])
		c = a.byArea[area]
	}
	if c == nil {
		return nil
	}
	return c
}

// Address is where the adapter listens. Any goroutine may call it.
func (a *Adapter) Address() netip.AddrPort { return a.local }

// Stack returns the adapter's signalling, for shutting it down and counting it.
func (a *Adapter) Stack() *sipstack.Stack { return a.stack }

// CoreStatus is the state of the link to one core.
type CoreStatus struct {
	Name    string         `json:"name"`
	Address netip.AddrPort `json:"address"`
	Link    string         `json:"link"` // starting, up or down
}

// Cores returns the state of each link.
func (a *Adapter) Cores() []CoreStatus {
	list := make([]CoreStatus, len(a.cores))
	for i, c := range a.cores {
		list[i] = CoreStatus{c.settings.Name, c.settings.Address, string(c.link)}
	}
	return list
}

func (a *Adapter) contact() string {
	return "<s:" + a.config.Node + ";maddr=" + a.local.String() + ">"
}

func individualURI(address uint32) string { return "p:" + strconv.FormatUint(uint64(address), 10) }

func groupURI(address uint32) string { return "g:" + strconv.FormatUint(uint64(address), 10) }

func addressIn(uri sip.Uri, scheme string) (uint32, bool) { return ptrequest.Address(uri, scheme) }
