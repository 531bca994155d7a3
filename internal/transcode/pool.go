package transcode

import (
	"context"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/host"
	"trunkgate/internal/media"
)

const (
	program = "trunkgate-codec"
	// outageTime is how long a worker may be away before that counts as a fault.
	outageTime = 2 * time.Second
)

// Settings is the transcoding section of the configuration.
type Settings struct {
	Worker  string `yaml:"worker"`
	Workers int    `yaml:"workers"`
	Vocoder string `yaml:"vocoder"`
	// LabStandIn lets a plug-in that is not NVOC pass for it.
	LabStandIn bool `yaml:"lab_stand_in"`
}

// Program returns the worker's path: as configured, else beside the daemon, else in PATH.
func (s Settings) Program() (string, error) {
	if s.Worker != "" {
		return exec.LookPath(s.Worker)
	}
	if self, err := os.Executable(); err == nil {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), program)); err == nil {
			return path, nil
		}
	}
	return exec.LookPath(program)
}

// A Pool is a media.Transcoder made of worker processes.
type Pool struct {
	settings  Settings
	log       *slog.Logger
	processes []*process
	// hello outlasts its worker, so that no call is refused during a restart.
	hello   atomic.Pointer[Hello]
	stop    context.CancelFunc
	running sync.WaitGroup

	restarts *counter.Counter
}

// Start returns once each worker has had its first chance. One that fails is tried again.
func Start(settings Settings, log *slog.Logger, counters *counter.Set) *Pool {
	ctx, stop := context.WithCancel(context.Background())
	p := &Pool{settings: settings, log: log, stop: stop, restarts: counters.Counter("codec_worker_restarts")}
	p.hello.Store(&Hello{})
	if settings.Workers == 0 {
		settings.Workers = min(max(host.Processors/2, 1), 16)
	}
	var tried sync.WaitGroup
	for range settings.Workers {
		w := &process{pool: p, jobs: make(chan task, maxWaiting), urgent: make(chan task, maxWaiting)}
		p.processes = append(p.processes, w)
		tried.Add(1)
		p.running.Go(func() { w.supervise(ctx, sync.OnceFunc(tried.Done)) })
	}
	tried.Wait()
	return p
}

// Close ends the workers.
func (p *Pool) Close() {
	p.stop()
	p.running.Wait()
}

// Codecs lists those that can be converted.
func (p *Pool) Codecs() []media.Codec { return p.hello.Load().Codecs }

// Knows is part of media.Transcoder.
func (p *Pool) Knows(codec media.Codec) bool { return slices.Contains(p.Codecs(), codec) }

// Convert is part of media.Transcoder.
func (p *Pool) Convert(job media.Job, done func([]byte)) {
	w := p.processes[job.Lane%uint64(len(p.processes))]
	queue := w.jobs
	if job.Urgent {
		queue = w.urgent
	}
	select {
	case queue <- task{job, done, time.Now()}:
	default:
		done(nil)
	}
}

// Congested is part of media.Transcoder.
func (p *Pool) Congested() bool {
	const fullShare = 0.75 // it cannot count the calls that are being set up, so it leaves them room
	return slices.ContainsFunc(p.processes, func(w *process) bool { return w.gauge.Forecast(time.Now(), 0) > fullShare })
}

// A Fault is why some voice cannot be transcoded.
type Fault struct {
	Text  string
	Since time.Time
}

// Fault returns nil while all is well.
func (p *Pool) Fault() *Fault {
	for _, w := range p.processes {
		if f := w.fault.Load(); f != nil && (time.Since(f.Since) > outageTime || len(p.Codecs()) == 0) {
			return f
		}
	}
	if problems := p.hello.Load().Problems; len(problems) > 0 {
		return &Fault{strings.Join(problems, "; "), time.Unix(0, p.processes[0].started.Load())}
	}
	return nil
}
