package g711

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"testing"
)

func everyCode() []byte {
	codes := make([]byte, 256)
	for i := range codes {
		codes[i] = byte(i)
	}
	return codes
}

func TestTheEndsOfEachTable(t *testing.T) {
	for code, want := range map[byte]int16{0xd5: 8, 0x55: -8, 0xaa: 32256, 0x2a: -32256} {
		if got := DecodeALaw(code); got != want || EncodeALaw(want) != code {
			t.Errorf("A-law %#x is %d, want %d; that is coded as %#x", code, got, want, EncodeALaw(want))
		}
	}
	for code, want := range map[byte]int16{0xff: 0, 0xfe: 8, 0x80: 32124, 0x00: -32124} {
		if got := DecodeMuLaw(code); got != want || EncodeMuLaw(want) != code {
			t.Errorf("µ-law %#x is %d, want %d; that is coded as %#x", code, got, want, EncodeMuLaw(want))
		}
	}
	if high, low := EncodeMuLaw(32767), EncodeMuLaw(-32768); high != 0x80 || low != 0 {
		t.Errorf("the loudest samples are coded as %#x and %#x, want 0x80 and 0", high, low)
	}
}

func TestFFmpegDecodesEveryCodeAlike(t *testing.T) {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		t.Skip("ffmpeg is not installed")
	}
	for law, decode := range map[string]func(byte) int16{"alaw": DecodeALaw, "mulaw": DecodeMuLaw} {
		ffmpeg := exec.Command("ffmpeg", "-v", "error", "-f", law, "-ar", "8000", "-i", "-", "-f", "s16le", "-")
		ffmpeg.Stdin = bytes.NewReader(everyCode())
		samples, err := ffmpeg.Output()
		if err != nil || len(samples) != 512 {
			t.Fatalf("ffmpeg gave %d octets: %v", len(samples), err)
		}
		for i, code := range everyCode() {
			if want := int16(binary.LittleEndian.Uint16(samples[2*i:])); decode(code) != want {
				t.Errorf("%s %#x is %d, want %d", law, code, decode(code), want)
			}
		}
	}
}

func TestAChangeOfLawMovesNoSampleByMoreThanAStep(t *testing.T) {
	near := func(a, b int16) bool {
		return max(int(a)-int(b), int(b)-int(a)) <= 16+max(int(a), -int(a))/16
	}
	mu, a := everyCode(), everyCode()
	ToMuLaw(mu)
	ToALaw(a)
	for i, code := range everyCode() {
		if !near(DecodeALaw(code), DecodeMuLaw(mu[i])) || !near(DecodeMuLaw(code), DecodeALaw(a[i])) {
			t.Errorf("%#x became %#x in µ-law and %#x in A-law", code, mu[i], a[i])
		}
	}
}
