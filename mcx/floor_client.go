package mcx

import (
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/resend"
	"trunkgate/mcx/mcpt"
)

// floorTries is C100 and C101, with one more. They are spaced by half of SIP's T1.
const floorTries = 4

// ask speaks to the home. The dialog's own user needs no introduction. Each other
// has its ID, and Track Info with its address as the reference (TS 24.380 6.5.4).
func (l *voiceLeg) ask(a floor.Action) {
	var m mcpt.Message
	switch a.Kind {
	case floor.Ask:
		m = mcpt.Message{Type: mcpt.Request}.WithOctets(mcpt.Priority, uint8(a.Priority), 0)
	case floor.GiveUp:
		m = mcpt.Message{Type: mcpt.Release, WantsAck: true}
	default: // the rest is the home's own to announce
		return
	}
	talker := gateway.Party{Number: a.Number, URI: a.URI}
	if a.Number == "" {
		talker = l.peer.gw.Directory.PartyAt(a.Address)
	}
	if uri := l.peer.uriOf(talker); uri != l.User {
		m = m.WithText(mcpt.UserID, uri).WithTrack(mcpt.Track{Queueing: a.MayQueue, Kind: "unknown", References: []uint32{a.Address}})
	}
	m = m.WithNumber(mcpt.Indicator, l.indicator())
	l.repeats.Start(l.peer.loop, &resend.Message{
		Talker: a.Address, Release: a.Kind == floor.GiveUp, Tries: floorTries, Every: l.peer.config.T1 / 2,
		Send: func() { l.sendFloor(m) },
		Unanswered: func() { // it may have been granted all the same
			l.peer.floorTimeouts.Inc()
			l.peer.probeNow()
			l.probe()
			l.ask(floor.Action{Kind: floor.GiveUp, Claim: a.Claim})
			l.leg.HomeDenied(a.Address, floor.HomeFailed)
		},
	})
}

// addressee finds whom the home answers. One that echoes nothing means the
// dialog's user if that has asked, and otherwise whoever asked first.
func (l *voiceLeg) addressee(m mcpt.Message) uint32 {
	if references := m.Track().References; len(references) > 0 {
		return references[len(references)-1]
	}
	if named := l.peer.canonical(m.Text(mcpt.UserID)); named != "" {
		return l.peer.partyAt(named).Address
	}
	state, own := &l.leg.Call().Floor, l.peer.partyAt(l.User).Address
	holding := state.Burst != nil && state.Burst.Leg != l.leg.ID
	switch asked := slices.ContainsFunc(state.Pending, func(c floor.Claim) bool { return c.Address == own }); {
	case m.Type == mcpt.Revoke && holding:
		return state.Burst.Address
	case asked, m.Type == mcpt.Revoke, m.Type == mcpt.Ack:
		return own
	case len(state.Pending) > 0 && !holding:
		return state.Pending[0].Address
	case holding && m.Type == mcpt.Granted: // a repeat
		return state.Burst.Address
	}
	return own
}

func (l *voiceLeg) fromServer(m mcpt.Message) bool {
	if (m.Type == mcpt.Taken || m.Type == mcpt.Idle) && l.notices.overtaken(m, l.peer.loop.Now()) {
		return true
	}
	to := l.addressee(m)
	cause, _ := m.Number(mcpt.RejectCause)
	answered := func(talker uint32, release bool) bool { return talker == to && !release }
	releasing := l.repeats.Releasing(to)
	switch m.Type {
	case mcpt.Granted:
		if l.repeats.Stop(answered); !releasing {
			l.leg.HomeGranted(to)
		}
	case mcpt.Deny:
		l.repeats.Stop(answered)
		l.leg.HomeDenied(to, denialFor(cause))
	case mcpt.QueuePositionInfo:
		l.repeats.Stop(answered)
		if place, _ := m.Octet(mcpt.QueueInfo); place == notQueued {
			l.leg.HomeDenied(to, floor.HomeFailed)
		} else {
			l.leg.HomeQueued(to, max(int(place)%unknownPlace, 1))
		}
	case mcpt.Revoke:
		l.leg.HomeRevoked(to, revocationFor(cause))
	case mcpt.Taken:
		l.taken(l.peer.standIn(m.Text(mcpt.Talker)))
	case mcpt.Idle:
		l.repeats.Stop(resend.Releases)
		l.leg.HomeIdle()
	case mcpt.Ack:
		l.repeats.Stop(func(talker uint32, release bool) bool { return release && talker == to && m.Acknowledges(mcpt.Release) })
	default:
		return false
	}
	return true
}

func (l *voiceLeg) taken(uri string) {
	call := l.leg.Call()
	who := l.peer.shownAs(uri, call.Group)
	if l.repeats.Releasing(who.Address) { // it names a talker who has just let go
		return
	}
	l.repeats.Stop(func(talker uint32, _ bool) bool { return talker == who.Address })
	priority := floor.Ordinary
	if call.Emergency && who.URI == call.Caller.URI {
		priority = floor.Emergency
	}
	l.leg.Wake(who)
	l.leg.HomeTaken(who, priority)
}

// denialFor reads a cause of TS 24.380 8.2.6.2. Only a floor that somebody else has is worth queueing for.
func denialFor(cause uint16) floor.Reason {
	const unstated, taken, onlyParticipant, retryAfter, receiveOnly, queueFull = 0, 1, 3, 4, 5, 7
	switch cause {
	case unstated, taken, queueFull:
		return floor.Busy
	case retryAfter:
		return floor.TooSoon
	case receiveOnly, onlyParticipant:
		return floor.NotAllowed
	}
	return floor.HomeFailed
}

// revocationFor reads one of 8.2.10.2.
func revocationFor(cause uint16) floor.Reason {
	const onlyClient, tooLong, noPermission, noResources = 1, 2, 3, 6
	switch cause {
	case tooLong:
		return floor.TooLong
	case onlyClient, noPermission, noResources:
		return floor.NotAllowed
	}
	return floor.PreEmpted
}

// noticeOrder follows the sequence number that Taken and Idle share (TS 24.380 8.2.3.10).
type noticeOrder struct {
	latest uint16
	at     time.Time
}

// overtaken reports whether a later notice has come already. A number that goes back
// far, or long after the latest, is from a server that counts afresh.
func (o *noticeOrder) overtaken(m mcpt.Message, now time.Time) bool {
	const window, longestDelay = 16, time.Second
	n, numbered := m.Number(mcpt.Sequence)
	if !numbered {
		return false
	}
	if behind := o.latest - n; behind > 0 && behind <= window && now.Sub(o.at) < longestDelay {
		return true
	}
	o.latest, o.at = n, now
	return false
}
