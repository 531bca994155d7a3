package worker

import "math/bits"

// aLaw is G.711 table 1. Its frames are 10 ms.
var aLaw = codec{func() decoder { return &aLawCoder{} }, func() encoder { return &aLawCoder{} }}

const (
	aLawFrame = 80
	evenBits  = 0x55 // are inverted on the wire
	positive  = 0x80
)

type aLawCoder struct{ concealer }

func (c *aLawCoder) decode(samples []int16, frames []byte) ([]int16, []byte) {
	if len(frames) < aLawFrame {
		return samples, nil
	}
	samples, added := extend(samples, aLawFrame)
	for i, code := range frames[:aLawFrame] {
		code ^= evenBits
		added[i] = int16(code&15)<<4 + 8
		if segment := code >> 4 & 7; segment > 0 {
			added[i] = (added[i] + 256) << (segment - 1)
		}
		if code&positive == 0 {
			added[i] = -added[i]
		}
	}
	c.hear(added)
	return samples, frames[aLawFrame:]
}

func (c *aLawCoder) conceal(samples []int16) []int16 {
	samples, added := extend(samples, aLawFrame)
	c.fill(added)
	return samples
}

func (*aLawCoder) encode(frames []byte, samples []int16, _ uint8) []byte {
	for _, sample := range samples {
		code := byte(positive)
		if sample < 0 {
			code, sample = 0, ^sample
		}
		segment := bits.Len16(uint16(sample) >> 8)
		frames = append(frames, (code|byte(segment<<4)|byte(sample>>(max(segment, 1)+3)&15))^evenBits)
	}
	return frames
}

func (*aLawCoder) close() {}
