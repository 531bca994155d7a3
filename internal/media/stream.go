package media

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"trunkgate/internal/loop"
	"trunkgate/internal/tap"
)

const (
	// latchWait is how long output waits for a peer behind NAT to show its
	// port. After that it goes to the signalled port, which suits 1:1 NAT.
	latchWait = time.Second
	// drainWait is how long a release waits for the voice that it overtook.
	drainWait = 100 * time.Millisecond
)

// Kind is what Inspect makes of an RTP packet.
type Kind int

// The kinds of packet.
const (
	Voice Kind = iota
	Signal
	Corrupt
)

// Events is a stream's owner. It is called on the control loop, and never
// after Close.
type Events interface {
	// Control gives a datagram from the control port, or a whole RTP packet
	// that Inspect called a Signal.
	Control(data []byte)
	// Unexpected says that voice keeps coming though the stream is not the
	// talker, or names another source. On a Retyped stream it says that speech
	// is coming.
	Unexpected(source uint32)
}

// A FormatFollower is Events whose peer may send in any of several formats.
type FormatFollower interface {
	// OtherFormat says that the peer is sending another payload type than Configure named.
	OtherFormat(payloadType uint8)
}

// StreamConfig is what is known of a stream before any answer.
type StreamConfig struct {
	Local netip.Addr
	// Sources are the only addresses that the stream ever takes packets from
	// or sends them to. The first is the one that the peer signals from.
	Sources []netip.Addr
	Events  Events
	// Changed, if set, is called on the control loop when State has changed.
	Changed func()
	// Announces marks a trunk, whose voice may come before its floor does. That
	// voice is parked for a moment instead of being dropped.
	Announces bool
	// Hidden marks a peer that is known to be behind NAT. Its call gets ports of its own, at random.
	Hidden bool
	// Feed marks a stream without ports. It gets its voice from a Tap, and hears nothing.
	Feed bool
	// Leg names the stream in traces.
	Leg *tap.Leg
	// Inspect, if set, reads a trunk's header extension and names the talker.
	// It runs on the worker for each packet, so it must not allocate.
	Inspect func(*rtp.Packet) (kind Kind, source uint32)
	Relay   Relay
}

// Peer is the far end of a stream, as signalled.
type Peer struct {
	Voice   netip.AddrPort `json:"voice"`
	Control netip.AddrPort `json:"control"` // not valid if there is none
	// Latch trusts the first packet from one of the sources over the ports
	// above. It is implied when their address is not among the sources.
	Latch       bool          `json:"latch,omitempty"`
	ReceiveType uint8         `json:"receive_type"` // the payload type in our own description
	PayloadType uint8         `json:"payload_type"`
	PacketTime  time.Duration `json:"packet_time"`
	Deaf        bool          `json:"deaf,omitempty"` // wants no voice
	Modes       Modes         `json:"modes,omitempty"`
	Aligned     bool          `json:"aligned,omitempty"` // AMR is octet-aligned

	// Reports is where RTCP goes. A peer without it gets reports only if it sends some.
	Reports netip.AddrPort `json:"reports,omitzero"`
	// Held says that the description's address was 0.0.0.0, or its port 0. The peer
	// gets neither voice nor reports (RFC 3264 8.4), and is taken to be where it was.
	Held bool `json:"held,omitempty"`
	// SSRC is the one that the description announces (RFC 5576), or 0.
	SSRC uint32 `json:"ssrc,omitempty"`
	// ClockRate is that of an Untouched stream's RTP. Its loss and jitter are not measured without it.
	ClockRate int `json:"clock_rate,omitempty"`
}

func (p Peer) ends() [3]netip.AddrPort { return [...]netip.AddrPort{p.Voice, p.Control, p.Reports} }

// heldAt returns a peer that is on hold, with the addresses that it had before.
func (p Peer) heldAt(before Peer) Peer {
	p.Deaf = true
	if before.Voice.IsValid() {
		p.Voice, p.Reports, p.Latch = before.Voice, before.Reports, before.Latch
	}
	if before.Control.IsValid() && p.Control.Addr().IsUnspecified() {
		p.Control = before.Control
	}
	return p
}

