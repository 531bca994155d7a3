package worker

import (
	"bytes"
	"io"
	"math"
	"os"
	"testing"
	"time"

	"trunkgate/internal/media"
	"trunkgate/internal/transcode"
)

func sine(hertz float64, rate, n int) []int16 {
	samples := make([]int16, n)
	for i := range samples {
		samples[i] = int16(20000 * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate)))
	}
	return samples
}

// level returns that of one frequency, in dB from sine's own.
func level(samples []int16, hertz float64, rate int) float64 {
	var re, im float64
	for i, s := range samples {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / float64(rate))
		re, im = re+float64(s)*cos, im+float64(s)*sin
	}
	return 20 * math.Log10(math.Hypot(re, im)*2/float64(len(samples))/20000+1e-9)
}

func resample(from, to int, hertz float64) (out []int16) {
	r := newResampler(from, to)
	for in := sine(hertz, from, from); len(in) > 0; in = in[160:] {
		out = r.convert(out, in[:160])
	}
	return out[to/2:]
}

func TestResamplingKeepsTheBandAndAddsNoImageOrAlias(t *testing.T) {
	for _, hertz := range []float64{300, 1000, 3400} {
		up, down := resample(8000, 16000, hertz), resample(16000, 8000, hertz)
		if a, b := level(up, hertz, 16000), level(down, hertz, 8000); math.Abs(a) > 0.1 || math.Abs(b) > 0.1 {
			t.Errorf("%v Hz changes by %.2f and %.2f dB", hertz, a, b)
		}
		if image, alias := level(up, 8000-hertz, 16000), level(resample(16000, 8000, 8000-hertz), hertz, 8000); image > -65 || alias > -65 {
			t.Errorf("%v Hz has an image at %.0f dB and an alias at %.0f dB", hertz, image, alias)
		}
	}
}

func TestALawIsThatOfG711(t *testing.T) {
	c := g711Coder{law: aLaw}
	if got := c.encode(nil, []int16{0, -1, 32767, -32768, 255, 256, 4096, -4096}, 0); !bytes.Equal(got, []byte{0xd5, 0x55, 0xaa, 0x2a, 0xda, 0xc5, 0x85, 0x1a}) {
		t.Errorf("%x", got)
	}
	codes := make([]byte, 4*g711Frame)
	for i := range codes {
		codes[i] = byte(i)
	}
	var samples []int16
	for rest := codes; len(rest) > 0; {
		samples, rest = c.decode(samples, rest)
	}
	if samples[0xd5] != 8 || samples[0x2a] != -32256 || samples[0x85] != 4224 || !bytes.Equal(c.encode(nil, samples, 0), codes) {
		t.Error(samples)
	}
}

func TestConcealmentContinuesThePitchAndThenFades(t *testing.T) {
	var c concealer
	voice, filled := sine(125, 8000, 1200), make([]int16, 560)
	c.hear(voice[:640])
	c.fill(filled)
	for i, s := range filled {
		if i < holdLength && math.Abs(float64(s-voice[640+i])) > 2 || i >= holdLength+fadeLength && s != 0 {
			t.Fatalf("sample %d is %d, and the voice would be %d", i, s, voice[640+i])
		}
	}
}

func loaded(t testing.TB) *Worker {
	w := New("", false)
	if len(w.problems) > 0 && os.Getenv("TRUNKGATE_REQUIRE_TOOLS") != "" {
		t.Fatal(w.problems)
	} else if len(w.problems) > 0 {
		t.Skip(w.problems)
	}
	return w
}

func TestABurstIsFlushedByItsLastJobOrDroppedWhenIdle(t *testing.T) {
	w, now := loaded(t), time.Unix(1e9, 0)
	half := media.Job{Burst: 1, From: media.PCMA, To: media.AMRWB, Mode: 8, Frames: make([]byte, 80)}
	first := w.Convert(half, now)
	last := w.Convert(media.Job{Burst: 1, Mode: 8, Last: true}, now)
	if len(first) != 0 || len(last) != 61 || len(w.bursts) != 0 {
		t.Errorf("%x, then %x", first, last)
	}
	w.Convert(half, now)
	if half.Burst = 2; len(w.Convert(half, now.Add(time.Minute))) != 0 || len(w.bursts) != 1 {
		t.Error(w.bursts)
	}
}

// Whatever a peer puts in its frames reaches the C libraries.
func FuzzServe(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00\x00\x00\x00\x01\x00\x28\x02\x01\x07\x01\x4c12345\x04abcdefghijklmnopq"))
	f.Add([]byte("\x00\x00\x00\x00\x00\x00\x00\x02\x00\x00\x01\x02\x09\x00\x04abcdefghijkl\x44abcde"))
	w := loaded(f)
	f.Fuzz(func(t *testing.T, job []byte) {
		job = job[:min(len(job), 200)]
		_, malformed := transcode.DecodeJob(job)
		if err := w.Serve(bytes.NewReader(transcode.AppendRecord(nil, job)), io.Discard); (err == nil) != (malformed == nil) {
			t.Fatal(err, malformed)
		}
	})
}

func BenchmarkTranscode(b *testing.B) {
	w, now := loaded(b), time.Now()
	voice := map[media.Codec][]byte{media.PCMA: aLaw.codec().newEncoder().encode(nil, sine(440, 8000, 160), 0)}
	for i, path := range [][2]media.Codec{{media.PCMA, media.AMRWB}, {media.AMRWB, media.PCMA}, {media.PCMA, media.AMR}, {media.AMR, media.PCMA}} {
		b.Run(string(path[0]+" to "+path[1]), func(b *testing.B) {
			job := media.Job{Burst: uint64(i), From: path[0], To: path[1], Mode: map[media.Codec]uint8{media.AMR: 7, media.AMRWB: 2}[path[1]], Frames: voice[path[0]]}
			var frames []byte
			for b.Loop() {
				frames = w.Convert(job, now)
			}
			if path[1] != media.PCMA {
				voice[path[1]] = frames
			}
		})
	}
}
