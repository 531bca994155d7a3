package media

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// askDelay lets the peer's own packets, which may settle a doubt, come before it is asked.
	askDelay = 100 * time.Millisecond
	// The wait before a peer is offered yet another port doubles from the first of these to the second.
	leastAskPause = time.Second
	mostAskPause  = 16 * time.Second
)

// A Renegotiator is Events that can offer its peer another port.
type Renegotiator interface {
	// Contested says that two sources behind the peer's NAT claim the stream. The
	// owner should call OfferPort, signal the new port, and then call SettlePort.
	Contested()
}

// A lease is a stream's use of a pair for some remote addresses.
type lease struct {
	*pair
	sources []netip.Addr
}

// leasing is the control loop's state for a stream's ports.
type leasing struct {
	// current is the pair that the peer was last told of. Voice stays on the former
	// until the peer shows at the current one. The proposed one awaits its answer.
	current, former, proposed lease
	voiceOnFormer             bool

	ready       bool // Start has been called
	doubted     bool // the peer is to be offered a new port
	withholding bool // the worker is to be told when to stop
	askPause    time.Duration
	askAfter    time.Time
}

// Port is the local RTP port, for the next description. The control port is the next.
func (s *Stream) Port() uint16 {
	if s.proposed.pair != nil {
		return s.bridge.engine.ports.number(s.proposed.pair)
	}
	return s.state.Port
}

// terminal names the user whose handset is the peer. It is empty for a trunk or another system.
func (s *Stream) terminal() string {
	if leg := s.config.Leg; leg != nil && leg.Via == "" {
		return leg.Number
	}
	return ""
}

// attach has the worker give the stream what comes to a lease's ports from its addresses.
func (s *Stream) attach(l lease) {
	barred := s.bridge.engine.ports.barredAt(l, s.terminal())
	s.bridge.worker.do(func() {
		s.barred = append(s.barred, barred...)
		for _, socket := range l.sockets {
			for _, source := range l.sources {
				socket.streams[source] = s
			}
		}
	})
}

// detach undoes attach, and gives the lease back. An empty lease is left alone.
func (s *Stream) detach(l lease) {
	if l.pair == nil {
		return
	}
	b := s.bridge
	if terminal := s.terminal(); terminal != "" && s.state.Peer.Latch {
		b.engine.ports.remember(l, terminal, s.state.Latched[voiceSide], s.state.Latched[controlSide], s.state.ReportsFrom)
	}
	b.engine.ports.giveBack(b.worker, l.pair, l.sources)
	b.worker.do(func() {
		for _, socket := range l.sockets {
			for _, source := range l.sources {
				delete(socket.streams, source)
			}
		}
		if l.pair != s.pair {
			s.leavePair(l.pair)
		}
	})
}

// leavePair moves the ends that are still on a pair to the current one, where the peer has yet to show.
func (s *Stream) leavePair(gone *pair) {
	s.barred = slices.DeleteFunc(s.barred, func(b barring) bool { return b.pair == gone })
	for i := range s.ends {
		e := &s.ends[i]
		if e.dispute != nil && e.dispute.before.pair == gone {
			e.dispute.before = latch{}
		}
		if e.pair == gone {
			e.pair, e.rank = s.pair, junk
		}
	}
}

// advertise makes a lease the current one.
func (s *Stream) advertise(l lease) {
	s.current, s.state.Port = l, s.bridge.engine.ports.number(l.pair)
	s.bridge.worker.do(func() {
		s.pair, s.offered = l.pair, nil
		for i := range s.ends {
			if e := &s.ends[i]; !e.latched.IsValid() || !s.peer.Latch {
				e.pair = l.pair
			}
		}
	})
}

// OfferPort opens a new pair for the stream, at random, and makes Port return it. Whoever then
// comes there is the peer. Until the peer does, the stream goes on as before.
func (s *Stream) OfferPort() error {
	if s.proposed.pair != nil || s.closed {
		return nil
	}
	b := s.bridge
	pr, err := b.engine.ports.take(b, s.config.Local, s.config.Sources, b.engine.ports.anywhere())
	if err != nil {
		return err
	}
	b.engine.portsOffered.Inc()
	s.proposed = lease{pr, s.config.Sources}
	b.worker.do(func() { s.offered = pr })
	s.attach(s.proposed)
	return nil
}

// SettlePort ends what OfferPort began. If the peer has not taken the port, a
// silent source gives way from now on to a rival that keeps sending.
func (s *Stream) SettlePort(taken bool) {
	s.bridge.worker.do(func() { s.unaskable = !taken })
	switch {
	case s.proposed.pair == nil || s.closed:
	case !taken:
		s.withdrawPort()
	default:
		kept, spare := s.current, s.former
		if s.voiceOnFormer {
			kept, spare = spare, kept
		}
		s.advertise(s.proposed)
		s.former, s.proposed = kept, lease{}
		s.detach(spare)
		s.bridge.worker.do(s.reportLatch)
		s.changed()
	}
}

