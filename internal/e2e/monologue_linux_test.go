package e2e

import (
	"context"
	endian "encoding/binary"
	"fmt"
	"time"

	"trunkgate/internal/sim"
)

// A monologue is a terminal talking without end, in frames that are numbered.
type monologue struct {
	*site
	talker *sim.Call
	ears   []*ear
	stop   func()
	gap    time.Duration
}

// An ear follows what one listener gets.
type ear struct {
	listener
	last    sim.Heard
	frame   uint32
	senders map[uint32]bool // by SSRC: each tenure of a box has its own
}

func (s *site) monologue(talker *sim.Call, listeners ...listener) *monologue {
	ctx, cancel := context.WithCancel(s.ctx)
	done := make(chan struct{})
	m := &monologue{site: s, talker: talker, stop: func() { cancel(); <-done }}
	for _, l := range listeners {
		m.ears = append(m.ears, &ear{listener: l, senders: map[uint32]bool{}})
	}
	go func() {
		defer close(done)
		var frames []byte
		for n := uint32(0); n < 50*60*40; n++ {
			frames = endian.BigEndian.AppendUint32(append(frames, 0, 0), n+1)
		}
		_, _ = talker.Talk(ctx, frames) // until it is cancelled
	}()
	s.t.Cleanup(m.stop)
	m.flows()
	return m
}

// listen checks what has come since the last time, and returns the longest
// silence in it. Voice from a sender that has been replaced is a failure.
func (e *ear) listen(ctx context.Context) (gap time.Duration) {
	for _, h := range must(e.Hear(ctx, 0)) {
		frame := endian.BigEndian.Uint32(h.Payload[2:])
		if h.SSRC != e.last.SSRC && (e.senders[h.SSRC] || !h.Marker) || frame <= e.frame {
			check(fmt.Errorf("two senders: frame %d from %x after frame %d from %x", frame, h.SSRC, e.frame, e.last.SSRC))
		}
		if e.frame > 0 {
			gap = max(gap, h.At.Sub(e.last.At))
		}
		e.last, e.frame, e.senders[h.SSRC] = h, frame, true
	}
	return gap
}

// flows waits until every listener gets voice that was sent after now.
func (m *monologue) flows() { m.hearSince(time.Now().Add(50 * ms)) }

// catchUp returns the longest silence that the first listener has had since the last time.
func (m *monologue) catchUp() (gap time.Duration) {
	m.hearSince(time.Now().Add(-100 * ms))
	gap, m.gap = m.gap, 0
	return gap
}

func (m *monologue) hearSince(since time.Time) {
	for i, e := range m.ears {
		for ; ; time.Sleep(5 * ms) {
			if silence := e.listen(m.ctx); i == 0 {
				m.gap = max(m.gap, silence)
			}
			if e.last.At.After(since) {
				break
			}
			if time.Since(since) > 20*time.Second {
				check(fmt.Errorf("listener %d hears nothing", i))
			}
		}
	}
}

func (m *monologue) senders() int { return len(m.ears[0].senders) }

// finish ends the burst and empties the listeners.
func (m *monologue) finish() {
	m.stop()
	check(m.talker.LetGo(m.ctx))
	time.Sleep(200 * ms)
	for _, e := range m.ears {
		e.listen(m.ctx)
	}
}