// State is a stream's place in the network, as plain data.
type State struct {
	Port    uint16            `json:"port"`
	Peer    Peer              `json:"peer"`
	Latched [2]netip.AddrPort `json:"latched"` // voice and control
	// ReportsFrom is the latched source of RTCP, if that is not the control's.
	ReportsFrom netip.AddrPort `json:"reports_from,omitzero"`
	// SSRCs are those that the latched sources use, by which they are known at a new port.
	SSRCs [2]uint32 `json:"ssrcs,omitzero"`
}

// A Stream is the media of one leg. A busy worker finds none of it in the cache,
// so what each packet touches is kept together: from the end of config to the start of inbound.
type Stream struct {
	config StreamConfig
	bridge *Bridge
	ssrc   uint32

	received, sent atomic.Uint64 // packets of media

	// The worker's.
	ring *ring
	outbound
	peer    Peer
	pair    *pair // the one that the peer was last told of
	offered *pair // and one that it is being told of, or nil
	latching
	reception
	inbound
	codec Codec // empty for the bridge's
	gone  bool
	reporting
	relaying

	// The control loop's.
	state   State
	closed  bool
	guessed bool
	leasing
	askTimer    *loop.Timer
	reportTimer *loop.Timer
	latchTimer  *loop.Timer
	drainTimer  *loop.Timer
	afterDrain  func()
}

// Open adds a stream to the bridge. It sends nothing before Start.
func (b *Bridge) Open(config StreamConfig) (*Stream, error) { return b.open(config, 0) }

// Resume adds a stream that was running on another box, on the same port and
// with the same peer. It has a new SSRC, so its sequence and clock start afresh.
func (b *Bridge) Resume(config StreamConfig, state State) (*Stream, error) {
	s, err := b.open(config, state.Port)
	if err != nil {
		return nil, err
	}
	s.state, s.ready, s.guessed = state, true, true
	b.worker.do(func() {
		s.peer = state.Peer
		latched := [...]netip.AddrPort{state.Latched[voiceSide], state.Latched[controlSide], state.ReportsFrom}
		ssrcs := [...]uint32{state.SSRCs[voiceSide], state.SSRCs[controlSide], 0}
		for side, signalled := range state.Peer.ends() {
			e := &s.ends[side]
			e.signalled, e.latched, e.ssrc = signalled, latched[side], ssrcs[side]
			e.rank = max(plausible, s.signalledRank(e))
		}
		s.reported = latchNews{latched: latched, ssrcs: state.SSRCs}
		s.reportsOnFloorPort = s.peer.Control.IsValid() && s.peer.Control == s.peer.Reports
		s.tune()
		s.started = true
	})
	s.noteOwner()
	s.guess()
	s.startReports()
	return s, nil
}

func (b *Bridge) open(config StreamConfig, port uint16) (*Stream, error) {
	e := b.engine
	config.Sources = distinct(config.Sources)
	var pr *pair
	var err error
	switch {
	case config.Feed:
	case port == 0:
		pr, err = e.ports.take(b, config.Local, config.Sources, b.firstPlace(config.Hidden))
	default:
		pr, err = e.ports.retake(b, config.Local, port, config.Sources)
	}
	if err != nil {
		return nil, err
	}
	random := e.loop.Random()
	s := &Stream{config: config, bridge: b, ssrc: random.Uint32(), pair: pr}
	s.sequence, s.clockOffset = uint16(random.Uint32()), random.Uint32()
	binary.BigEndian.PutUint64(s.name[:], random.Uint64())
	_, askable := config.Events.(Renegotiator)
	s.unaskable = !askable
	for i := range s.ends {
		s.ends[i].pair = pr
	}
	b.worker.streams.Add(1)
	b.worker.do(func() {
		s.tune()
		b.streams = append(b.streams, s)
	})
	if pr != nil {
		s.current, s.state.Port = lease{pr, config.Sources}, e.ports.number(pr)
		s.attach(s.current)
	}
	return s, nil
}

// Local is the address of the stream's ports.
func (s *Stream) Local() netip.Addr { return s.config.Local }

// SSRC is that of everything the stream sends, whoever talks.
func (s *Stream) SSRC() uint32 { return s.ssrc }

// State returns the stream's ports and addresses.
func (s *Stream) State() State { return s.state }

// Packets returns how many of media it has passed on and been sent. A nil stream has had none.
func (s *Stream) Packets() (received, sent uint64) {
	if s == nil {
		return 0, 0
	}
	return s.received.Load(), s.sent.Load()
}

// SetCodec gives the stream a codec of its own.
func (s *Stream) SetCodec(codec Codec) {
	s.bridge.worker.do(func() { s.codec = codec; s.tune() })
}

