package worker

import "trunkgate/internal/g711"

// g711Frame is the number of samples in 10 ms, which stands in for a frame.
const g711Frame = 80

// A law is one of G.711's two.
type law struct {
	expand   func(byte) int16
	compress func(int16) byte
}

var (
	aLaw  = law{g711.DecodeALaw, g711.EncodeALaw}
	muLaw = law{g711.DecodeMuLaw, g711.EncodeMuLaw}
)

func (l law) codec() codec {
	return codec{
		newDecoder: func() decoder { return &g711Coder{law: l} },
		newEncoder: func() encoder { return &g711Coder{law: l} },
	}
}

type g711Coder struct {
	law
	concealer
}

func (c *g711Coder) decode(samples []int16, frames []byte) ([]int16, []byte) {
	if len(frames) < g711Frame {
		return samples, nil
	}
	samples, added := extend(samples, g711Frame)
	for i, code := range frames[:g711Frame] {
		added[i] = c.expand(code)
	}
	c.hear(added)
	return samples, frames[g711Frame:]
}

func (c *g711Coder) conceal(samples []int16) []int16 {
	samples, added := extend(samples, g711Frame)
	c.fill(added)
	return samples
}

func (c *g711Coder) encode(frames []byte, samples []int16, _ uint8) []byte {
	for _, sample := range samples {
		frames = append(frames, c.compress(sample))
	}
	return frames
}

func (*g711Coder) close() {}
