package mcx

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
)

const (
	// reviewPause lets many changes to one group share a review.
	reviewPause      = 50 * time.Millisecond
	reviewsAtOnce    = 200
	publishingAtMost = 32
	publishRetry     = 5 * time.Second
	refusedRetry     = time.Minute
	// Telling everything again mends what a peer has forgotten without our noticing.
	// The more there is to tell, the more rarely it is told.
	soonestRepublish, latestRepublish = 30 * time.Second, 15 * time.Minute
	republishEach                     = 50 * time.Millisecond
)

// A publication is one of our users' affiliations at a group's home.
type publication struct {
	peer        *peer
	group, user string
	service     mcbody.Service
}

// The publisher brings what the homes have been told into line with who is here.
// It holds only the difference, so a slow home costs no memory.
type publisher struct {
	told   map[string]map[publication]bool // by group; false if it must be told again
	dirty  map[string]bool
	flying map[publication]bool
	leases map[publication]lease
	last   string // the group that was reviewed last
	timer  *loop.Timer
}

func newPublisher() publisher {
	return publisher{
		told: map[string]map[publication]bool{}, dirty: map[string]bool{},
		flying: map[publication]bool{}, leases: map[publication]lease{},
	}
}

// GroupChanged is part of gateway.Partners.
func (a *Adapter) GroupChanged(gdn string) {
	if a.publisher.dirty[gdn] = true; a.publisher.timer == nil {
		a.publisher.timer = a.loop.After(0, a.reviewGroups)
	}
}

func (a *Adapter) reviewGroups() {
	x := &a.publisher
	if len(x.dirty) == 0 {
		x.timer = nil
		return
	}
	x.timer = a.loop.After(reviewPause, a.reviewGroups)
	// The groups take turns from the last one reviewed, so that a busy few cannot starve the rest.
	dirty := slices.Sorted(maps.Keys(x.dirty))
	next, _ := slices.BinarySearch(dirty, x.last+"\x00")
	batch := slices.Concat(dirty[next:], dirty[:next])[:min(len(dirty), reviewsAtOnce)]
	for _, gdn := range batch {
		x.last = gdn
		delete(x.dirty, gdn)
		group, exists := a.gw.Directory.Group(gdn)
		if !exists {
			a.dropAffiliations(gdn)
		}
		if v := a.videos[gdn]; v != nil {
			v.review()
		}
		a.reviewTrunkUser(group)
		present := a.present(group)
		a.publish(gdn, a.withTrunkUser(group, present))
		a.reviewChat(gdn, group, present)
		a.reviewAlerts(gdn)
	}
	a.reviewVideoTransits(batch)
}

// present lists who is here for a peer's group: registered members, other peers'
// users, and the radios, for whom the group's own number stands.
func (a *Adapter) present(group gateway.Group) map[publication]bool {
	home, wanted := a.peerNamed(group.Home), map[publication]bool{}
	if home == nil {
		return nil
	}
	add := func(user string, services ...mcbody.Service) {
		for _, service := range services {
			if a.ownerOf(user) != home {
				wanted[publication{home, group.MCID, user, service}] = true
			}
		}
	}
	for _, mdn := range a.gw.Directory.Members(group.GDN) {
		user, _ := a.gw.Directory.User(mdn)
		if _, registered := a.gw.Registration(mdn); registered && user.State == gateway.Active {
			add(a.uriOf(gateway.Party{Number: mdn, URI: user.MCID}), mcbody.Voice, mcbody.Data)
		}
	}
	for _, guest := range a.guests(group, mcbody.Voice, mcbody.Video, mcbody.Data) {
		add(guest.URI, a.affiliations.byGroup[group.GDN][guest.URI].Services...)
	}
	if a.gw.HasRadios(group) {
		add(a.ours(group.GDN), mcbody.Voice, mcbody.Data)
	}
	return wanted
}

// inService reports whether we may still speak to a group's home in that name.
func (a *Adapter) inService(uri string, group gateway.Group) bool {
	user, exists := a.gw.Directory.User(a.partyAt(uri).Number)
	return uri == a.ours(group.GDN) || exists && user.State == gateway.Active
}

// reviewTrunkUser gives up a dialog with the home whose user has been stunned, killed or deleted.
// The core offers the call again, in another's name. An emergency is not interrupted for that.
func (a *Adapter) reviewTrunkUser(group gateway.Group) {
	trunk := a.trunks[group.GDN]
	if trunk == nil || trunk.leg.Call().Emergency || a.inService(trunk.User, group) {
		return
	}
	if _, told := a.publisher.told[group.GDN][publication{trunk.peer, group.MCID, trunk.User, mcbody.Voice}]; told {
		trunk.Release(gateway.CauseAbnormal)
		trunk.leg.Ended(gateway.CauseAbnormal)
	}
}

