package mib

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gosnmp/gosnmp"

	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/rate"
	"trunkgate/internal/view"
)

const (
	// maxMessage crosses any path unfragmented, and bounds what a forged request can have sent to another host.
	maxMessage = 1400
	minMessage = 484 // RFC 3412 6.2
	timeWindow = 150 // RFC 3414 2.2.3
	// viewAge is how long one view answers requests, so that a walk costs one look.
	viewAge = time.Second
)

// requestLimit bounds each source, and totalLimit all together. A bulk walk takes a few hundred.
var (
	requestLimit = rate.Limit{Every: time.Millisecond, Burst: 5000}
	totalLimit   = rate.Limit{Every: 200 * time.Microsecond, Burst: 20_000}
)

// Config is what an agent is built from.
type Config struct {
	Settings
	Engine *Engine
	View   func() view.View
	// Virtual says that Listen's address may be on the other box for now.
	Virtual bool
	// Shared lists a pair's virtual addresses. Tenure returns the boots of their engines, and when this box
	// became active; or 0 if it has never been.
	Shared   []netip.Addr
	Tenure   func() (boots uint32, began time.Time)
	Log      *slog.Logger
	Counters *counter.Set
}

// An Agent answers requests and sends notifications.
type Agent struct {
	config  Config
	conn    *net.UDPConn
	users   map[string]*gosnmp.UsmSecurityParameters // with their keys for our engine
	shared  map[netip.Addr]authority                 // without their boots and times
	queues  []chan []gosnmp.SnmpPDU                  // of each target
	cancel  context.CancelFunc
	running sync.WaitGroup

	// These are the reading goroutine's.
	tree     tree
	treeAt   time.Time
	treeOf   string // the engine that it shows
	overflow host.Overflow
	sources  rate.Table[netip.Addr]
	total    rate.Bucket
	reports  map[int]uint32

	requests, refused, stranger, malformed, tooFast, overflowed, unanswered, sent, unsent *counter.Counter
}

// Start opens the socket. The first agent of an engine sends coldStart.
func Start(config Config) (*Agent, error) {
	count := config.Counters.Counter
	a := &Agent{
		config: config, shared: map[netip.Addr]authority{}, reports: map[int]uint32{},
		sources: rate.Table[netip.Addr]{Limit: requestLimit, Size: 10_000},

		requests: count("snmp_requests"), refused: count("snmp_authentication_failures"),
		stranger: count("snmp_dropped_unknown_source"), malformed: count("snmp_dropped_malformed"),
		tooFast: count("snmp_dropped_rate"), overflowed: count("snmp_dropped_socket_full"),
		unanswered: count("snmp_replies_failed"),
		sent:       count("snmp_notifications_sent"), unsent: count("snmp_notifications_failed"),
	}
	var err error
	if a.users, err = localise(config.Users, config.Engine.id); err != nil {
		return nil, err
	}
	for _, address := range config.Shared {
		engine := authority{id: sharedID(config.Enterprise, address)}
		if engine.users, err = localise(config.Users, engine.id); err != nil {
			return nil, err
		}
		a.shared[address] = engine
	}
	listen := net.ListenConfig{Control: func(network, address string, raw syscall.RawConn) error {
		if config.Virtual {
			return errors.Join(host.Anywhere(network, address, raw), host.TellDestination(raw))
		}
		return host.TellDestination(raw)
	}}
	ctx, cancel := context.WithCancel(context.Background())
	conn, err := listen.ListenPacket(ctx, "udp", config.Listen.String())
	a.cancel = cancel
	if err != nil {
		cancel()
		return nil, fmt.Errorf("snmp.listen: %w", err)
	}
	a.conn = conn.(*net.UDPConn)
	a.running.Go(a.serve)
	a.startNotifying(ctx)
	return a, nil
}

// Address is where the agent listens.
func (a *Agent) Address() netip.AddrPort { return netip.MustParseAddrPort(a.conn.LocalAddr().String()) }

// Close gives up the notifications that are still waiting.
func (a *Agent) Close() {
	a.cancel()
	_ = a.conn.Close()
	a.running.Wait()
}

func (a *Agent) serve() {
	buffer, control := make([]byte, 65535), make([]byte, 128)
	for {
		n, controlSize, _, from, err := a.conn.ReadMsgUDPAddrPort(buffer, control)
		source, now := from.Addr().Unmap().WithZone(""), time.Now()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
		case len(a.config.Allow) > 0 && !slices.ContainsFunc(a.config.Allow, func(p netip.Prefix) bool { return p.Contains(source) }):
			a.stranger.Inc()
		case !a.sources.Take(source, now) || !a.total.Take(totalLimit, 1, now):
			a.tooFast.Inc()
		default:
			a.reply(buffer[:n], control[:controlSize], from)
		}
		a.countOverflow()
	}
}

func (a *Agent) countOverflow() {
	if raw, err := a.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { a.overflowed.Add(a.overflow.Since(int(fd))) }) // or it has been closed
	}
}

// reply answers from the address that was asked, by the routes. Failing that, it tries the interface that the
// request came in by, and then any address, which is the only way to answer a broadcast.
func (a *Agent) reply(request, control []byte, to netip.AddrPort) {
	asked, fromAsked := host.Destination(control)
	reply := a.handleAs(a.authorityAt(asked), request)
	if reply == nil {
		return
	}
	for _, way := range [][]byte{fromAsked, control, nil} {
		if _, _, err := a.conn.WriteMsgUDPAddrPort(reply, way, to); err == nil {
			return
		}
	}
	a.unanswered.Inc()
}

