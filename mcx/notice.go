package mcx

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/position"
	"trunkgate/internal/sipstack"
)

const (
	locateTime  = 5 * time.Second
	locatePause = 100 * time.Millisecond
	maxLocating = 10_000
)

// notice takes a MESSAGE that is no short data: an alert, the end of an emergency, a position,
// or something for another peer.
func (a *Adapter) notice(r request) {
	group, isGroup := a.groupIn(r)
	location, err := r.body.Location()
	_, cause := a.sender(r, group)
	user, next := a.elsewhere(r.target())
	r.notePosition(group)
	switch receipt := r.info.AlertReceived != ""; {
	case isGroup && r.info.Alert != "" && !receipt && !r.onlyAnnounces(group):
		a.alertMessage(r, group)
	case cause != gateway.Done && !location.Request:
		r.refuse(cause)
	case isGroup && !receipt && (r.info.Emergency != "" || r.info.Peril != ""):
		a.gradeMessage(r, group)
	case location.Request && !r.peer.settings.MayLocate:
		r.refuse(gateway.CauseNotPermitted)
	case next != nil && (next != r.peer || !isGroup && err != nil):
		r.relay(next, originalOf(r, feature(r.info.Service)).to(user, r.info.Group), nil)
	case location.Request:
		a.locate(r, location.ID)
	case r.info.Alert != "" && !receipt: // A 200 would say that somebody has been alerted.
		r.refuse(gateway.CauseUnknownGroup)
	case err == nil, isGroup, receipt:
		r.Respond(sip.StatusOK, sipstack.Content{})
	default:
		r.refuse(gateway.CauseUnsupported)
	}
}

// onlyAnnounces reports whether a home is telling of an emergency call that has no alert with it.
func (r request) onlyAnnounces(group gateway.Group) bool {
	return group.Home == r.peer.Name() && r.info.Emergency == mcbody.True && r.info.Alert == mcbody.False
}

// notePosition keeps the position that a request gives for one of the peer's own users.
func (r request) notePosition(group gateway.Group) {
	a := r.peer.Adapter
	location, _ := r.body.Location()
	if location.Point == nil || a.ownerOf(r.info.Caller) != r.peer {
		return
	}
	from, cause := a.sender(r, group)
	if cause != gateway.Done {
		return
	}
	now := a.loop.Now()
	clock := [6]int{now.Year(), int(now.Month()), now.Day(), now.Hour(), now.Minute(), now.Second()}
	fix := position.Fix{Valid: true, Clock: clock}
	fix.Latitude, fix.Longitude = location.Point.Degrees()
	a.gw.ReportGuest(gateway.Guest{Party: from, Peer: r.peer.Name()}, gateway.Position{Fix: fix, Received: now})
}

// locate asks a terminal for its position on a peer's behalf (the low-altitude standard's 8.8.3).
func (a *Adapter) locate(r request, id string) {
	mdn, asked := a.numberOf(r.target()), a.loop.Now()
	if a.locating >= maxLocating {
		r.refuse(gateway.CauseCongestion)
		return
	}
	var look func()
	look = func() {
		p, _ := a.gw.Position(mdn)
		fresh, report := !p.Received.Before(asked), mcbody.Location{ID: id}
		if !fresh && a.loop.Now().Sub(asked) < locateTime {
			a.loop.After(locatePause, look)
			return
		}
		if a.locating--; fresh && p.Valid {
			report.Point = new(mcbody.PointAt(p.Latitude, p.Longitude))
		}
		info := mcbody.Info{Service: mcbody.Voice, Target: r.info.Caller, Caller: r.target()}
		r.peer.send(sip.MESSAGE, mcbody.Voice, feature(mcbody.Voice).content(info.Part(), report.Part()), nil)
	}
	r.Hold()
	a.gw.Locate(mdn, a.partyAt(r.info.Caller), nil, func(cause gateway.Cause) {
		if cause != gateway.Done {
			r.refuse(cause)
			return
		}
		r.Respond(sip.StatusOK, sipstack.Content{})
		a.locating++
		look()
	})
}

// Locate is part of gateway.Partners.
func (a *Adapter) Locate(guest gateway.Guest, done func(gateway.Cause)) {
	info, ask := mcbody.Info{Service: mcbody.Voice, Target: guest.URI}, mcbody.Location{Request: true, ID: mcdata.NewID().String()}
	a.peerNamed(guest.Peer).send(sip.MESSAGE, mcbody.Voice, feature(mcbody.Voice).content(info.Part(), ask.Part()), func(res *sip.Response) { done(outcomeOf(res)) })
}
