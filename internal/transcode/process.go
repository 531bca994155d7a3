package transcode

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"time"

	"trunkgate/internal/host"
	"trunkgate/internal/media"
	"trunkgate/internal/rate"
)

const (
	// maxWaiting bounds one worker's jobs, and maxAge their wait: voice that is
	// later than that is of no use.
	maxWaiting = 4096
	maxAge     = 400 * time.Millisecond
	// maxInFlight bounds those that the worker has: what a crash loses, and what an urgent one waits behind.
	maxInFlight = 16

	helloTime = 5 * time.Second
	hangTime  = time.Second
)

var errVersion = errors.New("it is from another release")

type task struct {
	job  media.Job
	done func([]byte)
	at   time.Time
}

// A process is one worker, and its successors.
type process struct {
	pool         *Pool
	jobs, urgent chan task
	gauge        rate.Gauge
	fault        atomic.Pointer[Fault]
	started      atomic.Int64
}

func (w *process) supervise(ctx context.Context, tried func()) {
	for pause := time.Duration(0); ; {
		began := time.Now()
		err := w.run(ctx, tried)
		if ctx.Err() != nil {
			tried()
			return
		}
		if w.fault.CompareAndSwap(nil, &Fault{program + ": " + err.Error(), time.Now()}) {
			w.pool.log.Error("the codec worker is not running", "error", err)
		}
		tried()
		if pause = min(2*pause+10*time.Millisecond, 5*time.Second); time.Since(began) > time.Second {
			pause = 0
		}
		w.refuse(ctx, time.After(pause))
		w.pool.restarts.Inc()
	}
}

func (w *process) refuse(ctx context.Context, until <-chan time.Time) {
	for {
		select {
		case t := <-w.jobs:
			t.done(nil)
		case t := <-w.urgent:
			t.done(nil)
		case <-until:
			return
		case <-ctx.Done():
			return
		}
	}
}

// launch returns our ends of the two pipes.
func (w *process) launch(ctx context.Context) (command *exec.Cmd, jobs, results *os.File, err error) {
	s := w.pool.settings
	path, err := s.Program()
	if err != nil {
		return nil, nil, nil, fmt.Errorf("%w; install it beside trunkgate, or set transcoding.worker", err)
	}
	theirJobs, jobs, errJobs := os.Pipe()
	results, theirResults, errResults := os.Pipe()
	command = exec.CommandContext(ctx, path, "--vocoder="+s.Vocoder, fmt.Sprint("--lab-stand-in=", s.LabStandIn))
	command.ExtraFiles, command.Stderr = []*os.File{theirJobs, theirResults}, os.Stderr
	if err = errors.Join(errJobs, errResults); err == nil {
		err = host.StartPlain(command)
	}
	_, _ = theirJobs.Close(), theirResults.Close()
	if err != nil {
		_, _ = jobs.Close(), results.Close()
	}
	return command, jobs, results, err
}

// run serves jobs until the worker dies or hangs.
func (w *process) run(ctx context.Context, ready func()) error {
	ctx, kill := context.WithCancel(ctx)
	defer kill()
	command, jobs, results, err := w.launch(ctx)
	if err != nil {
		return err
	}
	exit := make(chan error, 1)
	go func() { exit <- command.Wait(); kill() }()
	reader := bufio.NewReader(results)
	_ = results.SetReadDeadline(time.Now().Add(helloTime))
	if err = w.greet(reader); err == nil {
		ready()
		flying := make(chan task, maxInFlight)
		go w.write(ctx, jobs, flying)
		for t := range flying {
			var frames []byte
			if err == nil {
				began := time.Now()
				_ = results.SetReadDeadline(began.Add(hangTime))
				if frames, err = ReadRecord(reader); err != nil {
					frames = nil
					kill()
				}
				w.gauge.Worked(began, time.Since(began), 0)
			}
			t.done(frames)
		}
	}
	kill()
	_, _ = jobs.Close(), results.Close()
	switch status := <-exit; {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errors.New("it stopped answering")
	case errors.Is(err, errVersion):
		return err
	default:
		return fmt.Errorf("it has ended: %w", cmp.Or(status, io.EOF))
	}
}

func (w *process) greet(reader *bufio.Reader) error {
	var hello Hello
	record, err := ReadRecord(reader)
	if err != nil {
		return err
	}
	if json.Unmarshal(record, &hello) != nil || hello.Version != Version {
		return errVersion
	}
	w.started.Store(time.Now().UnixNano())
	w.fault.Store(nil)
	w.pool.hello.Store(&hello)
	w.pool.log.Info("codec worker ready", "codecs", hello.Codecs, "problems", hello.Problems)
	return nil
}

func (w *process) write(ctx context.Context, pipe *os.File, flying chan<- task) {
	defer close(flying)
	var record []byte
	for {
		jobs := w.jobs
		if len(w.urgent) > 0 {
			jobs = nil
		}
		var t task
		select {
		case t = <-w.urgent:
		case t = <-jobs:
		case <-ctx.Done():
			return
		}
		if time.Since(t.at) > maxAge && !t.job.Last {
			t.done(nil)
			continue
		}
		flying <- t
		record = AppendRecord(record[:0], encodeJob(t.job))
		_, _ = pipe.Write(record) // the reader finds out
	}
}