// Configure sets the peer after each offer and answer. A latched stream then
// lets any source replace a silent one, for a few seconds.
func (s *Stream) Configure(peer Peer) {
	if peer.Held {
		peer = peer.heldAt(s.state.Peer)
	}
	for _, address := range []*netip.AddrPort{&peer.Voice, &peer.Control} {
		// An address that the peer merely claims could be anybody's.
		if address.IsValid() && !slices.Contains(s.config.Sources, address.Addr()) {
			*address, peer.Latch = netip.AddrPortFrom(s.config.Sources[0], address.Port()), true
		}
	}
	if peer.Reports.IsValid() && !slices.Contains(s.config.Sources, peer.Reports.Addr()) {
		peer.Reports = netip.AddrPortFrom(s.config.Sources[0], peer.Reports.Port())
	}
	s.state.Peer = peer
	s.changed()
	s.noteOwner()
	s.bridge.worker.do(func() {
		now := time.Now()
		s.configure(peer, now)
		s.replayEarly(now)
	})
	if s.guessed {
		s.guess()
	} else {
		s.awaitLatch()
	}
}

// Start says that the peer is ready. What was held for it follows.
func (s *Stream) Start() {
	if s.closed {
		return
	}
	s.bridge.worker.do(func() { s.started = true; s.release() })
	s.ready = true
	s.awaitLatch()
	s.startReports()
	s.limitWithholding()
	if s.doubted {
		s.contested()
	}
}

// SendControl sends a datagram from the control port. It keeps data.
func (s *Stream) SendControl(data []byte) { s.inTurn(func() { s.sendControl(data) }) }

// SendSignal sends an RTP packet with this header extension and no payload.
func (s *Stream) SendSignal(extension []byte) { s.inTurn(func() { s.sendSignal(extension) }) }

// SetExtension sets the header extension of the voice sent from now on.
func (s *Stream) SetExtension(extension []byte) { s.inTurn(func() { s.extension = extension }) }

// Drain calls done once the talker's packet with that number has been passed
// on, or after a short wait. FinishDrain cuts the wait short.
func (s *Stream) Drain(sequence uint16, done func()) {
	if s.afterDrain != nil {
		return
	}
	s.afterDrain = done
	s.drainTimer = s.bridge.engine.loop.After(drainWait, s.FinishDrain)
	s.bridge.worker.do(func() {
		s.draining, s.drainTo = true, sequence
		s.checkDrained()
	})
}

// FinishDrain calls a waiting Drain's function now.
func (s *Stream) FinishDrain() {
	s.drainTimer.Stop()
	if done := s.afterDrain; done != nil {
		s.afterDrain = nil
		done()
	}
}

// Close removes the stream from its bridge. A nil stream is left alone.
func (s *Stream) Close() {
	if s == nil || s.closed {
		return
	}
	b := s.bridge
	s.closed = true
	s.latchTimer.Stop()
	s.drainTimer.Stop()
	s.askTimer.Stop()
	s.reportTimer.Stop()
	b.worker.streams.Add(-1)
	b.worker.do(func() {
		if b.talker == s {
			b.setTalker(nil, 0, time.Now())
		}
		s.gone = true
		b.engine.wrongSource.Add(len(s.early))
		s.leaveRing()
		s.stopRelaying()
		b.streams = slices.DeleteFunc(b.streams, func(other *Stream) bool { return other == s })
	})
	s.detach(s.current)
	s.detach(s.former)
	s.detach(s.proposed)
}

// trace is on the worker, where a floor message's ports are known as they really are.
func (s *Stream) trace(side side, data []byte, out bool) {
	if s.config.Leg != nil && s.pair != nil {
		local := netip.AddrPortFrom(s.config.Local, s.bridge.engine.ports.number(s.ends[side].pair)+uint16(side))
		s.bridge.engine.tap.Add(tap.Packet{Transport: "UDP", Local: local, Remote: s.ends[side].target(), Out: out, Data: data, Leg: s.config.Leg})
	}
}

// tell runs f on the control loop unless the stream is closed by then.
func (s *Stream) tell(f func()) {
	s.bridge.engine.loop.PostUrgent(func() {
		if !s.closed {
			f()
		}
	})
}

func (s *Stream) changed() {
	if s.config.Changed != nil {
		s.config.Changed()
	}
}
