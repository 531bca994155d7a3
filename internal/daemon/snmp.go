package daemon

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strconv"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/config"
	"trunkgate/mib"
)

// applySNMP replaces the agent if its settings have changed. If the new one cannot start, the old one goes on.
func (d *Daemon) applySNMP(c *config.Config) error {
	var before *mib.Settings
	if running := d.live.Load(); running != nil {
		before = running.SNMP
	}
	if reflect.DeepEqual(before, c.SNMP) {
		return nil
	}
	d.stopSNMP()
	if err := d.startSNMP(c.SNMP); err != nil {
		return errors.Join(err, d.startSNMP(before))
	}
	return nil
}

func (d *Daemon) startSNMP(s *mib.Settings) error {
	if s == nil {
		return nil
	}
	if d.engine.Load() == nil {
		// A fault of its file must not keep calls from being served. engineFaults reports it.
		engine, err := mib.Boot(d.config.DataDir, s.Enterprise)
		if engine == nil {
			return err
		}
		d.engine.Store(engine)
	}
	c := mib.Config{
		Settings: *s, Engine: d.engine.Load(), View: d.view, Virtual: d.config.Virtual(s.Listen.Addr()),
		Tenure: d.watch.tenure, Log: d.log, Counters: &d.counters,
	}
	if d.config.HA != nil {
		for _, v := range d.config.HA.VirtualAddresses {
			c.Shared = append(c.Shared, v.Address.Addr())
		}
	}
	agent, err := mib.Start(c)
	d.agent.Store(agent)
	return err
}

func (d *Daemon) stopSNMP() {
	if agent := d.agent.Swap(nil); agent != nil {
		agent.Close()
	}
}

// engineFaults may wait for the disk.
func (d *Daemon) engineFaults() []gateway.Alarm {
	engine := d.engine.Load()
	if engine == nil {
		return nil
	}
	if err := engine.Save(); err != nil {
		return []gateway.Alarm{{Kind: "store_damaged", Source: d.board.Box + ": SNMP", Severity: "minor", Text: err.Error()}}
	}
	return nil
}

// sharedEngineKey is where the boots of the virtual addresses' engines are kept.
const sharedEngineKey = "snmp boots"

// A sharedBoot is one start of those engines.
type sharedBoot struct {
	boots uint32
	began time.Time
}

// bootSharedEngine counts a takeover as a start of the virtual addresses' engines.
// It runs on the loop, before the kept records that nobody has claimed are dropped.
func (s *service) bootSharedEngine() {
	if s.config.HA == nil {
		return
	}
	var last uint32
	_ = json.Unmarshal(s.gateway.Kept(sharedEngineKey)[sharedEngineKey], &last) // there is none at first
	boot := &sharedBoot{nextBoots(last, time.Now()), time.Now()}
	s.gateway.Keep(sharedEngineKey, strconv.AppendUint(nil, uint64(boot.boots), 10))
	s.watch.boot.Store(boot)
}

// nextBoots must exceed every count that a manager has seen, or that one ignores the engine (RFC 3414 3.2).
// The store sees to that when a clock is wrong. The clock does when the store was read-only, or has been lost.
func nextBoots(last uint32, now time.Time) uint32 {
	minutes := now.Sub(time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)) / time.Minute
	return uint32(min(max(int64(last)+1, int64(minutes)), math.MaxInt32-1))
}

func (w *watch) tenure() (boots uint32, began time.Time) {
	if boot := w.boot.Load(); boot != nil {
		return boot.boots, boot.began
	}
	return 0, time.Time{}
}
