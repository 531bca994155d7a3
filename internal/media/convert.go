package media

import (
	"slices"
	"time"

	"trunkgate/internal/amr"
	"trunkgate/internal/g711"
)

const (
	// maxConcealed is the longest gap that a decoder fills. It covers the
	// 160 ms between two of AMR's silence frames.
	maxConcealed = 200 * time.Millisecond
	// turnWait is how long a floor message waits for voice that is being transcoded.
	turnWait = 60 * time.Millisecond
)

// A Transcoder converts voice somewhere else. Any goroutine may call it.
type Transcoder interface {
	Knows(Codec) bool
	// Convert never blocks. It calls done once, with nil if it has failed. Those
	// jobs of a lane that succeed are done in order, but for urgent ones going first.
	Convert(job Job, done func(frames []byte))
	// Congested reports whether it has too little time to spare for more calls.
	Congested() bool
}

// A Job is the next part of one burst.
type Job struct {
	Lane, Burst uint64
	From, To    Codec
	Mode        uint8         // of AMR, to encode in
	Missing     time.Duration // before the frames, to be concealed
	Frames      []byte        // AMR's are in the storage format
	Last        bool
	Urgent      bool // alike in all of a burst
}

// Converts reports whether a listener with one codec can hear a talker with the
// other. Unlike most methods, it may be called from any goroutine.
func (e *Engine) Converts(a, b Codec) bool {
	return a == b || a.isG711() && b.isG711() || e.transcodes(a) && e.transcodes(b)
}

func (e *Engine) transcodes(c Codec) bool { return e.transcoder != nil && e.transcoder.Knows(c) }

// TranscoderCongested reports whether one more transcoded call would harm the others.
func (e *Engine) TranscoderCongested() bool { return e.transcoder != nil && e.transcoder.Congested() }

// SetUrgent says whether the bridge's next bursts are transcoded ahead of others.
func (b *Bridge) SetUrgent(urgent bool) { b.urgent.Store(urgent) }

// conversion is how a ring follows a talker who uses another. That happens once
// for each ring, however many listen to it.
type conversion struct {
	following uint64 // the burst
	job       Job    // what its jobs share; zero if the frames are copied
	cursor    uint64 // into the talker's ring
	joinsLive bool   // it is made for a listener that has heard the burst so far
	next      uint32 // that frame's timestamp, if there is no gap

	submitted, returned uint64
	waiting             []turn
}

// A turn is something to send behind the voice that is being transcoded.
type turn struct {
	after    uint64 // that many jobs have returned
	deadline time.Time
	send     func()
}

// A piece says where converted frames belong.
type piece struct {
	burst     uint64
	at, pause uint32
	marked    bool
	length    uint32 // for the clock, should the frames be lost
	last      bool
}

// convert passes on the talker's frames that a ring has not had.
func (b *Bridge) convert(to *ring) {
	from := b.talker.ring
	if to == from || to.slot == 0 || from.slot == 0 || from.burst != b.burst {
		return
	}
	if to.following != b.burst || to.cursor > from.head {
		to.following, to.cursor, to.job = b.burst, from.oldest(), Job{}
		if to.joinsLive {
			to.cursor, to.next = from.head, from.clock
		}
		if first, _ := from.at(to.cursor); to.cursor < from.head {
			to.next = first.timestamp
		}
		if b.needsTranscoder(from, to) {
			to.job = Job{Lane: b.id, Burst: b.engine.bursts.Add(1), From: from.codec, To: to.codec, Mode: to.modes.best(to.codec), Urgent: b.urgent.Load()}
		}
	}
	for to.cursor < from.head {
		n := from.run(to.cursor, from.head, int(maxPacketTime/from.duration))
		first, _ := from.at(to.cursor)
		p := piece{burst: b.burst, at: first.timestamp, pause: first.timestamp - to.next, marked: first.marked, length: uint32(n) * from.step()}
		if to.job.Burst == 0 {
			to.takeTurns(func(turn) bool { return true })
			frames := from.gather(b.worker.room[:0], to.cursor, n)
			changeLaw(frames, from.codec, to.codec)
			to.place(p, frames)
		} else {
			job := to.job
			if gap := time.Duration(p.pause) * tick; gap <= maxConcealed && p.pause%from.step() == 0 {
				job.Missing, p.length, p.pause, p.marked = gap, p.length+p.pause, 0, false
			}
			job.Frames = from.gather(nil, to.cursor, n)
			b.submit(to, job, p)
		}
		to.cursor, to.next = to.cursor+uint64(n), first.timestamp+uint32(n)*from.step()
	}
}

func (b *Bridge) needsTranscoder(from, to *ring) bool {
	if from.codec != to.codec {
		return b.opaque || !from.codec.isG711() || !to.codec.isG711()
	}
	// A mode-set that we cannot honour is better ignored than left silent.
	return !b.opaque && !to.modes.covers(from.modes, to.codec) && b.engine.transcodes(to.codec)
}

