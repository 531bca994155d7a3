// Package mcx is the adapter for the MCX-3 interfaces to 3GPP mission-critical
// systems, called peers here (the low-altitude standard's 5.3.5).
//
// Group voice and short data go through the core, to meet terminals and radios.
// What only MC systems have stays here: private calls, which cross from peer to
// peer, video and files.
package mcx

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/media"
	"trunkgate/internal/rate"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/sockets"
	"trunkgate/internal/tap"
)

const allowed = "INVITE, ACK, CANCEL, BYE, UPDATE, OPTIONS, MESSAGE, PUBLISH, SUBSCRIBE, INFO"

// supported lists the extensions that a peer may require.
var supported = []string{"timer", "recipient-list-invite", "recipient-list-message", "resource-priority"}

// requestLimit bounds one peer's requests outside dialogs, except calls for help.
var requestLimit = rate.Limit{Every: 200 * time.Microsecond, Burst: 50_000}

// Config is what the adapter is built from.
type Config struct {
	Settings
	// MediaLocal is where media sockets are bound, and MediaPublic what peers are told.
	MediaLocal, MediaPublic netip.Addr
	// TLS holds our certificate, and the authorities of peers' as RootCAs. It is nil if there are none.
	TLS *tls.Config

	Gateway  *gateway.Gateway
	Media    *media.Engine
	Loop     *loop.Loop
	Log      *slog.Logger
	Counters *counter.Set
	Tap      *tap.Ring
	Gate     func() bool     // whether this box may still send
	Network  sockets.Network // the system's if nil
}

// Adapter is the MC side of the gateway. Its methods run on the control loop
// unless they say otherwise.
type Adapter struct {
	config    Config
	gw        *gateway.Gateway
	loop      *loop.Loop
	stack     *sipstack.Stack
	dialect   sipstack.Dialect
	addresses map[string]netip.AddrPort
	peers     []*peer
	byDomain  map[string]*peer

	affiliations affiliations
	publisher    publisher
	watchers     watchers
	trunks       map[string]*voiceLeg  // to each group's home
	videos       map[string]*videoCall // by group
	chats        map[string]*chat      // by group
	transits     map[uint32]*transit
	seen         recent
	awaited      map[mcdata.ID]*awaited
	files        map[string]sharedFile
	alerts       alerts
	timedAlarms  map[string]*loop.Timer
	locating     int

	refused, badControl, floorTimeouts, sessionsExpired *counter.Counter
	publishFailed, filesServed, filesRefused            *counter.Counter
	alertsDropped, restarts                             *counter.Counter
}

// Start opens the listeners and begins the heartbeats. Close its Stack even if it fails.
func Start(config Config) (*Adapter, error) {
	config.Network = sockets.OrSystem(config.Network)
	count := config.Counters.Counter
	a := &Adapter{
		config: config, gw: config.Gateway, loop: config.Loop, dialect: sipstack.Dialect{T1: config.T1},
		addresses: map[string]netip.AddrPort{}, byDomain: map[string]*peer{},
		affiliations: newAffiliations(), publisher: newPublisher(), watchers: newWatchers(),
		trunks: map[string]*voiceLeg{}, videos: map[string]*videoCall{}, transits: map[uint32]*transit{},
		awaited: map[mcdata.ID]*awaited{}, files: map[string]sharedFile{},
		chats: map[string]*chat{}, alerts: newAlerts(), timedAlarms: map[string]*loop.Timer{},

		refused: count("mcx_requests_refused"), badControl: count("mcx_dropped_bad_floor"), floorTimeouts: count("mcx_floor_timeouts"),
		sessionsExpired: count("mcx_sessions_expired"), publishFailed: count("mcx_affiliations_failed"),
		filesServed: count("mcx_files_served"), filesRefused: count("mcx_files_refused"),
		alertsDropped: count("mcx_alerts_dropped"), restarts: count("mcx_peer_resyncs"),
	}
	for _, settings := range config.Peers {
		p := newPeer(a, settings)
		a.peers = append(a.peers, p)
		for _, domain := range settings.Domains {
			a.byDomain[domain] = p
		}
	}
	a.stack = sipstack.New(sipstack.Config{
		Name: "mcx", Loop: config.Loop, Log: config.Log, Counters: config.Counters, Gate: config.Gate, Tap: config.Tap,
		Network: config.Network,
		Via:     a.via, Dialect: a.dialectOf, Identify: a.identify, Dial: a.dial, Request: a.request, Urgent: mayCallForHelp,
		Supported: supported, Refused: a.showRefusal,
	})
	for _, p := range a.peers {
		if err := p.takeChatGroups(); err != nil {
			return a, err
		}
	}
	if err := a.listen(); err != nil {
		return a, err
	}
	a.gw.SetPartners(a)
	for _, p := range a.peers {
		p.probe()
	}
	return a, nil
}

