// Package media is the packet path.
//
// A call's streams form a Bridge. Every bridge belongs to one worker, which
// owns the sockets of its ports and all forwarding state, so a voice packet
// meets no lock, channel or allocation:
//
//	recvmmsg → source check → floor gate → reorder → frame ring → re-pack per listener → sendmmsg
//
// Listeners whose codec is not the talker's have a ring of their own, which a
// Transcoder fills. Video, and calls that only cross the gateway, are relayed
// packet by packet instead.
//
// The exported methods run on the control loop. They hand their change to the
// worker, which applies changes in order and before any packet read after
// them. Floor messages leave by the same way, so a listener gets Taken before
// the first frame and Idle after the last.
package media

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/loop"
	"trunkgate/internal/sockets"
	"trunkgate/internal/tap"
)

// Workers is how many an engine runs: one to every two processors.
var Workers = min(max(host.Processors/2, 1), 8)

// Config describes an engine.
type Config struct {
	FirstPort, LastPort uint16
	Loop                *loop.Loop
	Log                 *slog.Logger
	Counters            *counter.Set
	// Gate, if set, is asked right before each send whether this box may still send.
	Gate func() bool
	// Tap, if set, is given each floor message.
	Tap *tap.Ring
	// Transcoder is nil if there is none.
	Transcoder Transcoder
	// Network, if set, stands in for the system's. It gets one worker, on any machine.
	Network sockets.Network

	workers    int                                                // Workers if zero
	newNetwork func(overflowed *counter.Counter) (network, error) // the system's best if nil
}

// An Engine runs the workers and lends out ports.
type Engine struct {
	loop    *loop.Loop
	log     *slog.Logger
	gate    func() bool
	tap     *tap.Ring
	epoch   time.Time
	workers []*worker
	turn    int
	ports   ports

	transcoder Transcoder
	bursts     atomic.Uint64 // names bridges, and bursts that are transcoded

	received, sent, sendFailed, panics, notConverted         *counter.Counter
	reportsSent, reportsReceived, latchesMoved, portsOffered *counter.Counter
	forwardTimes                                             *counter.Histogram
	wrongSource, noFloor, malformed, late, tooFast, heldLost *counter.Counter
}

func newEngine(config Config) *Engine {
	count := config.Counters.Counter
	e := &Engine{
		loop: config.Loop, log: config.Log, gate: config.Gate, tap: config.Tap, epoch: time.Now(), transcoder: config.Transcoder,
		forwardTimes: config.Counters.Histogram("media_forward"),
		notConverted: count("media_dropped_not_transcoded"),
		received:     count("media_packets_received"),
		sent:         count("media_packets_sent"),
		sendFailed:   count("media_send_failures"),
		panics:       count("media_panics"),
		wrongSource:  count("media_dropped_wrong_source"),
		noFloor:      count("media_dropped_no_floor"),
		malformed:    count("media_dropped_malformed"),
		late:         count("media_dropped_late"),
		tooFast:      count("media_dropped_rate"),
		heldLost:     count("media_dropped_held"),

		reportsSent:     count("media_reports_sent"),
		reportsReceived: count("media_reports_received"),
		latchesMoved:    count("media_latches_moved"),
		portsOffered:    count("media_ports_offered"),
	}
	e.ports = newPorts(e, config.FirstPort, config.LastPort)
	return e
}

// Start starts the workers.
func Start(config Config) (*Engine, error) {
	e := newEngine(config)
	if config.Network != nil {
		config.workers = 1
		config.newNetwork = func(*counter.Counter) (network, error) { return plainOn(config.Network), nil }
	}
	if config.workers == 0 {
		config.workers = Workers
	}
	if config.newNetwork == nil {
		config.newNetwork = newSystemNetwork
	}
	for range config.workers {
		net, err := config.newNetwork(config.Counters.Counter("media_dropped_socket_full"))
		if err != nil {
			e.Stop()
			return nil, fmt.Errorf("media: %w", err)
		}
		w := newWorker(e, net)
		e.workers = append(e.workers, w)
		go w.run(config.Network == nil)
	}
	return e, nil
}

// Check reports whether media sockets can be opened on an address. Unlike
// the other methods, it may be called from any goroutine.
func (e *Engine) Check(local netip.Addr) error {
	s, err := e.workers[0].net.listen(netip.AddrPortFrom(local, 0), voiceClass)
	if err == nil {
		e.workers[0].send(func() { e.workers[0].net.drop(s) })
	}
	return err
}

// Await returns once each worker has taken a turn, or stopped. Any goroutine may call it.
func (e *Engine) Await() {
	for _, w := range e.workers {
		turned := make(chan struct{})
		w.send(func() { close(turned) })
		select {
		case <-turned:
		case <-w.done:
		}
	}
}

// Stop ends the workers and closes their sockets. Call it after the loop has stopped.
func (e *Engine) Stop() {
	for _, w := range e.workers {
		w.send(func() { w.stopped = true })
		<-w.done
	}
}

// Congested reports whether the streams that are open leave a worker too little time for more.
func (e *Engine) Congested() bool {
	const fullShare = 0.85
	return slices.ContainsFunc(e.workers, func(w *worker) bool { return w.gauge.Forecast(time.Now(), int(w.streams.Load())) > fullShare })
}

// Fullest returns the largest share of the port range that is in use on one address.
func (e *Engine) Fullest() float64 {
	counts, most := map[netip.Addr]int{}, 0
	for key := range e.ports.open {
		counts[key.local]++
		most = max(most, counts[key.local])
	}
	return float64(most) / float64(e.ports.pairs)
}

// Usage returns how many streams are open, and how many port pairs are open
// for them or still resting after them.
func (e *Engine) Usage() (streams, portPairs int) {
	for _, w := range e.workers {
		streams += int(w.streams.Load())
	}
	return streams, len(e.ports.open)
}
