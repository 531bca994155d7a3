package daemon

import (
	"maps"
	"net/netip"
	"runtime"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/host"
	"trunkgate/internal/media"
	"trunkgate/internal/version"
	"trunkgate/internal/view"
	"trunkgate/mcx"
	"trunkgate/pdt"
)

// onService runs f on the loop if this box is active.
func (d *Daemon) onService(f func(*service)) {
	if s := d.service.Load(); s != nil {
		s.loop.Do(func() { f(s) })
	}
}

// ready does not depend on the cores: without them the box still serves terminals.
func (d *Daemon) ready() bool { return d.running.Load() && d.Healthy() && d.node.Status().Ready }

func (d *Daemon) load() (l view.Load) {
	l.Users, l.Groups = d.directory.Size()
	d.onService(func(s *service) {
		l.Registrations, l.Calls, l.Legs = s.gateway.Load()
		if l.Links = s.gateway.LinkCount(); s.pcf != nil {
			l.Bearers = s.pcf.Sessions()
		}
	})
	return l
}

// Status returns the state of the box. Only an active one has load to show.
func (d *Daemon) Status() admin.Status {
	cluster := d.node.Status()
	st := admin.Status{
		Role: cluster.Role, Ready: d.running.Load() && cluster.Ready, ReadOnly: cluster.ReadOnly, Started: d.started, Version: version.String(), Alarms: len(d.alarms()), Load: d.load(),
		Listening: map[string]netip.AddrPort{"admin.listen": d.adminAddress}, Cores: []pdt.CoreStatus{}, Peers: []mcx.PeerStatus{}, Transcodes: []media.Codec{},
	}
	if d.codecs != nil {
		st.Transcodes = append(st.Transcodes, d.codecs.Codecs()...)
	}
	if agent := d.agent.Load(); agent != nil {
		st.Listening["snmp.listen"], st.EngineID = agent.Address(), d.engine.Load().ID()
	}
	d.onService(func(s *service) { s.describe(&st) })
	st.Resources.Goroutines, st.Counters = runtime.NumGoroutine(), d.counters.Values()
	st.Resources.Resident, st.Resources.CPU = host.Resident(), host.CPU().Seconds()
	return st
}

func (s *service) describe(st *admin.Status) {
	maps.Copy(st.Listening, s.listening)
	streams, pairs := s.media.Usage()
	st.Resources = admin.Resources{MediaStreams: streams, MediaPorts: 2 * pairs, Timers: s.loop.Timers()}
	for _, stack := range s.stacks {
		st.Resources.Dialogs += stack.Sessions()
	}
	if s.pdt != nil {
		st.Cores = s.pdt.Cores()
	}
	if s.mcx != nil {
		st.Peers = s.mcx.Peers()
	}
}

func (d *Daemon) view() view.View {
	v := view.View{
		Status: d.node.Status(), Version: version.String(), Time: time.Now(), Started: d.started, Peers: []view.Peer{}, Load: d.load(),
		Counters: d.counters.Values(), Latencies: d.samples.latencies(), Alarms: d.board.Standing(), Past: d.board.Past(),
	}
	v.Node, v.Ready = d.board.Box, d.running.Load() && v.Ready
	d.onService(func(s *service) {
		if s.pdt != nil {
			for _, c := range s.pdt.Cores() {
				v.Peers = append(v.Peers, view.Peer{Kind: "core", Name: c.Name, Address: c.Address.String(), Link: c.Link})
			}
		}
		if s.mcx != nil {
			for _, p := range s.mcx.Peers() {
				v.Peers = append(v.Peers, view.Peer{Kind: "peer", Name: p.Name, Address: p.Address.String(), Link: p.Link})
			}
		}
		if s.pcf != nil {
			v.Peers = append(v.Peers, view.Peer{Kind: "pcf", Name: "pcf", Address: s.config.PCF.Address(), Link: s.pcf.Link()})
		}
	})
	return v
}
