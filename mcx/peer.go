package mcx

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/media"
	"trunkgate/internal/rate"
	"trunkgate/internal/sipstack"
)

type linkState string

const (
	linkStarting linkState = "starting" // counts as reachable
	linkUp       linkState = "up"
	linkDown     linkState = "down"

	heartbeatMisses = 3
)

// A peer is the link to one MC system, and the home of that system's groups.
type peer struct {
	*Adapter
	settings PeerSettings
	flow     sipstack.Flow
	sources  []netip.Addr

	link       linkState
	misses     int
	requests   rate.Bucket
	probeTimer *loop.Timer     // nil while a heartbeat is out
	minSession time.Duration   // what it has asked for with 422
	chatGroups map[string]bool // by MC ID: configured, or learned from its answers
	memory
}

func newPeer(a *Adapter, settings PeerSettings) *peer {
	return &peer{
		Adapter: a, settings: settings, link: linkStarting, chatGroups: map[string]bool{},
		flow:    sipstack.Flow{Transport: strings.ToUpper(settings.Transport), Remote: settings.Address},
		sources: append([]netip.Addr{settings.Address.Addr()}, settings.MediaSources...),
	}
}

func (p *peer) Name() string          { return p.settings.Name }
func (p *peer) Reachable() bool       { return p.link != linkDown }
func (p *peer) Codecs() []media.Codec { return p.settings.Codecs }

// probe sends a heartbeat. Any answer will do, even a refusal.
func (p *peer) probe() {
	period := p.config.Heartbeat
	if p.probeTimer.Stop(); period == 0 {
		p.link = linkUp
		return
	}
	p.probeTimer = nil
	began, out := p.loop.Now(), p.outgoing(sip.OPTIONS, mcbody.Voice, sipstack.Content{})
	out.Timeout = period * (heartbeatMisses - 1) / heartbeatMisses
	p.stack.Send(out, func(res *sip.Response) {
		next := began.Add(out.Timeout)
		if res != nil {
			next = began.Add(period)
			p.heartbeatAnswered()
		} else {
			p.heartbeatMissed()
		}
		p.probeTimer = p.loop.At(next, p.probe)
	})
}

func (p *peer) heartbeatAnswered() {
	brieflyAway := p.misses > 0 && p.link == linkUp
	p.misses = 0
	p.setLink(linkUp)
	if brieflyAway { // That is time enough for a restart.
		p.remind()
	}
	p.checkMemory()
}

func (p *peer) heartbeatMissed() {
	p.misses++
	p.lastMiss = p.loop.Now()
	p.stack.Unlink(p.flow)
	if p.misses >= heartbeatMisses {
		p.setLink(linkDown)
	}
}

func (p *peer) probeNow() {
	if p.probeTimer != nil {
		p.probe()
	}
}

func (p *peer) setLink(state linkState) {
	if p.link == state {
		return
	}
	wasDown := p.link == linkDown
	p.link = state
	p.config.Log.Info("peer link", "peer", p.Name(), "state", state)
	if wasDown || state == linkDown {
		p.refreshFailures = 0
		p.remind()
		p.gw.PeerChanged(p)
	}
	for _, v := range inOrder(p.videos) {
		v.review()
	}
	if state == linkDown {
		for _, t := range inOrder(p.transits) {
			if t.Sides[0].peer == p || t.Sides[1].peer == p && !t.goOnWithoutHome() {
				t.end(byPeer(gateway.CauseNetwork))
			}
		}
	}
}

// outgoing addresses a request to the peer's function for a service. Users and
// groups are named in the body; the headers only route.
func (p *peer) outgoing(method sip.RequestMethod, service mcbody.Service, content sipstack.Content) sipstack.Outgoing {
	template := cmp.Or(p.settings.ServiceIdentity, "sip:{service}@"+p.settings.Domains[0])
	theirs, ours := strings.ReplaceAll(template, "{service}", string(service)), "sip:"+string(service)+"@"+p.config.Domain
	if method != sip.OPTIONS {
		content = content.With("P-Asserted-Identity", "<"+ours+">")
	}
	return sipstack.Outgoing{Flow: p.flow, Method: method, URI: theirs, To: theirs, From: ours, Content: content}
}

// send passes on a request that somebody else is waiting for.
func (p *peer) send(method sip.RequestMethod, service mcbody.Service, content sipstack.Content, done func(*sip.Response)) {
	out := p.outgoing(method, service, content)
	if out.Timeout = sipstack.RelayTimeout(p.config.T1); p.Reachable() {
		p.stack.Send(out, done)
	} else if done != nil {
		p.loop.After(0, func() { done(sip.NewResponse(sip.StatusServiceUnavailable, "")) })
	}
}

func (p *peer) streamConfig(events media.Events) media.StreamConfig {
	return media.StreamConfig{Local: p.config.MediaLocal, Sources: p.sources, Events: events}
}

func (a *Adapter) peerNamed(name string) *peer {
	for _, p := range a.peers {
		if p.Name() == name {
			return p
		}
	}
	return nil
}

// Peer is part of gateway.Partners.
func (a *Adapter) Peer(name string) gateway.GroupHome {
	if p := a.peerNamed(name); p != nil {
		return p
	}
	return nil
}

// PeerStatus is the state of the link to one peer.
type PeerStatus struct {
	Name    string         `json:"name"`
	Address netip.AddrPort `json:"address"`
	Link    string         `json:"link"` // starting, up or down
	// Affiliations counts its users in our groups.
	Affiliations int `json:"affiliations"`
}

// Peers returns the state of each link.
func (a *Adapter) Peers() []PeerStatus {
	list := make([]PeerStatus, len(a.peers))
	for i, p := range a.peers {
		list[i] = PeerStatus{p.Name(), p.settings.Address, string(p.link), a.affiliations.count[p.Name()]}
	}
	return list
}
