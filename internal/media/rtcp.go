package media

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"time"

	"trunkgate/internal/rate"
)

// Reports are read and written here, in place, because pion/rtcp allocates for each
// packet and the worker must not. The tests hold both directions against that library.

// The packet types and sizes of RFC 3550 6.4 to 6.7.
const (
	senderReport      = 200
	receiverReport    = 201
	sourceDescription = 202
	application       = 204

	reportHeaderSize = 8 // with the sender's SSRC
	senderInfoSize   = 20
	blockSize        = 24
)

const (
	// reportEvery is the least mean interval of RFC 3550 6.2, which suits two members at any of our rates.
	reportEvery = 5 * time.Second
	firstReport = 2 * time.Second
	// reportTick gathers the reports that fall due, so that a worker is woken once for many.
	reportTick = 20 * time.Millisecond
)

// reportLimit bounds the reports that are read from one stream.
var reportLimit = rate.Limit{Every: 10 * time.Millisecond, Burst: 200}

// reporting is the worker's state for a stream's RTCP.
type reporting struct {
	name         [8]byte // random, for its CNAME (RFC 7022)
	toldOf       figures // by the peer, of what we send
	reportBudget rate.Bucket

	// What had been counted at our last report, and for sent at the one before too.
	sentBefore                 [2]uint64
	expectedBefore, lostBefore int64

	// The peer's latest sender report.
	theirReport   uint32
	theirReportAt time.Time
}

func isVersion2(data []byte) bool { return data[0]>>6 == 2 }

// isRTCP tells it from RTP on the same port by the rule of RFC 5761 clause 4.
func isRTCP(data []byte) bool {
	return len(data) >= reportHeaderSize && isVersion2(data) && data[1] >= 192 && data[1] <= 223
}

func isRTP(data []byte) bool { return len(data) >= rtpHeaderSize && isVersion2(data) && !isRTCP(data) }

// cutRTCP takes the first packet off a compound one. It returns nil if there is no whole packet.
func cutRTCP(data []byte) (first, rest []byte) {
	if len(data) < 4 || !isVersion2(data) {
		return nil, data
	}
	size := 4 * (int(binary.BigEndian.Uint16(data[2:])) + 1)
	if size > len(data) {
		return nil, data
	}
	return data[:size], data[size:]
}

func isWholeRTCP(data []byte) bool {
	first, rest := cutRTCP(data)
	for first != nil && len(rest) > 0 {
		first, rest = cutRTCP(rest)
	}
	return first != nil
}

// isReport reports whether a datagram is RTCP with no floor message anywhere in it.
func isReport(data []byte) bool {
	if !isRTCP(data) {
		return false
	}
	for first, rest := cutRTCP(data); first != nil; first, rest = cutRTCP(rest) {
		if first[1] == application {
			return false
		}
	}
	return data[1] != application
}

// readReports takes in the sender and receiver reports of a compound packet.
func (s *Stream) readReports(data []byte, now time.Time) {
	e := s.bridge.engine
	if !isRTCP(data) || data[1] == application && len(data) == 4*(int(binary.BigEndian.Uint16(data[2:]))+1) {
		return
	}
	if !s.reportBudget.Take(reportLimit, 1, now) {
		e.tooFast.Inc()
		return
	}
	if !isWholeRTCP(data) {
		e.malformed.Inc()
		return
	}
	for report, rest := cutRTCP(data); report != nil; report, rest = cutRTCP(rest) {
		if report[1] == senderReport || report[1] == receiverReport {
			s.readReport(report, now)
		}
	}
}

func (s *Stream) readReport(report []byte, now time.Time) {
	start, blocks := reportHeaderSize, int(report[0]&31)
	if report[1] == senderReport {
		start += senderInfoSize
	}
	if len(report) < start+blocks*blockSize {
		s.bridge.engine.malformed.Inc()
		return
	}
	s.bridge.engine.reportsReceived.Inc()
	if report[1] == senderReport {
		// The middle of its NTP timestamp names it.
		s.theirReport, s.theirReportAt = binary.BigEndian.Uint32(report[10:]), now
	}
	for i := range blocks {
		block := report[start+i*blockSize:]
		// What a stream relays has its senders' SSRCs, and then the first block stands for them all.
		if binary.BigEndian.Uint32(block) == s.ssrc || s.config.Relay != 0 && i == 0 {
			s.readBlock(block)
		}
	}
}

func (s *Stream) readBlock(block []byte) {
	const mostJitter = time.Minute
	sent := int64(s.sent.Load())
	lost := int64(int32(binary.BigEndian.Uint32(block[4:])<<8) >> 8) // copies can make it negative
	jitter := time.Duration(binary.BigEndian.Uint32(block[12:])) * time.Second / time.Duration(s.clockRate())
	s.toldOf.expected.Store(sent)
	s.toldOf.lost.Store(min(max(lost, 0), sent))
	s.toldOf.noteJitter(min(jitter, mostJitter))
}