// changeLaw converts frames in place if they go from one of G.711's laws to the other.
func changeLaw(frames []byte, from, to Codec) {
	switch {
	case from == PCMA && to == PCMU:
		g711.ToMuLaw(frames)
	case from == PCMU && to == PCMA:
		g711.ToALaw(frames)
	}
}

// finish ends a ring's burst, after any frames that are still to come.
func (b *Bridge) finish(to *ring) {
	if job := to.job; job.Burst != 0 {
		job.Last, to.job = true, Job{}
		b.submit(to, job, piece{burst: to.following, last: true})
	} else if to.burst == b.burst {
		to.inBurst = false
	}
}

func (b *Bridge) submit(to *ring, job Job, p piece) {
	if b.opaque || b.engine.transcoder == nil {
		b.engine.notConverted.Inc()
		return
	}
	to.submitted++
	b.engine.transcoder.Convert(job, func(frames []byte) {
		b.worker.send(func() { b.converted(to, p, frames) })
	})
}

func (b *Bridge) converted(to *ring, p piece, frames []byte) {
	switch to.returned++; {
	case p.burst < to.burst: // the next talker is being heard already
	case frames == nil && !p.last:
		b.engine.notConverted.Inc()
		p.pause += p.length
		to.place(p, nil)
	case p.burst == to.burst || !p.last:
		to.place(p, frames)
		to.inBurst = !p.last
	}
	b.deliverSoon(p.last, time.Now())
	to.takeTurns(func(t turn) bool { return t.after <= to.returned })
}

func (r *ring) place(p piece, frames []byte) {
	if r.burst != p.burst {
		r.begin(p.burst, p.at)
	}
	r.clock += p.pause
	r.marking = r.marking || p.marked
	r.put(frames)
}

func (r *ring) takeTurns(due func(turn) bool) {
	for len(r.waiting) > 0 && due(r.waiting[0]) {
		send := r.waiting[0].send
		r.waiting = slices.Delete(r.waiting, 0, 1)
		send()
	}
}

// inTurn runs send on the worker, behind the voice that the stream is still to get.
func (s *Stream) inTurn(send func()) {
	s.bridge.worker.do(func() {
		r := s.ring
		if r.returned == r.submitted && len(r.waiting) == 0 {
			send()
			return
		}
		r.waiting = append(r.waiting, turn{r.submitted, time.Now().Add(turnWait), send})
		s.bridge.turns = true
		s.bridge.watch()
	})
}

// tune moves a stream to the ring for its format.
func (s *Stream) tune() {
	b := s.bridge
	codec, modes := s.codec, s.peer.Modes
	// A talker's ring says which modes it may send, and its request is only about what it hears.
	if s.modeRequested && b.talker != s {
		modes = modes.UpTo(s.requestedMode)
	}
	if codec == "" {
		codec = b.codec
	}
	suits := func(r *ring) bool { return r.codec == codec && r.modes == modes && r.opaque == b.opaque }
	if s.gone || s.ring != nil && suits(s.ring) {
		return
	}
	if s.ring != nil && (s.ring.codec != codec || s.ring.opaque != b.opaque) {
		s.parked = s.parked[:0]
	}
	if b.talker == s {
		b.skipGaps(time.Now())
		b.endBurst()
	}
	s.leaveRing()
	i := slices.IndexFunc(b.rings, suits)
	if i < 0 {
		i, b.rings = len(b.rings), append(b.rings, newRing(codec, modes, b.opaque))
	}
	s.ring = b.rings[i]
	s.ring.users++
	if b.inBurst {
		s.ring.joinsLive = s.open
		b.convert(s.ring)
		s.ring.joinsLive = false
	}
	if s.cursor, s.resumed = s.ring.head, s.open; s.ring.inBurst && !s.open {
		s.cursor = s.ring.burstStart
	}
	for i := range s.held {
		s.held[i].after = s.cursor
	}
}

// requestMode follows the codec mode request in a peer's AMR payload (RFC 4867 4.3.1).
func (s *Stream) requestMode(mode uint8, now time.Time) {
	requested := mode != amr.NoRequest
	switch {
	case requested == s.modeRequested && (!requested || mode == s.requestedMode):
	case requested && (mode >= s.ring.band.Modes || s.peer.Modes != 0 && s.peer.Modes&(1<<mode) == 0):
		// One outside the mode-set must be ignored.
	case s.newsBudget.Take(newsLimit, 1, now):
		s.modeRequested, s.requestedMode = requested, mode
		s.tune()
	}
}

func (s *Stream) leaveRing() {
	b, r := s.bridge, s.ring
	if r == nil {
		return
	}
	r.takeTurns(func(turn) bool { return true })
	if r.users--; r.users == 0 {
		b.finish(r)
		b.rings = slices.DeleteFunc(b.rings, func(other *ring) bool { return other == r })
	}
}
