package daemon

import (
	"context"
	"time"
)

// hangLooks is how many looks, watchEvery apart, a service may leave unanswered. They are
// counted and not timed, because a pause of the whole process is the lease's business.
const hangLooks = 8

// Healthy is false while the control loop or a media worker hangs.
func (d *Daemon) Healthy() bool { return !d.hung.Load() }

// keepProbing gives up the active role if the service hangs. The lease would not notice: other goroutines renew it.
func (s *service) keepProbing(ctx context.Context) {
	defer s.hung.Store(false)
	for pause(ctx, watchEvery) {
		answered := make(chan struct{})
		go func() {
			defer close(answered)
			s.loop.Await()
			s.media.Await()
		}()
		for looks := 0; !within(answered, watchEvery); {
			if looks++; looks < hangLooks {
				continue
			}
			const fault = "its control loop or a media worker hangs"
			if !s.hung.Swap(true) {
				s.log.Error("internal fault", "fault", fault)
			}
			s.node.Resign(fault)
		}
		s.hung.Store(false)
	}
}

func within(done <-chan struct{}, d time.Duration) bool {
	select {
	case <-done:
		return true
	case <-time.After(d):
		return false
	}
}
