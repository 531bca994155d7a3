package media

// SkipHeld drops the voice that has been held for a stream that is yet to
// start. It is for a peer whose own words those are, spoken on an earlier stream.
func (s *Stream) SkipHeld() {
	s.bridge.worker.do(func() {
		s.cursor = s.ring.head
		for i := range s.held {
			s.held[i].after = s.cursor
		}
	})
}
