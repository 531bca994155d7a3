package e2e

import (
	"math"
	"math/cmplx"
	"slices"
)

// intelligibility compares two signals at 8 kHz in the manner of STOI (Taal,
// Hendriks, Heusdens and Jensen, 2011): the mean correlation of their envelopes in
// one-third octave bands, over 384 ms segments. It searches for their delay.
func intelligibility(clean, heard []float64) float64 {
	best, reference := -1.0, envelopes(clean)
	for delay := 0; delay <= 320 && delay < len(heard); delay += 32 {
		best = max(best, correlation(reference, envelopes(heard[delay:])))
	}
	return best
}

const (
	window, hop = 256, 102
	bands       = 13 // from 150 Hz to 2.4 kHz, and their upper edge within the telephone band
	segment     = 30
)

func fourier(x []complex128) []complex128 {
	if len(x) == 1 {
		return x
	}
	var even, odd []complex128
	for i := 0; i < len(x); i += 2 {
		even, odd = append(even, x[i]), append(odd, x[i+1])
	}
	even, odd = fourier(even), fourier(odd)
	for i := range even {
		turned := odd[i] * cmplx.Rect(1, -2*math.Pi*float64(i)/float64(len(x)))
		x[i], x[i+len(even)] = even[i]+turned, even[i]-turned
	}
	return x
}

func envelopes(signal []float64) (levels [bands][]float64) {
	for at := 0; at+window <= len(signal); at += hop {
		frame := make([]complex128, window)
		for i := range frame {
			frame[i] = complex(signal[at+i]*(1-math.Cos(2*math.Pi*float64(i)/window)), 0)
		}
		frame = fourier(frame)
		for band := range bands {
			edge := func(side float64) int {
				return int(math.Round(150 * math.Exp2((float64(band)+side)/3) * window / 8000))
			}
			var power float64
			for _, bin := range frame[edge(-0.5):edge(0.5)] {
				power += real(bin * cmplx.Conj(bin))
			}
			levels[band] = append(levels[band], math.Sqrt(power))
		}
	}
	return levels
}

func correlation(clean, heard [bands][]float64) float64 {
	var sum, count float64
	for band := range bands {
		for at := 0; at+segment <= min(len(clean[band]), len(heard[band])); at++ {
			x, y := centred(clean[band][at:][:segment]), centred(heard[band][at:][:segment])
			if energy := dot(x, x); energy > 0 {
				sum, count = sum+dot(x, y)/math.Sqrt(energy*dot(y, y)+1e-9), count+1
			}
		}
	}
	return sum / max(count, 1)
}

func dot(x, y []float64) (sum float64) {
	for i := range x {
		sum += x[i] * y[i]
	}
	return sum
}

func centred(x []float64) []float64 {
	mean := dot(x, slices.Repeat([]float64{1 / float64(len(x))}, len(x)))
	x = slices.Clone(x)
	for i := range x {
		x[i] -= mean
	}
	return x
}
