package media

import (
	"encoding/binary"
)

// SendAs makes a Retyped stream's packets reach its viewers under the SSRC that
// signalling has announced for it, whichever its sender uses.
func (s *Stream) SendAs(ssrc uint32) { s.bridge.worker.do(func() { s.announcedSSRC = ssrc }) }

// renamed reports whether the stream's viewers know it by another SSRC than its sender does.
func (s *Stream) renamed() bool {
	return s.announcedSSRC != 0 && s.theirSSRC != 0 && s.announcedSSRC != s.theirSSRC
}

// passReports sends RTCP that came from another stream, with its SSRCs translated as the RTP's are (RFC 3550 7.2).
func (s *Stream) passReports(from *Stream, data []byte) {
	if !s.takes(controlSide) {
		return
	}
	out := s.bridge.worker.buffer()[:len(data)]
	copy(out, data)
	if from.renamed() {
		renameAuthor(out, from.theirSSRC, from.announcedSSRC)
	}
	if s.renamed() {
		renameSubject(out, s.announcedSSRC, s.theirSSRC)
	}
	s.queue(controlSide, out)
}

// renameAuthor changes the SSRC that begins each packet of a compound one.
func renameAuthor(data []byte, old, ssrc uint32) {
	for len(data) >= 8 {
		size := 4 * (int(binary.BigEndian.Uint16(data[2:])) + 1)
		if size >= 8 && binary.BigEndian.Uint32(data[4:]) == old {
			binary.BigEndian.PutUint32(data[4:], ssrc)
		}
		data = data[min(size, len(data)):]
	}
}

// renameSubject changes an SSRC wherever a report block or any kind of feedback names it.
// An announced SSRC is random, so a word that equals it is that SSRC.
func renameSubject(data []byte, announced, ssrc uint32) {
	for ; len(data) >= 4; data = data[4:] {
		if binary.BigEndian.Uint32(data) == announced {
			binary.BigEndian.PutUint32(data, ssrc)
		}
	}
}
