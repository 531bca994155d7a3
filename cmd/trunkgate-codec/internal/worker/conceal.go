package worker

import "math"

// In samples at 8 kHz.
const (
	shortestPitch = 40 // 200 Hz; higher voices repeat several periods
	longestPitch  = 120
	pitchWindow   = 160
	holdLength    = 80  // at full level
	fadeLength    = 400 // from there to silence
	blendLength   = 32  // back into real voice
)

// A concealer hides loss for a codec that cannot: it repeats the last pitch
// period while fading out, in the manner of G.711 appendix I.
type concealer struct {
	history [pitchWindow + longestPitch]int16
	period  int
	made    int // samples since the loss began
}

// hear notes real samples, and blends their start if they end a loss.
func (c *concealer) hear(samples []int16) {
	for i := 0; c.made > 0 && i < min(blendLength, len(samples)); i++ {
		samples[i] = int16((int(c.next())*(blendLength-i) + int(samples[i])*i) / blendLength)
	}
	c.made = 0
	kept := copy(c.history[:], c.history[min(len(samples), len(c.history)):])
	copy(c.history[kept:], samples[max(len(samples)-len(c.history), 0):])
}

func (c *concealer) fill(samples []int16) {
	if c.made == 0 {
		c.period = c.pitch()
	}
	for i := range samples {
		samples[i] = c.next()
	}
}

func (c *concealer) next() int16 {
	sample := c.history[len(c.history)-c.period+c.made%c.period]
	gain := max(min(holdLength+fadeLength-c.made, fadeLength), 0)
	c.made++
	return int16(int(sample) * gain / fadeLength)
}

func (c *concealer) pitch() int {
	recent, period, best := c.history[longestPitch:], longestPitch, 0.0
	for lag := shortestPitch; lag <= longestPitch; lag++ {
		product, energy := 0.0, 1.0
		for i, earlier := range c.history[longestPitch-lag:][:pitchWindow] {
			product += float64(earlier) * float64(recent[i])
			energy += float64(earlier) * float64(earlier)
		}
		if score := product / math.Sqrt(energy); score > best {
			period, best = lag, score
		}
	}
	return period
}