// handle is handleAs the member's own engine.
func (a *Agent) handle(data []byte) []byte { return a.handleAs(a.own(), data) }

// handleAs returns an engine's reply to a datagram, or nil for none.
func (a *Agent) handleAs(engine authority, data []byte) (reply []byte) {
	defer func() {
		if recover() != nil {
			a.malformed.Inc()
		}
	}()
	h, ok := readHeader(data)
	switch version := gosnmp.SnmpVersion(h.version); {
	case !ok || h.version > 3 || version != gosnmp.Version2c && version != gosnmp.Version3:
		a.malformed.Inc()
	case version == gosnmp.Version3:
		return a.handleV3(engine, h, data)
	case a.config.Community == "" || subtle.ConstantTimeCompare([]byte(h.community), []byte(a.config.Community)) != 1:
		a.refused.Inc()
	default:
		request, err := (&gosnmp.GoSNMP{Version: version}).UnmarshalTrap(data, false)
		if err != nil {
			a.malformed.Inc()
			return nil
		}
		return a.answer(engine, request, &gosnmp.SnmpPacket{Version: version, Community: h.community}, maxMessage)
	}
	return nil
}

// The usmStats counters, which name a report's reason (RFC 3414 5).
const (
	unsupportedLevel = 1 + iota
	notInTimeWindow
	unknownUser
	unknownEngine
	wrongDigest
	decryptionError
)

// handleV3 is RFC 3414 3.2, in its order.
func (a *Agent) handleV3(engine authority, h header, data []byte) []byte {
	if h.engine == a.config.Engine.id { // a manager that knows the member's own may use it at any address
		engine = a.own()
	}
	user, level := engine.users[h.user], gosnmp.SnmpV3MsgFlags(h.flags)&gosnmp.AuthPriv
	switch {
	case h.model != int32(gosnmp.UserSecurityModel) || h.maxSize < minMessage || h.id < 0 || len(h.user) > 32 || level == gosnmp.AuthPriv&^gosnmp.AuthNoPriv:
		a.malformed.Inc()
		return nil
	case h.engine != engine.id:
		return a.report(engine, h, unknownEngine)
	case user == nil:
		return a.report(engine, h, unknownUser)
	case level != gosnmp.AuthPriv:
		return a.report(engine, h, unsupportedLevel)
	}
	decoder := &gosnmp.GoSNMP{Version: gosnmp.Version3, SecurityModel: gosnmp.UserSecurityModel, MsgFlags: gosnmp.AuthPriv, SecurityParameters: user}
	request, err := decoder.UnmarshalTrap(data, true)
	switch off := int64(h.time) - int64(engine.seconds()); {
	case err != nil && (strings.Contains(err.Error(), "not authentic") || strings.Contains(err.Error(), "AuthenticationParameters")):
		return a.report(engine, h, wrongDigest)
	case err != nil:
		return a.report(engine, h, decryptionError)
	case uint32(h.boots) != engine.boots || off > timeWindow || off < -timeWindow:
		h.request = int32(request.RequestID)
		return a.report(engine, h, notInTimeWindow)
	case request.ContextName != "":
		a.malformed.Inc()
		return nil
	}
	return a.answer(engine, request, engine.secured(h.user, gosnmp.AuthPriv, uint32(h.id)), min(int(h.maxSize), maxMessage))
}

// secured begins a v3 message of the member's own engine.
func (a *Agent) secured(user string, level gosnmp.SnmpV3MsgFlags, id uint32) *gosnmp.SnmpPacket {
	return a.own().secured(user, level, id)
}

func (e authority) secured(user string, level gosnmp.SnmpV3MsgFlags, id uint32) *gosnmp.SnmpPacket {
	usm := &gosnmp.UsmSecurityParameters{UserName: user, AuthoritativeEngineID: e.id}
	if level != gosnmp.NoAuthNoPriv {
		usm = e.users[user].Copy().(*gosnmp.UsmSecurityParameters)
		usm.PrivacyParameters = make([]byte, 8)
	}
	usm.AuthoritativeEngineBoots, usm.AuthoritativeEngineTime = e.boots, e.seconds()
	_, _ = rand.Read(usm.PrivacyParameters) // the salt; it never fails
	return &gosnmp.SnmpPacket{Version: gosnmp.Version3, MsgFlags: level, MsgID: id, MsgMaxSize: maxMessage, SecurityModel: gosnmp.UserSecurityModel, SecurityParameters: usm, ContextEngineID: e.id}
}

// report tells a manager why it is refused. Only the time is vouched for, since the manager will trust it.
func (a *Agent) report(engine authority, h header, reason int) []byte {
	if a.reports[reason]++; reason != unknownEngine && (reason != notInTimeWindow || h.boots != 0) { // those two are discovery
		a.refused.Inc()
	}
	if gosnmp.SnmpV3MsgFlags(h.flags)&gosnmp.Reportable == 0 {
		return nil
	}
	report := engine.secured(h.user, map[int]gosnmp.SnmpV3MsgFlags{notInTimeWindow: gosnmp.AuthNoPriv}[reason], uint32(h.id))
	report.PDUType, report.RequestID = gosnmp.Report, uint32(h.request)
	report.Variables = []gosnmp.SnmpPDU{{Name: fmt.Sprintf(".1.3.6.1.6.3.15.1.1.%d.0", reason), Type: gosnmp.Counter32, Value: a.reports[reason]}}
	data, _ := report.MarshalMsg() // then there is no reply
	return data
}
