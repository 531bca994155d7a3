// Package resend repeats the floor requests and releases that a home has not answered.
package resend

import (
	"time"

	"trunkgate/internal/loop"
)

// A Message is one talker's request or release.
type Message struct {
	Talker  uint32
	Release bool
	Tries   int
	Every   time.Duration
	Send    func()
	// Unanswered is called one pause after a request's last try. A release is just given up.
	Unanswered func()

	timer *loop.Timer
}

// A Set has at most one message for each talker, so a new one replaces what it contradicts. Its zero value is empty.
type Set struct{ waiting map[uint32]*Message }

// Start sends a message at once, and again until it is stopped.
func (s *Set) Start(l *loop.Loop, m *Message) {
	if s.waiting == nil {
		s.waiting = map[uint32]*Message{}
	}
	s.Stop(func(talker uint32, _ bool) bool { return talker == m.Talker })
	s.waiting[m.Talker] = m
	s.try(l, m)
}

func (s *Set) try(l *loop.Loop, m *Message) {
	if m.Tries--; m.Tries >= 0 {
		m.Send()
		m.timer = l.After(m.Every, func() { s.try(l, m) })
	} else if delete(s.waiting, m.Talker); !m.Release {
		m.Unanswered()
	}
}

// Stop drops those that match.
func (s *Set) Stop(match func(talker uint32, release bool) bool) {
	for talker, m := range s.waiting {
		if match(talker, m.Release) {
			m.timer.Stop()
			delete(s.waiting, talker)
		}
	}
}

// All is for Stop.
func All(uint32, bool) bool { return true }

// Releases is for Stop.
func Releases(_ uint32, release bool) bool { return release }

// Releasing reports whether a talker's release waits for its answer.
func (s *Set) Releasing(talker uint32) bool {
	return s.waiting[talker] != nil && s.waiting[talker].Release
}
