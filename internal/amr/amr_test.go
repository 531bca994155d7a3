package amr

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// bitString packs ones and zeros into octets.
func bitString(parts ...string) []byte {
	text := strings.ReplaceAll(strings.Join(parts, ""), " ", "")
	data := make([]byte, (len(text)+7)/8)
	for i, bit := range text {
		data[i/8] |= byte(bit-'0') << (7 - i%8)
	}
	return data
}

func pattern(unit string, n int) string { return strings.Repeat(unit, n)[:n] }

// These follow the layouts of RFC 4867 4.3.5 and 4.4.5, with no mode request.
func TestTheExamplesOfTheRFC(t *testing.T) {
	a, b, c, d, e := pattern("110", 148), pattern("1001", 132), pattern("10", 40), pattern("1", 177), pattern("01101", 159)
	for name, v := range map[string]struct {
		band            *Band
		aligned         bool
		payload, frames []byte
	}{
		"one frame of 7.4": {Narrow, false, bitString("1111 0 0100 1", a), bitString("0 0100 1 00", a)},
		"speech, silence and no data": {
			Wide, false, bitString("1111 1 0000 1 1 1001 1 1 1111 1 0 0001 1", b, c, d),
			slices.Concat(bitString("0 0000 1 00", b), bitString("0 1001 1 00", c), bitString("0 1111 1 00"), bitString("0 0001 1 00", d)),
		},
		"two frames of 7.95, octet-aligned": {
			Narrow, true, bitString("1111 0000 1 0101 1 00 0 0101 1 00", e, "0", e), slices.Repeat(bitString("0 0101 1 00", e), 2),
		},
	} {
		if got := v.band.Pack(nil, v.frames, v.aligned); !bytes.Equal(got, v.payload) {
			t.Errorf("%s: packed %x\nwant %x", name, got, v.payload)
		}
		if got, _ := v.band.Unpack(nil, v.payload, v.aligned); !bytes.Equal(got, v.frames) {
			t.Errorf("%s: unpacked %x\nwant %x", name, got, v.frames)
		}
		for _, wrong := range [][]byte{v.payload[:len(v.payload)-1], append(v.payload, 0), nil} {
			if _, n := v.band.Unpack(nil, wrong, v.aligned); n != 0 {
				t.Errorf("%s: %x was taken", name, wrong)
			}
		}
	}
}

func TestStoredSizes(t *testing.T) {
	for band, want := range map[*Band]string{Narrow: "[13 14 16 18 20 21 27 32 6 0 0 0 0 0 0 1]", Wide: "[18 24 33 37 41 47 51 59 61 6 0 0 0 0 1 1]"} {
		var sizes []int
		for frameType := range uint8(16) {
			sizes = append(sizes, band.Size(Header(frameType)))
		}
		if fmt.Sprint(sizes) != want {
			t.Errorf("got %v, want %s", sizes, want)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(bitString("1111 1 1001 1 0 0000 1", pattern("10", 172)), false)
	f.Add(bitString("1111 0000 0 1001 1 00", pattern("10", 40)), true)
	f.Fuzz(func(t *testing.T, payload []byte, aligned bool) {
		for _, band := range []*Band{Narrow, Wide} {
			if frames, n := band.Unpack(nil, payload, aligned); n > 0 {
				if again, m := band.Unpack(nil, band.Pack(nil, frames, !aligned), !aligned); m != n || !bytes.Equal(again, frames) {
					t.Fatalf("%x came back as %x", frames, again)
				}
			}
		}
	})
}