// Addresses returns where the adapter listens, by configuration key. Any goroutine may call it.
func (a *Adapter) Addresses() map[string]netip.AddrPort { return a.addresses }

// Stack returns the adapter's signalling, for shutting it down and counting it.
func (a *Adapter) Stack() *sipstack.Stack { return a.stack }

// request handles what a peer sends outside a dialog.
func (a *Adapter) request(in *sipstack.Incoming) {
	p := a.peerOn(in.Flow)
	if p.link == linkDown { // only an answer proves that the link works both ways
		p.probeNow()
	}
	r, err := p.read(in)
	switch {
	case in.Method == sip.OPTIONS:
		in.RespondOnce(sip.StatusOK, sipstack.With("Allow", allowed).With("Supported", "timer"))
	case !p.requests.Take(requestLimit, 1, a.loop.Now()) && !r.urgent():
		a.refused.Inc()
		in.RespondOnce(sip.StatusServiceUnavailable, sipstack.With("Retry-After", peerRetry))
	case err != nil:
		a.config.Log.Warn("unreadable body", "peer", p.Name(), "method", in.Method, "error", err)
		r.refuse(gateway.CauseMalformed)
	case in.IsInvite():
		a.invited(r)
	case in.Method == sip.MESSAGE:
		a.message(r)
	case in.Method == sip.PUBLISH:
		a.published(r)
	case in.Method == sip.SUBSCRIBE:
		a.subscribed(r)
	default:
		in.RespondOnce(sip.StatusMethodNotAllowed, sipstack.With("Allow", allowed))
	}
}

// invited sorts a new call.
func (a *Adapter) invited(r request) {
	group, isGroup := a.groupIn(r)
	home := a.peerNamed(group.Home)
	if isGroup {
		r.heed(group)
	}
	switch {
	case r.tooBrief():
	case a.gw.Stopping():
		r.refuse(gateway.CauseShutdown)
	case r.info.Service == mcbody.Data:
		a.linkInvited(r)
	case !isGroup && (r.info.Group != "" || r.info.Kind == mcbody.Prearranged || r.info.Kind == mcbody.Chat):
		r.refuse(gateway.CauseUnknownGroup)
	case !isGroup:
		a.privateCall(r)
	case (home == r.peer) != r.fromFocus():
		a.disagree(r, group)
	case r.info.Service == mcbody.Video && home != nil && !a.controlsVideoFor(r, group, home):
		a.videoInTransit(r, group, home)
	case r.info.Service == mcbody.Video:
		a.videoInvited(r, group)
	case home == r.peer:
		a.homeInvited(r, group)
	default:
		a.guestInvited(r, group)
	}
}

// fromFocus reports whether a group's INVITE comes from a controlling function.
func (r request) fromFocus() bool {
	contact := r.Contact()
	return contact != nil && contact.Params.Has("isfocus") || r.info.Group != "" && r.info.Target != r.info.Group && r.info.Target != ""
}

// disagree refuses a call that would have two floors, or none and go round for ever.
func (a *Adapter) disagree(r request, group gateway.Group) {
	a.raiseForAWhile(gateway.Alarm{Kind: "group_home_conflict", Source: group.GDN, Severity: "major",
		Text: "group " + group.GDN + " has its home at " + group.Home + ", and " + r.peer.Name() + " acts as if it had another; exactly one system must be its home"})
	r.answer(loopDetected)
}

// raiseForAWhile raises an alarm that no event will clear.
func (a *Adapter) raiseForAWhile(alarm gateway.Alarm) {
	const most, standing = 10_000, time.Hour
	key := alarm.Kind + " " + alarm.Source
	if a.timedAlarms[key] == nil && len(a.timedAlarms) >= most {
		return
	}
	a.gw.Raise(alarm)
	a.timedAlarms[key].Stop()
	a.timedAlarms[key] = a.loop.After(standing, func() { a.clearTimed(alarm.Kind, alarm.Source) })
}

func (a *Adapter) clearTimed(kind, source string) {
	key := kind + " " + source
	a.timedAlarms[key].Stop()
	delete(a.timedAlarms, key)
	a.gw.Clear(kind, source)
}
