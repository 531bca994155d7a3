package daemon

import (
	"context"
	"net"
	"sync"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/journal"
	"trunkgate/internal/record"
)

const (
	day = 24 * time.Hour
	// auditBytes holds some millions of changes.
	auditBytes = 1 << 30
	copyRetry  = 250 * time.Millisecond
)

func recordLimits(c *config.Config) journal.Limits {
	return journal.Limits{Keep: time.Duration(c.Records.KeepDays) * day, MaxBytes: int64(c.Records.MaxMB) << 20}
}

// The audit log is kept by size alone: a shorter keep_days must not erase who set it.
var auditLimits = journal.Limits{Keep: 100 * 365 * day, MaxBytes: auditBytes}

var alarmLimits = journal.Limits{Keep: 3 * 365 * day, MaxBytes: 128 << 20}

func (d *Daemon) openJournals() (err error) {
	if d.audit, err = openJournal[audit.Entry](d, "audit", auditLimits); err == nil {
		d.records, err = openJournal[record.Record](d, "records", recordLimits(&d.config))
	}
	if err == nil {
		d.history, err = openJournal[alarm.Event](d, "alarms", alarmLimits)
	}
	return err
}

// openJournal also has a box copy the journal from every other member. A witness is small, and copies only the alarms.
func openJournal[T journal.Entry](d *Daemon, name string, limits journal.Limits) (*journal.Journal[T], error) {
	log, err := journal.Open[T](journal.Config{Name: name, DataDir: d.config.DataDir, Limits: limits, Log: d.log, Counters: &d.counters})
	if err != nil {
		return nil, err
	}
	d.onClose(log.Close)
	for i := 0; d.config.HA != nil && (!d.config.Witness() || name == "alarms") && i < len(d.config.HA.Members); i++ {
		if member := d.config.HA.Members[i].Name; member != d.config.HA.Node {
			d.onClose(background(func(ctx context.Context) { copyFrom(ctx, d, member, log) }))
		}
	}
	return log, nil
}

func copyFrom[T journal.Entry](ctx context.Context, d *Daemon, member string, log *journal.Journal[T]) {
	for ctx.Err() == nil {
		conn, err := d.node.DialMember(ctx, member)
		if err == nil {
			if err = copyUntilDamage(ctx, conn, log); err != nil {
				d.log.Debug("a copy has stopped", "journal", log.Name(), "member", member, "error", err)
			}
		}
		if err != nil {
			pause(ctx, copyRetry)
		}
	}
}

// copyUntilDamage ends a copy early when damage is found, so that the next one asks for that file at once.
func copyUntilDamage[T journal.Entry](ctx context.Context, member net.Conn, log *journal.Journal[T]) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	found := log.DamageFound()
	go func() {
		select {
		case <-found:
			cancel()
		case <-ctx.Done():
		}
	}()
	return admin.Copy(ctx, member, log)
}

// pause reports false if the context ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// background runs work until it is stopped.
func background(work func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { work(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}
