package gateway

import (
	"context"
	"errors"
	"time"
)

const (
	maxChores = 4096
	choreTime = 10 * time.Second
)

var errBacklog = errors.New("too much is waiting for the disk")

// A chore is work that waits for the disk, which the loop must never do.
type chore struct {
	work func(context.Context) error
	done func(error)
}

// offLoop runs work on another goroutine, after all earlier work, and then done on the loop.
func (g *Gateway) offLoop(work func(context.Context) error, done func(error)) {
	report := func(err error) {
		if err != nil {
			g.choresFailed.Inc()
			g.log.Error("cannot store", "error", err)
		}
		done(err)
	}
	select {
	case g.chores <- chore{work, report}:
	default:
		report(errBacklog)
	}
}

func (g *Gateway) runChores() {
	defer close(g.choresDone)
	for c := range g.chores {
		ctx, cancel := context.WithTimeout(context.Background(), choreTime)
		err := c.work(ctx)
		cancel()
		g.loop.Do(func() { c.done(err) })
	}
}

// Close finishes writing. Call it off the loop, after that has stopped.
func (g *Gateway) Close() {
	g.Directory.core.CompareAndSwap(g, nil)
	for mdn := range g.unsaved {
		g.Directory.impose(mdn, Active, false)
	}
	g.replica.close()
	close(g.chores)
	<-g.choresDone
}
