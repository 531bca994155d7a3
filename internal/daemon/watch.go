package daemon

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/alarm"
	"trunkgate/internal/journal"
)

const (
	watchEvery = 250 * time.Millisecond
	// orphanTime is how long no box may be active before that is a fault, and not a takeover.
	orphanTime = 3 * time.Second
	// replayed is how much of the history is read to find what stands.
	replayed = 10_000
)

// watch is the state of the daemon's look at itself.
type watch struct {
	sync.Mutex
	// lastActive is the box that was last seen active, and activeAt when.
	lastActive string
	activeAt   time.Time
	// boot is that of the virtual addresses' SNMP engines, from when this box last became active.
	boot atomic.Pointer[sharedBoot]
}

func (d *Daemon) startWatching() {
	d.board = &alarm.Board{Box: d.name(), Seats: 1, Tell: d.announce, Dropped: d.counters.Counter("alarms_skipped")}
	if c := d.config.HA; c != nil {
		const mostMembers = 3
		d.board.Seats = mostMembers
		for _, m := range c.Members {
			if m.Name < c.Node {
				d.board.Seat++
			}
		}
	}
	d.watch.activeAt = time.Now()
	copied := d.learn(context.Background())
	d.onClose(background(func(ctx context.Context) {
		for pause(ctx, watchEvery) {
			if d.history.Health().Copied != copied {
				copied = d.learn(ctx)
			}
		}
	}))
}

// learn reads the history, and returns how much had been copied by then. It may wait for the disk, which observe never does.
func (d *Daemon) learn(ctx context.Context) uint64 {
	copied := d.history.Health().Copied
	page, err := d.history.Search(ctx, journal.Query{}, "", replayed)
	if d.board.Learn(page.Entries); err != nil && ctx.Err() == nil {
		d.log.Error("cannot read the history of alarms", "error", err)
	}
	return copied
}

func (d *Daemon) keepObserving(ctx context.Context) {
	for pause(ctx, watchEvery) {
		d.observe()
	}
}

// announce is told each event on this member's board.
func (d *Daemon) announce(e alarm.Event) {
	d.history.Add(e)
	log := d.log.Warn
	if e.Event == alarm.Raised {
		log = d.log.Error
	}
	log("alarm "+e.Event, "id", e.ID, "kind", e.Kind, "source", e.Source, "text", e.Text)
	if agent := d.agent.Load(); agent != nil {
		agent.Notify(d.board.Box, e)
	}
}

// observe brings the board up to date.
func (d *Daemon) observe() {
	w := &d.watch
	w.Lock()
	defer w.Unlock()
	if !d.running.Load() { // a service that is starting or stopping shows nothing true
		return
	}
	now, cluster, role := time.Now(), d.node.Status(), alarm.Passive
	faults := slices.Concat(d.node.Alarms(), d.ownFaults(), d.damage(), d.samples.faults(d.board.Box))
	var incidents []gateway.Incident
	s := d.service.Load()
	look := func() {
		faults = append(faults, s.faults()...)
		incidents = s.gateway.Incidents()
	}
	if s != nil && s.loop.Do(look) {
		if role = alarm.Active; w.lastActive != "" && w.lastActive != cluster.Node {
			faults = append(faults, takeover(cluster, w.lastActive))
		}
		w.lastActive, w.activeAt = cluster.Node, now
	} else if i := slices.IndexFunc(cluster.Members, func(m ha.MemberStatus) bool { return m.Role == "active" }); i >= 0 {
		w.lastActive, w.activeAt = cluster.Members[i].Name, now
	} else if now.Sub(w.activeAt) > orphanTime {
		role = alarm.Orphan
		faults = append(faults, gateway.Alarm{Kind: "no_active_box", Source: cluster.Node, Severity: "critical", Text: cluster.Node + " can reach no active box"})
	}
	d.board.Observe(now, role, faults, incidents...)
}

func takeover(cluster ha.Status, from string) gateway.Alarm {
	a := gateway.Alarm{Kind: "takeover", Source: cluster.Node, Severity: "warning", Text: cluster.Node + " has taken over from " + from}
	if slices.ContainsFunc(cluster.Members, func(m ha.MemberStatus) bool { return m.Name == from && m.Role == "unreachable" }) {
		a.Severity, a.Text = "major", a.Text+", which does not answer"
	}
	return a
}

func (d *Daemon) alarms() []alarm.Alarm {
	d.observe()
	return d.board.Standing()
}

func (d *Daemon) ownFaults() (faults []gateway.Alarm) {
	name := d.board.Box
	if d.codecs != nil && d.config.Transcoding != nil {
		if fault := d.codecs.Fault(); fault != nil {
			faults = append(faults, gateway.Alarm{Kind: "codec_worker", Source: name, Severity: "major", Text: fault.Text})
		}
	}
	for _, health := range []journal.Health{d.records.Health(), d.audit.Health()} {
		if health.Fault != nil {
			faults = append(faults, gateway.Alarm{Kind: "records_at_risk", Source: name, Severity: "major", Text: "cannot be written: " + health.Fault.Error()})
		}
	}
	if time.Since(d.records.Health().Crowded) < day {
		faults = append(faults, gateway.Alarm{Kind: "records_at_risk", Source: name, Severity: "minor", Text: "records have been removed before their time, to stay within records.max_mb"})
	}
	return faults
}

// faults runs on the loop.
func (s *service) faults() (faults []gateway.Alarm) {
	const nearlyFull = 0.9
	used := map[string]float64{"media.ports": s.media.Fullest()}
	if a2 := s.config.A2; a2 != nil {
		used["a2.last_port"] = float64(s.gateway.LinkCount()) / float64(a2.LastPort-a2.FirstPort+1)
	}
	for key, share := range used {
		if share >= nearlyFull {
			faults = append(faults, gateway.Alarm{Kind: "ports_low", Source: key, Severity: "major", Text: fmt.Sprintf("%.0f %% of the ports that %s allows are in use", 100*share, key)})
		}
	}
	return faults
}
