package mcx

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/media"
	"trunkgate/internal/transmit"
	"trunkgate/mcx/mcpt"
)

// What the core does not know of is replicated through Gateway.Keep. The JSON
// of these types is covered by the store's format version.
type kept interface {
	*voiceLeg | *commandLink | *videoCall | *videoLeg | *transit | *affiliation | *subscription | *alert |
		sharedFile | bool | mcpt.Track
}

func encode[T kept](value T) json.RawMessage {
	data, _ := json.Marshal(value) // plain data cannot fail
	return data
}

// restore gives each kept record of a kind to use, and deletes those that it cannot use.
func restore[T kept](a *Adapter, prefix string, use func(name string, value T) bool) {
	records := a.gw.Kept(prefix)
	for _, key := range slices.Sorted(maps.Keys(records)) {
		var value T
		if json.Unmarshal(records[key], &value) != nil || !use(strings.TrimPrefix(key, prefix), value) {
			a.gw.Keep(key, nil)
		}
	}
}

func (t *transit) keep() {
	if t.adapter.transits[t.ID] != t || t.Sides[1].session == nil {
		return
	}
	for _, s := range t.Sides {
		s.snapshot()
		s.Media = make([]media.State, len(s.streams))
		for i, stream := range s.streams {
			if stream != nil {
				s.Media[i] = stream.State()
			}
		}
	}
	t.adapter.gw.Keep(t.key(), encode(t))
	t.wantBearers()
}

func (v *videoCall) keep() {
	if !v.over {
		v.adapter.gw.Keep(videosKeptAs+v.Group.GDN, encode(v))
	}
}

func (l *videoLeg) key() string { return videoLegsKeptAs + l.GDN + " " + strconv.Itoa(int(l.ID)) }

func (l *videoLeg) keep() {
	if a := l.call.adapter; l.Up && l.call.legs[l.ID] == l {
		l.snapshot()
		for i, s := range l.streams() {
			l.Media[i] = s.State()
		}
		a.gw.Keep(l.key(), encode(l))
		a.CallChanged(l.GDN)
		l.wantBearer()
	}
}

// RestoreCalls goes on with the calls that the core does not know. Call it as soon as that has restored its own.
func (a *Adapter) RestoreCalls() {
	a.restoreLinks()
	restore(a, transitsKeptAs, func(_ string, t *transit) bool { return t.resume(a) })
	restore(a, videosKeptAs, func(gdn string, v *videoCall) bool {
		a.videos[gdn], v.Tally.TakenOver = v, true
		a.gw.UsedCallID(v.ID)
		v.prepare(a, a.config.Media.BridgeIn(v.Lane))
		return true
	})
	restore(a, videoLegsKeptAs, func(_ string, l *videoLeg) bool {
		if l.call = a.videos[l.GDN]; l.call == nil || !l.resume(a, l, true) {
			return false
		}
		if l.Sequence += 1000; l.open() != nil {
			l.hangUp(gateway.CauseNoResources, false)
			return false
		}
		l.call.legs[l.ID], l.call.LastLeg = l, max(l.call.LastLeg, l.ID)
		return true
	})
	for _, v := range inOrder(a.videos) {
		v.resume()
	}
}

func (t *transit) resume(a *Adapter) bool {
	t.adapter, t.voice = a, a.config.Media.BridgeIn(t.Lane)
	t.video = t.voice.ForVideo()
	whole := true
	t.resumed = true
	for _, s := range t.Sides {
		s.transit, s.streams = t, make([]*media.Stream, len(s.Media))
		resumed := s.resume(a, s, t.Up)
		for i, state := range s.Media {
			var err error
			if resumed && state.Port != 0 && i < len(s.Ours.Lines) {
				s.streams[i], err = t.bridgeFor(s.Ours.Lines[i]).Resume(s.streamConfig(), state)
			}
			whole = whole && err == nil
		}
		whole = whole && resumed
	}
	for _, s := range t.Sides {
		for i, stream := range s.streams {
			if others := s.other().streams; stream != nil && i < len(others) && others[i] != nil {
				stream.Forward(true, others[i])
			}
		}
		if !whole && s.session != nil {
			s.hangUp(gateway.CauseNetwork, false)
		}
	}
	if whole {
		a.transits[t.ID] = t
		a.gw.UsedCallID(t.ID)
		t.wantBearers()
	} else {
		t.closeStreams()
	}
	return whole
}

// resume makes the two kinds of record agree: they may be from different moments.
func (v *videoCall) resume() {
	now := v.adapter.loop.Now()
	for _, id := range slices.Clone(v.Control.Legs) {
		if v.legs[id] == nil {
			v.Control.Leave(id, now)
		}
	}
	for i := range v.Control.Senders {
		v.Control.Senders[i].Since = now // its packets were not replicated
	}
	var actions []transmit.Action
	for _, l := range inOrder(v.legs) {
		l.wantBearer()
		actions = append(actions, v.Control.Join(l.ID)...)
	}
	if v.tick(); len(v.legs) == 0 {
		v.end(byGateway(gateway.CauseNetwork))
	}
	v.act(actions)
}

// RestoreRest goes on with affiliations, subscriptions, files and alerts. Call it once voice flows.
func (a *Adapter) RestoreRest() {
	restore(a, affiliationsKeptAs, func(_ string, af *affiliation) bool {
		_, exists := a.gw.Directory.Group(af.GDN)
		if exists = exists && a.Owner(af.User) == af.Peer; exists {
			af.upgrade(a.loop.Now())
			a.affiliations.put(af)
			a.watchExpiry(af)
		}
		return exists
	})
	restore(a, subscriptionsKeptAs, func(_ string, s *subscription) bool {
		if s.peer = a.peerNamed(s.Peer); s.peer != nil {
			s.Dialog.Flow = s.peer.flow
			s.session, s.Version = a.stack.Resume(s.Dialog, s), s.Version+16
			s.enter()
			s.watch()
			a.CallChanged(s.Subject)
		}
		return s.peer != nil
	})
	restore(a, filesKeptAs, func(token string, file sharedFile) bool {
		a.offerFile(token, file)
		return true
	})
	for _, v := range inOrder(a.videos) {
		v.review()
	}
	a.restoreAlerts()
	a.restoreChatGroups()
	for _, p := range a.peers {
		p.keepPublishing()
	}
}

// Calls is part of gateway.Partners.
func (a *Adapter) Calls() []gateway.Call {
	calls := make([]gateway.Call, 0, len(a.transits)+len(a.videos))
	for _, v := range inOrder(a.videos) {
		calls = append(calls, v.shown())
	}
	for _, t := range inOrder(a.transits) {
		calls = append(calls, t.shown())
	}
	return calls
}

// Release is part of gateway.Partners.
func (a *Adapter) Release(call uint32, ending gateway.Ending) {
	if t := a.transits[call]; t != nil {
		t.end(ending)
		return
	}
	for _, v := range inOrder(a.videos) {
		if v.ID == call {
			v.end(ending)
		}
	}
}
