package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/trace"
)

// Reload reads the configuration file again, with the certificates and secrets
// that it names. If anything is wrong, nothing changes.
func (d *Daemon) Reload(ctx context.Context) (admin.Reloaded, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	next, err := config.Load(d.config.Path)
	if d.config.Path == "" {
		err = errors.New("the daemon was started without a file")
	}
	if err == nil {
		err = CheckFiles(next)
	}
	var change config.Change
	if err == nil {
		change = config.Compare(*d.live.Load(), next)
		err = d.apply(&change.Result)
	}
	entry := audit.Entry{Time: time.Now(), Action: "config_reload", By: audit.Actor(ctx), Target: d.name(), Outcome: "done"}
	if err != nil {
		entry.Outcome = "refused"
		d.audit.Add(entry)
		d.log.Error("the configuration was not reloaded", "error", err)
		return admin.Reloaded{}, &gateway.Refusal{Field: "config", Problem: "nothing was changed: " + err.Error()}
	}
	entry.Before, _ = json.Marshal(change.Before) // plain data cannot fail
	entry.After, _ = json.Marshal(change.After)
	d.audit.Add(entry)
	d.log.Warn("configuration reloaded", "applied", strings.Join(change.Applied, ","), "need_restart", strings.Join(change.Restart, ","))
	return admin.Reloaded{Applied: change.Applied, Restart: change.Restart, Warnings: append([]string{}, next.Warnings()...)}, nil
}

// apply puts in force what can change while the daemon runs. What can fail comes first.
func (d *Daemon) apply(c *config.Config) error {
	terminals, operators, err := configuredPairs(c)
	if err == nil {
		err = d.applySNMP(c)
	}
	if err != nil {
		return err
	}
	d.terminalPair.Store(terminals)
	d.adminPair.Store(operators)
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.Log.Level)) // checked with the configuration
	d.level.Set(level)
	d.records.SetLimits(recordLimits(c))
	d.tracer.Ring.SetLimit(c.Trace.BufferMB << 20)
	d.stopExport()
	if sent, dropped := d.counters.Counter("hep_sent"), d.counters.Counter("hep_dropped"); c.Trace.HEP != nil {
		d.stopExport = background(d.tracer.Export(*c.Trace.HEP, sent, dropped))
	}
	d.live.Store(c)
	d.onService((*service).tune)
	return nil
}

// tune runs on the loop.
func (s *service) tune() {
	c := s.live.Load()
	s.gateway.Tune(c.Floor, c.Listening, c.Records.MessageText)
}

func tracedPeers(c config.Config) (peers []trace.Peer) {
	for i := 0; c.PDT != nil && i < len(c.PDT.Cores); i++ {
		core := &c.PDT.Cores[i]
		peers = append(peers, trace.Peer{Name: core.Name, Link: "pdt", Address: core.Address, Profile: &core.Profile})
	}
	for i := 0; c.MCX != nil && i < len(c.MCX.Peers); i++ {
		peers = append(peers, trace.Peer{Name: c.MCX.Peers[i].Name, Link: "mcx", Address: c.MCX.Peers[i].Address})
	}
	for i := 0; c.EPoC != nil && i < len(c.EPoC.Trunks); i++ {
		peers = append(peers, trace.Peer{Name: c.EPoC.Trunks[i].Name, Link: "epoc", Address: c.EPoC.Trunks[i].Address})
	}
	return peers
}
