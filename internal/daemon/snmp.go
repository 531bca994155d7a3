package daemon

import (
	"errors"
	"reflect"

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
		engine, err := mib.Boot(d.config.DataDir, s.Enterprise)
		if err != nil {
			return err
		}
		d.engine.Store(engine)
	}
	agent, err := mib.Start(mib.Config{Settings: *s, Engine: d.engine.Load(), View: d.view, Virtual: d.config.Virtual(s.Listen.Addr()), Log: d.log, Counters: &d.counters})
	d.agent.Store(agent)
	return err
}

func (d *Daemon) stopSNMP() {
	if agent := d.agent.Swap(nil); agent != nil {
		agent.Close()
	}
}
