package e2e

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
	"trunkgate/internal/transcode"
)

// BenchmarkTranscodedCalls has one worker convert 50 talkers in real time, and counts both ends of its pipe.
func BenchmarkTranscodedCalls(b *testing.B) {
	const calls, packets = 50, 250
	used := func() time.Duration {
		var children syscall.Rusage
		check(syscall.Getrusage(syscall.RUSAGE_CHILDREN, &children))
		return host.CPU() + time.Duration(children.Utime.Nano()+children.Stime.Nano())
	}
	settings := transcode.Settings{Worker: worker(), Workers: 1}
	for _, job := range []media.Job{
		{From: media.PCMA, To: media.AMRWB, Mode: 2, Frames: sim.Speech(media.PCMA, 20*ms, 1)},
		{From: media.AMRWB, To: media.PCMA, Frames: sim.AMRSpeech(media.AMRWB, 2, 20*ms, 1)},
	} {
		before, pool := used(), transcode.Start(settings, slog.New(slog.DiscardHandler), new(counter.Set))
		var open sync.WaitGroup
		var failed atomic.Int32
		for i, began := 0, time.Now(); i < calls*packets; i++ {
			time.Sleep(time.Until(began.Add(time.Duration(i) * 20 * ms / calls)))
			job.Lane, job.Burst = uint64(i%calls), uint64(1+i%calls)
			open.Add(1)
			pool.Convert(job, func(frames []byte) {
				if frames == nil {
					failed.Add(1)
				}
				open.Done()
			})
		}
		open.Wait()
		pool.Close()
		each := (used() - before) / (calls * packets)
		if fmt.Printf("%s to %s: %v a packet, so %d talking calls fill a processor\n", job.From, job.To, each, 20*ms/each); failed.Load() > 0 {
			b.Errorf("%d were lost", failed.Load())
		}
	}
}
