package worker

import "math"

// lowPass is a Kaiser-windowed sinc at 16 kHz. It is flat to 3.4 kHz and
// 70 dB down from 4 kHz, and delays by 3.7 ms.
var lowPass = func() (taps [119]float32) {
	const cutOff, beta = 3700.0 / 16000, 6.8
	const middle = len(taps) / 2
	for i := range taps {
		n := float64(i - middle)
		sinc, edge := 2*cutOff, n/float64(middle)
		if n != 0 {
			sinc = math.Sin(2*math.Pi*cutOff*n) / (math.Pi * n)
		}
		taps[i] = float32(sinc * bessel(beta*math.Sqrt(1-edge*edge)) / bessel(beta))
	}
	return taps
}()

// bessel is the modified function of the first kind and order zero.
func bessel(x float64) float64 {
	sum, term := 1.0, 1.0
	for k := 1.0; term > 1e-12*sum; k++ {
		term *= x * x / (4 * k * k)
		sum += term
	}
	return sum
}

// A resampler doubles, halves or keeps the rate.
type resampler struct {
	up, down bool
	signal   []float32 // at 16 kHz: the filter's memory, then the new samples
}

func newResampler(from, to int) *resampler {
	return &resampler{up: to > from, down: to < from, signal: make([]float32, len(lowPass)-1)}
}

// convert appends to dst. Going down, it needs an even number of samples.
func (r *resampler) convert(dst, samples []int16) []int16 {
	if !r.up && !r.down {
		return append(dst, samples...)
	}
	for _, s := range samples {
		if r.up {
			r.signal = append(r.signal, 2*float32(s), 0)
		} else {
			r.signal = append(r.signal, float32(s))
		}
	}
	fresh := len(r.signal) - (len(lowPass) - 1)
	for at := 0; at < fresh; at++ {
		first, step := 0, 1
		if r.up { // every other sample is zero
			first, step = at%2, 2
		} else if at%2 == 1 {
			continue
		}
		var sum float32
		for i, window := first, r.signal[at:][:len(lowPass)]; i < len(lowPass); i += step {
			sum += lowPass[i] * window[i]
		}
		dst = append(dst, int16(max(min(math.Round(float64(sum)), math.MaxInt16), math.MinInt16)))
	}
	r.signal = r.signal[:copy(r.signal, r.signal[fresh:])]
	return dst
}
