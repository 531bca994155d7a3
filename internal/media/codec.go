package media

import "time"

// Codec is a voice format. Frames are never looked into.
type Codec string

// The codecs. NVOC with FEC counts as another codec: only the vocoder could
// convert between the two.
const (
	NVOC    Codec = "NVOC"
	NVOCFEC Codec = "NVOC+FEC"
	PCMA    Codec = "PCMA"
)

// tick is one unit of the 8 kHz RTP clock that every codec here uses.
const tick = time.Second / 8000

// Frame returns the size and duration of the least piece into which a payload
// can be cut. PCMA has no frames; 10 ms divides every ptime in use.
func (c Codec) Frame() (octets int, duration time.Duration) {
	switch c {
	case NVOC:
		return 6, 20 * time.Millisecond
	case NVOCFEC:
		return 9, 20 * time.Millisecond
	case PCMA:
		return 80, 10 * time.Millisecond
	}
	return 0, 0
}
