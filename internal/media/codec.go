package media

import (
	"math/bits"
	"time"

	"trunkgate/internal/amr"
)

// Codec is a voice format.
type Codec string

// The codecs. NVOC with FEC counts as another codec: only the vocoder can
// convert between the two.
const (
	NVOC    Codec = "NVOC"
	NVOCFEC Codec = "NVOC+FEC"
	PCMA    Codec = "PCMA"
	AMR     Codec = "AMR"
	AMRWB   Codec = "AMR-WB"
)

// tick is one unit of a bridge's clock.
const tick = time.Second / 8000

// Frame returns the size and duration of the least piece into which a payload
// can be cut. PCMA has no frames; 10 ms divides every ptime in use. AMR's
// frames vary, and this is the most that one takes in the storage format.
func (c Codec) Frame() (octets int, duration time.Duration) {
	switch c {
	case NVOC:
		return 6, 20 * time.Millisecond
	case NVOCFEC:
		return 9, 20 * time.Millisecond
	case PCMA:
		return 80, 10 * time.Millisecond
	case AMR, AMRWB:
		return amr.MaxFrame, 20 * time.Millisecond
	}
	return 0, 0
}

// Rate is that of the codec's samples and its RTP clock.
func (c Codec) Rate() int {
	if c == AMRWB {
		return 16000
	}
	return 8000
}

// Band returns nil unless the codec is one of the two AMRs.
func (c Codec) Band() *amr.Band {
	switch c {
	case AMR:
		return amr.Narrow
	case AMRWB:
		return amr.Wide
	default:
		return nil
	}
}

// Modes is an AMR mode-set, with bit n for mode n. Zero allows every mode.
type Modes uint16

func (m Modes) covers(other Modes) bool { return m == 0 || other != 0 && other&^m == 0 }

// best returns the mode to encode in: the highest allowed, or with a free
// choice 12.2 or 12.65 kbit/s. More adds little to voice from a radio.
func (m Modes) best(c Codec) uint8 {
	switch {
	case m != 0:
		return uint8(bits.Len16(uint16(m)) - 1)
	case c == AMRWB:
		return 2
	}
	return 7
}
