package mcx

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

// A peer can restart between two heartbeats, and says nothing of what it has lost. So with each
// heartbeat it is asked about a sample of what it should remember: two dialogs and one affiliation.

const (
	// lifetimeInT1 is how long a transaction waits for its answer (RFC 3261 17.1.2.2).
	lifetimeInT1 = 64
	// resyncPause is the least time between two rounds of setting a peer up again, and resyncPace spaces their requests.
	resyncPause = 10 * time.Second
	resyncPace  = 2 * time.Millisecond
	// oldestRefresh is how often the oldest dialog is refreshed, for peers that answer any OPTIONS with 200.
	oldestRefresh = 30 * time.Second
	// maxRefreshFailures in a row show that a peer cannot refresh a publication.
	maxRefreshFailures = 3
)

// memory is what is known of a peer's memory.
type memory struct {
	dialogs []*dialog // oldest first; some may be over
	turn    int

	// sample is an affiliation that the peer has accepted, and sampleTag its entity tag, or "".
	sample          publication
	sampleTag       string
	sampling        bool
	refreshFailures int

	lastMiss, resynced, paced time.Time
	resyncTimer               *loop.Timer
}

func (p *peer) track(d *dialog) {
	if len(p.dialogs) == cap(p.dialogs) {
		p.dropEndedDialogs()
		p.dialogs = slices.Grow(p.dialogs, len(p.dialogs)) // This keeps the sweeps rare.
	}
	p.dialogs = append(p.dialogs, d)
}

func (p *peer) dropEndedDialogs() {
	p.dialogs = slices.DeleteFunc(p.dialogs, func(d *dialog) bool { return d.session.Over() })
}

// inDoubtSince reports whether the link has failed at all since then.
func (p *peer) inDoubtSince(t time.Time) bool { return !p.Reachable() || p.lastMiss.After(t) }

// nextTurn returns how long one more request of a long series must wait.
func (p *peer) nextTurn() time.Duration {
	wait := max(p.paced.Sub(p.loop.Now()), 0)
	p.paced = p.loop.Now().Add(wait + resyncPace)
	return wait
}

// checkMemory follows each heartbeat that is answered.
func (p *peer) checkMemory() {
	p.refreshSample()
	p.dropEndedDialogs()
	if len(p.dialogs) == 0 {
		return
	}
	// A restart has certainly cost the oldest dialog. The others take turns, since one may be lost alone.
	oldest := p.dialogs[0]
	if p.loop.Now().Sub(oldest.confirmed) >= oldestRefresh {
		oldest.verify(0)
	} else {
		oldest.probe()
	}
	if others := p.dialogs[1:]; len(others) > 0 {
		p.turn++
		others[p.turn%len(others)].probe()
	}
}

// probe asks about the dialog by OPTIONS (RFC 3261 11). Some servers know no OPTIONS
// within a dialog, so only a refresh may prove that it is lost.
func (d *dialog) probe() {
	// A higher CSeq must not overtake a re-INVITE that is being repeated.
	if d.probing || d.session.Over() || !d.session.MayReinvite() {
		return
	}
	d.probing = true
	d.session.Send(sip.OPTIONS, sipstack.Content{}, func(res *sip.Response) {
		d.probing = false
		if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists {
			d.verify(0)
		}
	})
	d.owner.keep()
}

// verify brings the session's next refresh forward.
func (d *dialog) verify(after time.Duration) {
	if d.session.MayReinvite() && !d.session.Over() {
		d.timer.Stop()
		d.timer = d.peer.loop.After(after, d.refresh)
	}
}

// noteAccepted follows the peer's 200 to a PUBLISH.
func (p *peer) noteAccepted(pub publication, affiliated bool, res *sip.Response) {
	switch {
	case affiliated && (p.sampleTag == "" || p.sample == pub):
		p.sample, p.sampleTag = pub, sipstack.Header(res, "SIP-ETag")
	case p.sample == pub:
		p.sampleTag = ""
	}
}

// refreshSample gets 412 from a peer that has forgotten the publication (RFC 3903 4.3).
func (p *peer) refreshSample() {
	x, pub, tag := &p.publisher, p.sample, p.sampleTag
	if tag == "" || p.sampling || x.flying[pub] || p.refreshFailures >= maxRefreshFailures {
		return
	}
	p.sampling = true
	content := feature(pub.service).content().With("Event", presenceEvent).With("SIP-If-Match", tag)
	p.send(sip.PUBLISH, pub.service, content.With("Expires", strconv.Itoa(untilWithdrawn)), func(res *sip.Response) {
		p.sampling = false
		switch {
		case res == nil, p.sampleTag != tag, x.flying[pub]: // It says nothing, or the publication has changed meanwhile.
		case res.IsSuccess():
			p.refreshFailures, p.sampleTag = 0, cmp.Or(sipstack.Header(res, "SIP-ETag"), tag)
			if held, leased := x.leases[pub]; leased {
				held.tag = p.sampleTag
				x.leases[pub] = held
			}
		case res.StatusCode == statusConditionFailed:
			p.refreshFailures++
			p.sampleTag = ""
			p.forgot()
		default:
			p.refreshFailures++
		}
	})
}

// forgot follows a sign that the peer has lost something. It may have lost everything.
func (p *peer) forgot() {
	if p.resyncTimer == nil {
		p.resyncTimer = p.loop.After(max(p.resynced.Add(resyncPause).Sub(p.loop.Now()), 0), p.resync)
	}
}

func (p *peer) resync() {
	p.resyncTimer, p.resynced = nil, p.loop.Now()
	if !p.Reachable() { // Its return sets it up again.
		return
	}
	p.restarts.Inc()
	p.config.Log.Warn("a peer has forgotten its state, and is set up again", "peer", p.Name())
	p.dropEndedDialogs()
	for _, d := range p.dialogs {
		d.suspect = true
		d.verify(p.nextTurn())
	}
	p.remind()
	p.gw.PeerChanged(p)
}

// remind tells the peer again whatever needs no dialog of a call.
func (p *peer) remind() {
	p.republish(p)
	p.notifyAll()
	for _, gdn := range slices.Sorted(maps.Keys(p.alerts.byGroup)) {
		p.GroupChanged(gdn)
	}
}
