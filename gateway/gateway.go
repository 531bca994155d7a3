// Package gateway is the protocol-neutral core: the directory, registrations,
// calls and their floors.
//
// Adapters translate their protocol to these terms once on the way in and once
// on the way out. The exported names exist for those adapters. Except for the
// Directory's, every method here runs on the control loop.
package gateway

import (
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/rate"
	"trunkgate/internal/record"
)

// Config is what the core is built from.
type Config struct {
	Loop      *loop.Loop
	Log       *slog.Logger
	Counters  *counter.Set
	Media     *media.Engine
	Directory *Directory
	Timers    floor.Timers
	Records   *record.Log
	// MessageText says whether records hold it.
	MessageText bool
	Listening   Listening
}

// Gateway is the core.
type Gateway struct {
	// Directory may be used from any goroutine.
	Directory *Directory

	config   Config
	loop     *loop.Loop
	log      *slog.Logger
	access   Access
	router   Router
	tunnels  Tunnels
	bearers  Bearers
	quiet    time.Duration
	partners Partners // nil if there are none

	registrations map[string]*registration
	byContact     map[contactKey][]string // sorted
	attempts      map[attemptKey]*attempt
	attemptRate   rate.Table[attemptKey]
	refusals      rate.Table[string]
	enrolQueue    []*registration
	departed      map[string]User        // left while their home could not be told
	unsaved       map[string]*loop.Timer // stuns and kills that wait for the store
	positions     map[string]Position
	calls         map[string]*call     // by Call.key
	reserved      map[string]*call     // by MDN: the emergency for which a busy terminal was freed
	restarts      map[string]time.Time // by name: when a core last seemed to have restarted
	chores        chan chore
	choresDone    chan struct{}
	alarms        map[alarmKey]Incident
	emergencies   []Incident
	links         map[string]*Link // by aircraft
	claimed       []string         // the prefixes of kept records that adapters have asked for
	codecAlarm    *loop.Timer
	kept          map[string]json.RawMessage
	lastCall      uint32
	lastLeg       floor.Leg
	orders        orderBook
	replica       *replica
	stopping      bool

	callsStarted, callsRefused, callsShed, legsFailed, registered, refused, throttled  *counter.Counter
	messagesDelivered, messagesFailed, copiesFailed, choresFailed, messagesUnconfirmed *counter.Counter
	unrecorded, floorGrants, floorDenials, floorRevocations                            *counter.Counter
	setupTimes, grantTimes                                                             *counter.Histogram
}

// New returns a core that enforces the directory until it is closed. A
// directory has one such core at a time.
func New(config Config) *Gateway {
	count := config.Counters.Counter
	g := &Gateway{
		config: config, loop: config.Loop, log: config.Log,
		router:        noRouter{},
		registrations: map[string]*registration{},
		byContact:     map[contactKey][]string{},
		attempts:      map[attemptKey]*attempt{},
		attemptRate:   rate.Table[attemptKey]{Limit: rate.Limit{Every: time.Second, Burst: 20}, Size: maxAttempts},
		refusals:      rate.Table[string]{Limit: refusalLimit, Size: maxAttempts},
		departed:      map[string]User{},
		unsaved:       map[string]*loop.Timer{},
		positions:     map[string]Position{},
		calls:         map[string]*call{},
		reserved:      map[string]*call{},
		restarts:      map[string]time.Time{},
		chores:        make(chan chore, maxChores),
		choresDone:    make(chan struct{}),
		alarms:        map[alarmKey]Incident{},
		links:         map[string]*Link{},
		kept:          map[string]json.RawMessage{},
		orders:        newOrderBook(config.Counters),
		lastCall:      config.Loop.Random().Uint32N(1 << 20), // a terminal may remember numbers from before a restart
		callsStarted:  count("calls_started"),
		callsShed:     count("calls_dropped_overload"),
		callsRefused:  count("calls_refused"),
		legsFailed:    count("call_invitations_failed"),
		registered:    count("registrations_accepted"),
		refused:       count("registrations_refused"),
		throttled:     count("registrations_throttled"),

		messagesDelivered:   count("messages_delivered"),
		messagesFailed:      count("messages_failed"),
		messagesUnconfirmed: count("messages_unconfirmed"),
		copiesFailed:        count("message_copies_failed"),
		unrecorded:          count("records_skipped"),
		floorGrants:         count("floor_grants"),
		floorDenials:        count("floor_denials"),
		floorRevocations:    count("floor_revocations"),
		setupTimes:          config.Counters.Histogram("call_setup"),
		grantTimes:          config.Counters.Histogram("floor_grant"),
		choresFailed:        count("store_failures"),
	}
	go g.runChores()
	g.replica = newReplica(g)
	g.Directory = config.Directory
	g.Directory.core.Store(g)
	return g
}

// Tune takes the settings that can change while it runs. Calls keep the timers that they began with.
func (g *Gateway) Tune(timers floor.Timers, listening Listening, messageText bool) {
	g.config.Timers, g.config.Listening, g.config.MessageText = timers, listening, messageText
}

// Inactivity is how long a new call may go without a talker.
func (g *Gateway) Inactivity() time.Duration { return g.config.Timers.Inactivity }

// SetAccess names the adapter that serves terminals. Call it before any traffic.
func (g *Gateway) SetAccess(access Access) { g.access = access }

// SetRouter names the adapter that finds homes. Call it before any traffic.
func (g *Gateway) SetRouter(router Router) { g.router = router }

// Stop releases every call and registration, and refuses new ones.
func (g *Gateway) Stop() {
	g.stopping = true
	for _, c := range g.callsInOrder() {
		c.end(Ending{CauseShutdown, SideGateway})
	}
	for _, aircraft := range slices.Sorted(maps.Keys(g.links)) {
		if l := g.links[aircraft]; l != nil {
			l.end(Ending{CauseShutdown, SideGateway})
		}
	}
	for _, c := range g.foreignCalls() {
		g.partners.Release(c.ID, Ending{CauseShutdown, SideGateway})
	}
	for _, mdn := range slices.Sorted(maps.Keys(g.registrations)) {
		g.Kick(mdn, CauseRegisterAgain)
	}
}

// Load returns the number of registrations, calls and legs.
func (g *Gateway) Load() (registrations, calls, legs int) {
	for _, c := range g.calls {
		legs += len(c.legs)
	}
	foreign := g.foreignCalls()
	for _, c := range foreign {
		legs += len(c.Legs)
	}
	return len(g.registrations), len(g.calls) + len(foreign), legs
}

// Stopping reports whether new calls are refused.
func (g *Gateway) Stopping() bool { return g.stopping }

func (g *Gateway) foreignCalls() []Call {
	if g.partners == nil {
		return nil
	}
	return g.partners.Calls()
}
