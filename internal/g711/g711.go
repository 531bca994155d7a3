// Package g711 holds the two companding laws of ITU-T G.711, for 16-bit samples.
package g711

import "math/bits"

const (
	positive = 0x80
	// evenBits are inverted on the wire in A-law. In µ-law, all but the sign are.
	evenBits      = 0x55
	magnitudeBits = 0x7f

	// muBias makes each of µ-law's segments begin at a power of two.
	muBias    = 132
	muLoudest = 1<<15 - 1 - muBias
)

// DecodeALaw returns the sample for a code of table 1.
func DecodeALaw(code byte) int16 {
	code ^= evenBits
	sample := int16(code&15)<<4 + 8
	if segment := code >> 4 & 7; segment > 0 {
		sample = (sample + 256) << (segment - 1)
	}
	if code&positive == 0 {
		return -sample
	}
	return sample
}

// EncodeALaw returns the code of table 1 for a sample.
func EncodeALaw(sample int16) byte {
	sign := byte(positive)
	if sample < 0 {
		sign, sample = 0, ^sample
	}
	segment := bits.Len16(uint16(sample) >> 8)
	step := sample >> (max(segment, 1) + 3) & 15
	return (sign | byte(segment<<4) | byte(step)) ^ evenBits
}

// DecodeMuLaw returns the sample for a code of table 2.
func DecodeMuLaw(code byte) int16 {
	code ^= magnitudeBits
	sample := (int16(code&15)<<3+muBias)<<(code>>4&7) - muBias
	if code&positive == 0 {
		return -sample
	}
	return sample
}

// EncodeMuLaw returns the code of table 2 for a sample.
func EncodeMuLaw(sample int16) byte {
	sign := byte(positive)
	if sample < 0 {
		sign, sample = 0, ^sample
	}
	sample = min(sample, muLoudest) + muBias
	segment := bits.Len16(uint16(sample) >> 8)
	step := sample >> (segment + 3) & 15
	return (sign | byte(segment<<4) | byte(step)) ^ magnitudeBits
}

// ToMuLaw rewrites A-law codes in place.
func ToMuLaw(codes []byte) {
	for i, code := range codes {
		codes[i] = EncodeMuLaw(DecodeALaw(code))
	}
}

// ToALaw rewrites µ-law codes in place.
func ToALaw(codes []byte) {
	for i, code := range codes {
		codes[i] = EncodeALaw(DecodeMuLaw(code))
	}
}
