package media

import (
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/internal/host"
	"trunkgate/internal/rate"

	"github.com/pion/rtp"
)

// sweepEvery is how often bridges with frames waiting are looked at.
const sweepEvery = 10 * time.Millisecond

// wakeLimit lets packets gather once they come too thickly to wake for each:
// waking costs as much as sending several. A quiet box never waits.
var wakeLimit = rate.Limit{Every: time.Millisecond, Burst: 20}

// A worker moves the packets of its bridges.
type worker struct {
	engine *Engine
	net    network
	done   chan struct{}

	// changes come from the control loop, the transcoder and taps. They are all
	// applied on each turn, so the bounds of those three hold for them.
	changes struct {
		sync.Mutex
		list    []func()
		waiting atomic.Bool
		closed  bool
	}

	stopped        bool
	spare          []func()
	handle         func(datagram, time.Time) // receive, bound once
	rouse          func()                    // wake, likewise
	packet         rtp.Packet                // reused for each parse
	out            []datagram
	buffers        [sendBatch][maxDatagram]byte
	unpacked, room [2 * maxDatagram]byte // for the frames of a packet coming, and going
	unsettled      []*Bridge
	nextSweep      time.Time
	// How many packets this turn has read, and when it woke for them.
	read    int
	woke    time.Time
	wakings rate.Bucket
	gauge   rate.Gauge
	streams atomic.Int64 // the control loop counts them
}

func newWorker(e *Engine, net network) *worker {
	w := &worker{engine: e, net: net, done: make(chan struct{}), out: make([]datagram, 0, sendBatch)}
	w.handle, w.rouse = w.receive, w.wake
	return w
}

// do runs one of the loop's changes on the worker, which is woken once for all that a message causes.
func (w *worker) do(change func()) {
	if w.add(change) {
		w.engine.loop.Defer(w.rouse)
	}
}

// send is do for any other goroutine.
func (w *worker) send(change func()) {
	if w.add(change) {
		w.wake()
	}
}

// add reports whether the change is the first to wait, so that its caller must wake the worker.
func (w *worker) add(change func()) bool {
	w.changes.Lock()
	defer w.changes.Unlock()
	if w.changes.closed {
		return false
	}
	w.changes.list = append(w.changes.list, change)
	return !w.changes.waiting.Swap(true)
}

func (w *worker) wake() {
	w.changes.Lock()
	defer w.changes.Unlock()
	if w.changes.waiting.Load() && !w.changes.closed {
		w.net.wake()
	}
}

// run is the worker's goroutine. On the system's network it hurries.
func (w *worker) run(hurry bool) {
	defer close(w.done)
	if hurry {
		host.Hurry()
	}
	for !w.stopped {
		w.turn()
	}
	w.changes.Lock()
	defer w.changes.Unlock()
	w.changes.closed = true
	w.net.close()
}

func (w *worker) turn() {
	defer w.survive()
	timeout := time.Duration(-1)
	if len(w.unsettled) > 0 {
		timeout = max(time.Until(w.nextSweep), 0)
	}
	more := w.net.wait(timeout, w.handle)
	w.applyChanges()
	if len(w.unsettled) > 0 {
		w.sweep(time.Now())
	}
	if w.flush(); w.read > 0 {
		took := time.Since(w.woke)
		w.engine.received.Add(w.read)
		w.engine.forwardTimes.Observe(took, w.read)
		w.read = 0
		w.gauge.Worked(w.woke, took, int(w.streams.Load()))
		if !more && took < wakeLimit.Every && !w.wakings.Take(wakeLimit, 1, w.woke) {
			w.net.rest(wakeLimit.Every - took)
		}
	}
}

func (w *worker) survive() {
	if fault := recover(); fault != nil {
		w.engine.panics.Inc()
		w.engine.log.Error("internal fault", "panic", fault, "stack", string(debug.Stack()))
		w.net.wake() // changes may be waiting behind the wake-up just spent
	}
}

func (w *worker) applyChanges() {
	if !w.changes.waiting.Load() {
		return
	}
	w.changes.Lock()
	list := w.changes.list
	w.changes.list = w.spare[:0]
	w.changes.waiting.Store(false)
	w.changes.Unlock()
	for _, change := range list {
		func() {
			defer w.survive()
			change()
		}()
	}
	clear(list)
	w.spare = list
}

func (w *worker) receive(d datagram, now time.Time) {
	w.applyChanges()
	w.read, w.woke = w.read+1, now
	switch s := d.socket.streams[d.peer.Addr()]; {
	case s == nil || !s.admit(d, now):
		if s == nil || !s.keepEarly(d, now) {
			w.engine.wrongSource.Inc()
		}
	case len(d.data) > maxDatagram:
		w.engine.malformed.Inc()
	case s.config.Relay != 0:
		s.measureRelayed(d, now)
		s.relay(d, now)
	case d.socket.side == controlSide:
		s.receiveControl(d.data, now)
	case isRTCP(d.data): // some peers send it here unasked (RFC 5761)
		s.readReports(d.data, now)
	default:
		s.receiveRTP(d.data, now)
	}
}

func (w *worker) sweep(now time.Time) {
	if now.Before(w.nextSweep) {
		return
	}
	w.nextSweep = now.Add(sweepEvery)
	kept := w.unsettled[:0]
	for _, b := range w.unsettled {
		if b.listed = !b.settle(now); b.listed {
			kept = append(kept, b)
		}
	}
	clear(w.unsettled[len(kept):])
	w.unsettled = kept
}

// buffer returns room for the datagram that the next call to queue sends.
func (w *worker) buffer() []byte {
	if len(w.out) == sendBatch {
		w.flush()
	}
	return w.buffers[len(w.out)][:]
}

func (w *worker) queue(s *socket, to netip.AddrPort, data []byte) {
	w.out = append(w.out, datagram{s, to, data})
}

// flush sends what is queued, in order, one call for each run on one socket.
func (w *worker) flush() {
	out := w.out
	w.out = w.out[:0]
	for len(out) > 0 {
		n := 1
		for n < len(out) && out[n].socket == out[0].socket {
			n++
		}
		failed := n
		if gate := w.engine.gate; gate == nil || gate() {
			failed = w.net.send(out[:n])
		}
		if w.engine.sent.Add(n - failed); failed > 0 {
			w.engine.sendFailed.Add(failed)
		}
		out = out[n:]
	}
}
