package sipstack

// HandOver gives the session to another handler, unless it is over.
func (s *Session) HandOver(handler Handler) {
	if !s.Over() {
		s.handler = handler
	}
}
