package epoc

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/sipstack"
)

// longestProbeInterval keeps a dead trunk from going unnoticed for as long as a terminal may.
const longestProbeInterval = 5 * time.Second

// A trunkLink supervises one trunk with OPTIONS (RFC 3261 clause 11). Any answer
// shows that the trunk is there, and so does any request from it.
type trunkLink struct {
	adapter *Adapter
	name    string
	flow    sipstack.Flow // on which it was last heard
	probe   *sipstack.Pending

	misses   int // probes since it was last heard
	answered bool
	down     bool
}

func (a *Adapter) superviseTrunks() {
	for _, t := range a.config.Trunks {
		link := &trunkLink{adapter: a, name: t.Name, flow: sipstack.Flow{Transport: sipstack.UDP, Remote: t.Address}}
		a.trunkLinks[t.Name] = link
		a.config.Loop.After(link.interval(), link.check)
	}
}

func (l *trunkLink) interval() time.Duration {
	return min(l.adapter.config.Heartbeat, longestProbeInterval)
}

func (l *trunkLink) check() {
	a := l.adapter
	l.probe.Abandon()
	if a.gw.Stopping() {
		return
	}
	if l.misses >= heartbeatMisses && !l.down {
		l.down = true
		a.gw.RelayLost(l.name, l.answered)
	}
	l.misses++
	target := "sip:" + l.flow.Remote.String()
	probe := sipstack.Outgoing{Flow: l.flow, Method: sip.OPTIONS, URI: target, From: a.uri(""), To: target}
	l.probe = a.stack.Send(probe, func(res *sip.Response) {
		if res != nil {
			l.answered = true
			l.heard(l.flow)
		}
	})
	l.probe.Background()
	a.config.Loop.After(l.interval(), l.check)
}

func (l *trunkLink) heard(flow sipstack.Flow) {
	l.misses = 0
	// A flow that users are registered on outlasts one that was opened for a single request.
	if stack := l.adapter.stack; stack.Knows(flow) || !stack.Knows(l.flow) {
		l.flow = flow
	}
	if l.down {
		l.down = false
		l.adapter.config.Log.Info("a trunk answers again", "trunk", l.name)
		// The request that brought the news comes first: it may be the trunk's own INVITE.
		l.adapter.config.Loop.After(0, func() { l.adapter.gw.RelayReturned(l.name) })
	}
}

// trunkDisconnected probes a trunk at its configured address once its connection has gone.
func (a *Adapter) trunkDisconnected(flow sipstack.Flow) {
	if t := a.trunkAt(flow.Remote); t != nil && a.trunkLinks[t.Name].flow == flow {
		a.trunkLinks[t.Name].flow = sipstack.Flow{Transport: sipstack.UDP, Remote: t.Address}
	}
}
