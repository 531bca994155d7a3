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
	PCMU    Codec = "PCMU"
	AMR     Codec = "AMR"
	AMRWB   Codec = "AMR-WB"
)

// Codecs returns them all, in the order in which terminals are given them.
func Codecs() []Codec { return []Codec{NVOC, NVOCFEC, PCMA, PCMU, AMRWB, AMR} }

// isG711 reports whether the codec is one of the two that the packet path converts by itself.
func (c Codec) isG711() bool { return c == PCMA || c == PCMU }

// tick is one unit of a bridge's clock.
const tick = time.Second / 8000

// Frame returns the size and duration of the least piece into which a payload
// can be cut. G.711 has no frames; 10 ms divides every ptime in use. AMR's
// frames vary, and this is the most that one takes in the storage format.
func (c Codec) Frame() (octets int, duration time.Duration) {
	switch c {
	case NVOC:
		return 6, 20 * time.Millisecond
	case NVOCFEC:
		return 9, 20 * time.Millisecond
	case PCMA, PCMU:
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

// covers reports whether a talker within the other set is always within this one.
func (m Modes) covers(other Modes, c Codec) bool {
	if m == 0 || c.Band() == nil {
		return true
	}
	if other == 0 {
		other = other.UpTo(c.Band().Modes - 1)
	}
	return other&^m == 0
}

// UpTo returns the set without the modes above one. It keeps its lowest if that would leave none.
func (m Modes) UpTo(mode uint8) Modes {
	within := Modes(1)<<(mode+1) - 1
	switch {
	case m == 0:
		return within
	case m&within == 0:
		return m & -m
	}
	return m & within
}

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
