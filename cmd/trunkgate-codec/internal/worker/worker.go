// Package worker converts voice between codecs, by way of linear samples.
package worker

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"trunkgate/internal/media"
	"trunkgate/internal/transcode"
)

const (
	frameTime = 20 * time.Millisecond
	maxBursts = 20_000
	// idleTime drops a burst whose last job was lost.
	idleTime = 30 * time.Second
)

type decoder interface {
	// decode appends the samples of the first frame, and returns the other frames.
	decode(samples []int16, frames []byte) ([]int16, []byte)
	// conceal appends those of one missing frame.
	conceal(samples []int16) []int16
	close()
}

type encoder interface {
	// encode appends the frames for 20 ms of samples.
	encode(frames []byte, samples []int16, mode uint8) []byte
	close()
}

// A codec's functions return nil if a library is out of memory or licences.
type codec struct {
	newDecoder func() decoder
	newEncoder func() encoder
}

// A Worker holds the loaded codecs and the bursts under way.
type Worker struct {
	codecs   map[media.Codec]codec
	problems []string
	bursts   map[uint64]*burst
	sweepAt  time.Time
}

// New loads what it can. vocoder is the path of a plug-in, or empty.
func New(vocoder string, standIn bool) *Worker {
	w := &Worker{
		codecs: map[media.Codec]codec{media.PCMA: aLaw.codec(), media.PCMU: muLaw.codec()},
		bursts: map[uint64]*burst{},
	}
	errs := []error{loadAMR(w.codecs), loadAMRWB(w.codecs)}
	if vocoder != "" {
		errs = append(errs, loadVocoder(w.codecs, vocoder, standIn))
	}
	for _, err := range errs {
		if err != nil {
			w.problems = append(w.problems, err.Error())
		}
	}
	return w
}

// Hello says what was loaded.
func (w *Worker) Hello() transcode.Hello {
	return transcode.Hello{Version: transcode.Version, Codecs: slices.Sorted(maps.Keys(w.codecs)), Problems: w.problems}
}

// Serve answers jobs until their pipe closes.
func (w *Worker) Serve(jobs io.Reader, results io.Writer) error {
	in := bufio.NewReader(jobs)
	answer, _ := json.Marshal(w.Hello()) // plain data cannot fail
	for {
		if _, err := results.Write(transcode.AppendRecord(nil, answer)); err != nil {
			return err
		}
		record, err := transcode.ReadRecord(in)
		if errors.Is(err, io.EOF) {
			return nil
		}
		job, malformed := transcode.DecodeJob(record)
		if err = errors.Join(err, malformed); err != nil {
			return err
		}
		answer = w.Convert(job, time.Now())
	}
}

// Convert returns the frames that a job completes.
func (w *Worker) Convert(job media.Job, now time.Time) []byte {
	if now.After(w.sweepAt) {
		w.sweepAt = now.Add(idleTime)
		for id, b := range w.bursts {
			if now.Sub(b.used) > idleTime {
				w.drop(id)
			}
		}
	}
	b := w.bursts[job.Burst]
	if b == nil {
		if b = w.begin(job); b == nil {
			return nil
		}
		w.bursts[job.Burst] = b
	}
	b.used = now
	frames := b.convert(job)
	if job.Last {
		w.drop(job.Burst)
	}
	return frames
}

func (w *Worker) begin(job media.Job) *burst {
	from, to := w.codecs[job.From], w.codecs[job.To]
	if from.newDecoder == nil || to.newEncoder == nil || len(w.bursts) >= maxBursts {
		return nil
	}
	b := &burst{decoder: from.newDecoder(), resampler: newResampler(job.From.Rate(), job.To.Rate()), size: job.To.Rate() / int(time.Second/frameTime)}
	if b.decoder == nil {
		return nil
	}
	if b.encoder = to.newEncoder(); b.encoder == nil {
		b.decoder.close()
		return nil
	}
	_, b.step = job.From.Frame()
	return b
}

func (w *Worker) drop(id uint64) {
	w.bursts[id].decoder.close()
	w.bursts[id].encoder.close()
	delete(w.bursts, id)
}

// A burst is one talker's turn, on its way from one codec to another.
type burst struct {
	decoder   decoder
	resampler *resampler
	encoder   encoder
	step      time.Duration // of the decoder's frames
	size      int           // samples for the encoder
	decoded   []int16
	left      []int16 // too few to encode
	used      time.Time
}

func (b *burst) convert(job media.Job) []byte {
	b.decoded = b.decoded[:0]
	for range min(job.Missing, time.Second) / b.step {
		b.decoded = b.decoder.conceal(b.decoded)
	}
	for rest := job.Frames; len(rest) > 0; {
		b.decoded, rest = b.decoder.decode(b.decoded, rest)
	}
	if b.left = b.resampler.convert(b.left, b.decoded); job.Last && len(b.left)%b.size != 0 {
		b.left = append(b.left, make([]int16, b.size-len(b.left)%b.size)...)
	}
	var frames []byte
	samples := b.left
	for ; len(samples) >= b.size; samples = samples[b.size:] {
		frames = b.encoder.encode(frames, samples[:b.size], job.Mode)
	}
	b.left = b.left[:copy(b.left, samples)]
	return frames
}

// extend returns samples with n more, and those n.
func extend(samples []int16, n int) (all, added []int16) {
	samples = append(samples, make([]int16, n)...)
	return samples, samples[len(samples)-n:]
}