func (s *Stream) withdrawPort() {
	s.bridge.worker.do(func() { s.offered = nil })
	s.detach(s.proposed)
	s.proposed = lease{}
}

// SetSources replaces StreamConfig.Sources, and forgets latches on other addresses. The stream keeps its
// ports unless one of the new addresses has another stream there, and then Port changes. After an error
// nothing has changed. The caller should Configure the stream next.
func (s *Stream) SetSources(sources []netip.Addr) error {
	if slices.Equal(sources, s.config.Sources) || s.closed || s.config.Feed {
		return nil
	}
	sources = distinct(sources)
	b, before := s.bridge, s.current
	added, removed := without(sources, before.sources), without(before.sources, sources)
	pr, err := b.engine.ports.retake(b, s.config.Local, s.state.Port, added)
	if err != nil {
		added, removed = sources, before.sources
		pr, err = b.engine.ports.take(b, s.config.Local, sources, b.firstPlace(s.config.Hidden))
	}
	if err != nil {
		return err
	}
	s.withdrawPort()
	s.config.Sources = sources
	s.advertise(lease{pr, sources})
	s.attach(lease{pr, added})
	s.detach(lease{before.pair, removed})
	s.detach(s.former)
	s.former = lease{}
	b.worker.do(func() {
		for i := range s.ends {
			if e := &s.ends[i]; !slices.Contains(sources, e.latched.Addr()) {
				e.latch, e.dispute = latch{pair: pr}, nil
			}
		}
		s.reportLatch()
	})
	s.changed()
	return nil
}

func distinct(addresses []netip.Addr) []netip.Addr {
	list := make([]netip.Addr, 0, len(addresses))
	for _, address := range addresses {
		if !slices.Contains(list, address) {
			list = append(list, address)
		}
	}
	return list
}

func without(addresses, others []netip.Addr) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(addresses), func(a netip.Addr) bool { return slices.Contains(others, a) })
}

// latchesChanged takes the worker's news on the control loop.
func (s *Stream) latchesChanged(news latchNews) {
	s.state.Latched = [2]netip.AddrPort(news.latched[:2])
	s.state.ReportsFrom, s.state.SSRCs = news.latched[reportSide], news.ssrcs
	s.voiceOnFormer = news.voice != nil && news.voice == s.former.pair
	s.noteOwner()
	s.changed()
}

// noteOwner keeps the stream's sources from being guessed at for another terminal.
func (s *Stream) noteOwner() {
	terminal, e := s.terminal(), s.bridge.engine
	if terminal == "" || !s.state.Peer.Latch {
		return
	}
	for _, source := range s.state.Latched {
		if source.IsValid() {
			e.ports.owners.put(source, terminal, e.loop.Now())
		}
	}
}

// awaitLatch gives a peer behind NAT some time, from when it is ready, to show its ports.
func (s *Stream) awaitLatch() {
	if s.ready && s.state.Peer.Latch && s.latchTimer == nil && !s.closed {
		s.latchTimer = s.bridge.engine.loop.After(latchWait, s.guess)
	}
}

// guess lets output go to the signalled ports of a peer that has not shown its own. At
// the address of a NAT they may be another handset's, so it leaves out those known to be.
func (s *Stream) guess() {
	var allowed [2]bool
	e := s.bridge.engine
	for side, signalled := range []netip.AddrPort{s.state.Peer.Voice, s.state.Peer.Control} {
		owner, known := e.ports.owners.get(signalled, e.loop.Now())
		allowed[side] = !known || owner == s.terminal()
	}
	s.guessed = true
	s.bridge.worker.do(func() { s.guessing = allowed; s.release() })
}

// limitWithholding ends the worker's withhold a little after the peer is ready, whatever has come of it.
func (s *Stream) limitWithholding() {
	if !s.withholding || !s.ready {
		return
	}
	s.withholding = false
	s.bridge.engine.loop.After(latchWait, func() {
		s.bridge.worker.do(func() {
			if !s.gone {
				s.withheld = false
				s.release()
			}
		})
	})
}

// contested has the stream's owner offer a new port, once the peer is ready and ever less often.
func (s *Stream) contested() {
	owner, can := s.config.Events.(Renegotiator)
	s.doubted = true
	if !can || !s.ready || s.askTimer != nil {
		return
	}
	l := s.bridge.engine.loop
	s.askTimer = l.After(max(s.askAfter.Sub(l.Now()), askDelay), func() {
		s.askPause = min(max(2*s.askPause, leastAskPause), mostAskPause)
		s.askTimer, s.doubted, s.askAfter = nil, false, l.Now().Add(s.askPause)
		if s.state.Peer.Latch {
			owner.Contested()
		}
	})
}
