package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
	"trunkgate/internal/journal"
)

// damage lists what is wrong with the files that this member keeps.
func (d *Daemon) damage() (faults []gateway.Alarm) {
	add := func(kind, severity, text string) {
		faults = append(faults, gateway.Alarm{Kind: kind, Source: d.board.Box, Severity: severity, Text: text})
	}
	for _, damage := range d.node.Damage() {
		if !damage.Harmless {
			add("store_damaged", "major", damage.Error())
		} else if time.Since(d.started) < day {
			add("store_damaged", "minor", damage.Error())
		}
	}
	if users, groups := d.directory.Size(); users+groups > 0 {
		d.forgotten.Store(false)
	}
	if d.forgotten.Load() {
		const text = "the store in %s is empty, though the audit log shows users or groups; `restore` the latest backup"
		add("store_damaged", "major", fmt.Sprintf(text, d.config.DataDir))
	}
	if d.unfinished.Load() {
		const text = "a restore was cut short, so only some records are the backup's"
		faults = append(faults, gateway.Alarm{
			Kind: "restore_unfinished", Source: "store", Severity: "major", Text: text,
		})
	}
	for _, health := range []journal.Health{d.records.Health(), d.audit.Health(), d.history.Health()} {
		if health.Damage != nil {
			add("records_at_risk", "major", health.Damage.Error())
		}
	}
	if fault := d.history.Health().Fault; fault != nil {
		add("records_at_risk", "major", "the history of alarms cannot be written: "+fault.Error())
	}
	return faults
}

// withDamage adds the store's damage to the reason why the daemon did not start, since it may be the cause.
func (d *Daemon) withDamage(err error) error {
	if d.node == nil {
		return err
	}
	for _, damage := range d.node.Damage() {
		err = errors.Join(err, damage)
	}
	return err
}

// keepAskingStore does what damage itself must not, since the store may keep it waiting.
func (d *Daemon) keepAskingStore(ctx context.Context) {
	for pause(ctx, time.Second) {
		d.unfinished.Store(d.service.Load() != nil && d.directory.RestoreUnfinished())
	}
}

// hasForgotten reports whether the directory is empty although something was added after the last deletion.
// That is how a store shows which was removed whole.
func (d *Daemon) hasForgotten(ctx context.Context) bool {
	if users, groups := d.directory.Size(); users+groups > 0 {
		return false
	}
	latest := func(action string) time.Time {
		page, _ := d.audit.Search(ctx, journal.Query{Terms: audit.Terms(action, "", "")}, "", 1)
		if len(page.Entries) == 0 || page.Entries[0].Outcome != "done" {
			return time.Time{}
		}
		return page.Entries[0].Time
	}
	return latest("user_add").After(latest("user_delete")) || latest("group_add").After(latest("group_delete"))
}