// withTrunkUser keeps that user affiliated, or the home would end the dialog that carries everybody.
func (a *Adapter) withTrunkUser(group gateway.Group, present map[publication]bool) map[publication]bool {
	trunk := a.trunks[group.GDN]
	if trunk == nil || present == nil {
		return present
	}
	own := publication{trunk.peer, group.MCID, trunk.User, mcbody.Voice}
	if _, told := a.publisher.told[group.GDN][own]; !told || present[own] {
		return present
	}
	wanted := maps.Clone(present)
	wanted[own] = true
	return wanted
}

func comparePublications(x, y publication) int {
	return cmp.Or(
		cmp.Compare(x.user, y.user), cmp.Compare(y.service, x.service), // Voice comes before data.
		cmp.Compare(x.group, y.group), cmp.Compare(x.peer.Name(), y.peer.Name()),
	)
}

func (a *Adapter) publish(gdn string, wanted map[publication]bool) {
	x := &a.publisher
	tell := func(pub publication, affiliated bool) {
		switch {
		case !pub.peer.Reachable():
		case x.flying[pub] || len(x.flying) >= publishingAtMost:
			x.dirty[gdn] = true
		default:
			a.tell(gdn, pub, affiliated)
		}
	}
	var gone, come []publication
	for pub := range x.told[gdn] {
		if !wanted[pub] {
			gone = append(gone, pub)
		}
	}
	for pub := range wanted {
		if !x.told[gdn][pub] {
			come = append(come, pub)
		}
	}
	slices.SortFunc(gone, comparePublications)
	slices.SortFunc(come, comparePublications)
	for _, pub := range slices.Concat(gone, come) {
		tell(pub, wanted[pub])
	}
}

func (a *Adapter) tell(gdn string, pub publication, affiliated bool) {
	x, tuple, expires := &a.publisher, mcbody.Tuple{ID: pub.user}, 0
	if x.told[gdn] == nil {
		x.told[gdn] = map[publication]bool{}
	}
	if x.flying[pub], x.told[gdn][pub] = true, true; affiliated {
		sum := sha256.Sum256([]byte(pub.user)) // the same client on either box
		tuple.Affiliations, expires = []mcbody.Affiliation{{Client: "urn:uuid:" + mcdata.ID(sum[:]).Marked().String()}}, untilWithdrawn
	} else if delete(x.told[gdn], pub); len(x.told[gdn]) == 0 {
		delete(x.told, gdn)
	}
	doc := mcbody.Presence{Entity: pub.group, Tuples: []mcbody.Tuple{tuple}, Publication: mcdata.NewID().String()}
	content := feature(pub.service).content(mcbody.Info{Service: pub.service, Target: pub.group, Caller: pub.user}.Part(), doc.Part(pub.service))
	tag := x.endLease(pub)
	if tag != "" {
		content = content.With("SIP-If-Match", tag)
	}
	pub.peer.send(sip.PUBLISH, pub.service, content.With("Event", "presence").With("Expires", strconv.Itoa(expires)), func(res *sip.Response) {
		delete(x.flying, pub)
		if outcomeOf(res) == gateway.Done {
			pub.peer.noteAccepted(pub, affiliated, res)
			if affiliated {
				a.beginLease(gdn, pub, res)
			}
			return
		}
		if tag != "" && res != nil && res.StatusCode == statusConditionFailed { // The home has lost it.
			a.tell(gdn, pub, affiliated)
			return
		}
		if pub.peer.sample == pub {
			pub.peer.sampleTag = ""
		}
		a.publishFailed.Inc()
		a.config.Log.Warn("affiliation failed", "peer", pub.peer.Name(), "group", pub.group, "user", pub.user, "service", pub.service, "cause", outcomeOf(res))
		pause := refusedRetry
		if res == nil || res.StatusCode >= 500 {
			pause = publishRetry
		}
		a.loop.After(pause, func() {
			if x.told[gdn][pub] {
				x.told[gdn][pub] = false
				a.GroupChanged(gdn)
			}
		})
	})
}

func (a *Adapter) forgetPublished(gdn string) {
	for pub := range a.publisher.told[gdn] {
		a.publisher.told[gdn][pub] = false
	}
	a.GroupChanged(gdn)
}

// republish tells a peer everything again, and the other homes how its users stand.
func (a *Adapter) republish(p *peer) {
	for _, group := range a.gw.Directory.Groups() {
		if group.Home == p.Name() {
			a.forgetPublished(group.GDN)
		} else if a.peerNamed(group.Home) != nil {
			a.GroupChanged(group.GDN)
		}
	}
}

func (p *peer) keepPublishing() {
	count := 0
	for _, group := range p.gw.Directory.Groups() {
		if group.Home == p.Name() {
			count += len(p.publisher.told[group.GDN])
			p.forgetPublished(group.GDN)
		}
	}
	pause := min(max(time.Duration(count)*republishEach, soonestRepublish), latestRepublish)
	p.loop.After(pause, p.keepPublishing)
}