// startReports begins the stream's RTCP. Those that relay pass on their peers' instead.
func (s *Stream) startReports() {
	if s.reportTimer == nil && s.config.Relay == 0 && !s.config.Feed && !s.closed {
		s.reportIn(firstReport)
	}
}

// reportIn spreads the reports from half to one and a half times the interval (RFC 3550 6.3.1).
func (s *Stream) reportIn(interval time.Duration) {
	l := s.bridge.engine.loop
	due := l.Now().Add(interval/2 + time.Duration(l.Random().Int64N(int64(interval))))
	s.reportTimer = l.At(due.Truncate(reportTick), func() {
		s.bridge.worker.do(func() { s.sendReport(time.Now()) })
		s.reportIn(reportEvery)
	})
}

// reportTarget returns the end that the peer's RTCP socket is behind, and that socket's address if it is known.
func (s *Stream) reportTarget() (*end, netip.AddrPort) {
	voice, control, reports := &s.ends[voiceSide], &s.ends[controlSide], &s.ends[reportSide]
	switch {
	case s.peer.Held:
	case !s.peer.Latch && reports.signalled.IsValid():
		return reports, reports.signalled
	case s.reportsOnFloorPort && s.reachable(controlSide):
		return control, control.target()
	case reports.latched.IsValid():
		return reports, reports.latched
	case s.reachable(voiceSide) && voice.target() == voice.signalled:
		return reports, reports.signalled // its NAT keeps ports
	}
	return nil, netip.AddrPort{}
}

func (s *Stream) sendReport(now time.Time) {
	e, to := s.reportTarget()
	if s.gone || !to.IsValid() || to.Port() == 0 {
		return
	}
	w := s.bridge.worker
	w.queue(e.pair.sockets[controlSide], to, s.appendName(s.appendReport(w.buffer()[:0], now)))
	w.engine.reportsSent.Inc()
}

// appendReport writes a sender report if the stream has sent voice since
// its last report but one, and otherwise a receiver report (RFC 3550 6.4).
func (s *Stream) appendReport(data []byte, now time.Time) []byte {
	const secondsBefore1970 = 2208988800
	be, sent := binary.BigEndian, s.sent.Load()
	data = be.AppendUint32(append(data, 2<<6, receiverReport, 0, 0), s.ssrc)
	if sent > s.sentBefore[1] {
		data[1] = senderReport
		data = be.AppendUint32(data, uint32(now.Unix()+secondsBefore1970))
		data = be.AppendUint32(data, uint32(uint64(now.Nanosecond())<<32/uint64(time.Second)))
		data = be.AppendUint32(data, uint32(now.Sub(s.bridge.engine.epoch)/tick)*s.ring.scale+s.clockOffset)
		data = be.AppendUint32(be.AppendUint32(data, uint32(sent)), s.octets)
	}
	s.sentBefore = [2]uint64{sent, s.sentBefore[0]}
	if s.measured.expected.Load() > s.expectedBefore {
		data[0]++
		data = s.appendBlock(data, now)
	}
	be.PutUint16(data[2:], uint16(len(data)/4-1))
	return data
}

func (s *Stream) appendBlock(data []byte, now time.Time) []byte {
	const mostLost = 1<<23 - 1
	be, n := binary.BigEndian, s.numberings[0]
	expected, lost := s.measured.expected.Load(), s.measured.lost.Load()
	fraction := min(max(lost-s.lostBefore, 0)<<8/(expected-s.expectedBefore), 255)
	s.expectedBefore, s.lostBefore = expected, lost
	var delay uint32
	if s.theirReport != 0 {
		delay = uint32(max(now.Sub(s.theirReportAt), 0).Seconds() * 65536)
	}
	data = be.AppendUint32(data, n.ssrc)
	data = be.AppendUint32(data, uint32(fraction<<24|min(n.lost, mostLost)))
	data = be.AppendUint32(data, uint32(n.cycles)<<16|uint32(n.highest))
	data = be.AppendUint32(data, uint32(s.jitter*time.Duration(s.clockRate())/time.Second))
	return be.AppendUint32(be.AppendUint32(data, s.theirReport), delay)
}

// appendName writes the source description that each compound packet must have (RFC 3550 6.1).
func (s *Stream) appendName(data []byte) []byte {
	const canonicalName, words = 1, 6
	data = binary.BigEndian.AppendUint32(append(data, 2<<6|1, sourceDescription, 0, words), s.ssrc)
	data = hex.AppendEncode(append(data, canonicalName, byte(2*len(s.name))), s.name[:])
	return append(data, 0, 0)
}
