// Package amr converts between the two RTP payload formats of RFC 4867 clause 4
// and its storage format (5.3), in which each frame is a header octet and its
// bits. Given room, nothing here allocates.
package amr

// A Band is AMR or AMR-WB.
type Band struct {
	bits [16]int // by frame type; -1 if the type is not in use
	// Modes is the number of speech modes. The frame type after them is silence.
	Modes uint8
}

// The bands (TS 26.101 table 1a, TS 26.201 table 1a).
var (
	Narrow = &Band{[16]int{95, 103, 118, 134, 148, 159, 204, 244, 39, -1, -1, -1, -1, -1, -1, 0}, 8}
	Wide   = &Band{[16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40, -1, -1, -1, -1, 0, 0}, 9}
)

const (
	// MaxFrame is the size of the largest stored frame.
	MaxFrame = 61
	// MaxFrames bounds the frames in one payload.
	MaxFrames = 12

	// Lost is the type of a frame that is known to be missing, in AMR-WB only.
	Lost = 14
	// NoData is the type of one that was not sent.
	NoData = 15

	// NoRequest is the codec mode request that leaves the choice to the sender.
	NoRequest = 15
)

// Type returns the frame type in a stored frame's first octet.
func Type(header byte) uint8 { return header >> 3 & 15 }

// Sound reports whether a stored frame's quality bit is set.
func Sound(header byte) bool { return header&4 != 0 }

// Header returns the first octet of a sound frame.
func Header(frameType uint8) byte { return frameType<<3 | 4 }

// Size returns that of the stored frame that begins with header, or 0 if there is no such frame.
func (b *Band) Size(header byte) int {
	if bits := b.bits[Type(header)]; bits >= 0 {
		return 1 + (bits+7)/8
	}
	return 0
}

// ModeAt returns the highest mode within a rate in bits a second, or else the lowest.
func (b *Band) ModeAt(rate int) uint8 {
	const framesPerSecond = 50
	mode := b.Modes - 1
	for mode > 0 && b.bits[mode]*framesPerSecond > rate {
		mode--
	}
	return mode
}

// Request returns a payload's codec mode request, which is in the same place in both formats.
func Request(payload []byte) uint8 { return payload[0] >> 4 }

// Speaks reports whether any of the stored frames is speech rather than silence.
func (b *Band) Speaks(frames []byte) bool {
	for ; len(frames) > 0; frames = frames[b.Size(frames[0]):] {
		if Type(frames[0]) < b.Modes {
			return true
		}
	}
	return false
}

// Unpack appends a payload's frames to dst and counts them. The count is 0 for
// a payload that RFC 4867 4.5.1 says to discard.
func (b *Band) Unpack(dst, payload []byte, aligned bool) (frames []byte, count int) {
	r := reader{data: payload}
	var headers [MaxFrames]byte
	r.take(4)
	for more := true; more; count++ {
		r.align(aligned)
		entry := r.take(6)
		if count == MaxFrames || b.Size(entry) == 0 {
			return dst, 0
		}
		more, headers[count] = entry&0x80 != 0, entry&0x7c
	}
	frames = dst
	for _, header := range headers[:count] {
		r.align(aligned)
		frames = append(frames, header)
		for left := b.bits[Type(header)]; left > 0; left -= 8 {
			frames = append(frames, r.take(min(left, 8)))
		}
	}
	if (r.at+7)/8 != len(payload) {
		return dst, 0
	}
	return frames, count
}

// Pack appends the payload for some whole stored frames to dst.
func (b *Band) Pack(dst, frames []byte, aligned bool) []byte {
	w := writer{data: dst}
	w.put(NoRequest<<4, 4)
	for rest := frames; len(rest) > 0; {
		entry := rest[0] & 0x7c
		if rest = rest[b.Size(entry):]; len(rest) > 0 {
			entry |= 0x80
		}
		w.align(aligned)
		w.put(entry, 6)
	}
	for ; len(frames) > 0; frames = frames[b.Size(frames[0]):] {
		w.align(aligned)
		for i, left := 1, b.bits[Type(frames[0])]; left > 0; i, left = i+1, left-8 {
			w.put(frames[i], min(left, 8))
		}
	}
	return w.data
}

// reader and writer move up to eight bits at a time, at the top of an octet.
type reader struct {
	data []byte
	at   int // in bits; zeros are read beyond the end
}

func (r *reader) take(n int) byte {
	var window uint16
	if i := r.at / 8; i < len(r.data) {
		if window = uint16(r.data[i]) << 8; i+1 < len(r.data) {
			window |= uint16(r.data[i+1])
		}
	}
	bits := byte(window << (r.at % 8) >> 8)
	r.at += n
	return bits &^ (0xff >> n)
}

func (r *reader) align(wanted bool) {
	if wanted {
		r.at = (r.at + 7) &^ 7
	}
}

type writer struct {
	data []byte
	free int // bits in the last octet
}

func (w *writer) put(bits byte, n int) {
	if bits &^= 0xff >> n; w.free > 0 {
		w.data[len(w.data)-1] |= bits >> (8 - w.free)
	}
	if n > w.free {
		w.data = append(w.data, bits<<w.free)
		w.free += 8
	}
	w.free -= n
}

func (w *writer) align(wanted bool) {
	if wanted {
		w.free = 0
	}
}
