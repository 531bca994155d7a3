package mcx

import (
	"cmp"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/position"
	"trunkgate/internal/sipstack"
)

const (
	alertKind = "emergency_alert"
	// alertCopies is how long a home's copies of one alert take to come.
	alertCopies = 2 * time.Second

	locateTime  = 5 * time.Second
	locatePause = 100 * time.Millisecond
	maxLocating = 10_000
)

// notice takes a MESSAGE of MCPTT or MCVideo: an alert, a position, or something for another peer.
func (a *Adapter) notice(r request) {
	group, isGroup := a.groupIn(r)
	location, err := r.body.Location()
	from, cause := a.sender(r, group)
	user, next := a.elsewhere(r.target())
	if guest := (gateway.Guest{Party: from, Peer: r.peer.Name()}); cause == gateway.Done && location.Point != nil && a.ownerOf(from.URI) == r.peer {
		latitude, longitude := location.Point.Degrees()
		now := a.loop.Now()
		fix := position.Fix{Valid: true, Latitude: latitude, Longitude: longitude, Clock: [6]int{now.Year(), int(now.Month()), now.Day(), now.Hour(), now.Minute(), now.Second()}}
		a.gw.ReportGuest(guest, gateway.Position{Fix: fix, Received: now})
	}
	switch {
	case cause != gateway.Done && !location.Request:
		r.refuse(cause)
	case isGroup && r.info.Alert != "" && r.info.AlertReceived == "" && r.info.Emergency != mcbody.False, isGroup && r.info.Alert == mcbody.True:
		a.alert(r, from, group, location.Point)
	case location.Request && !r.peer.settings.MayLocate:
		r.refuse(gateway.CauseNotPermitted)
	case next != nil && (next != r.peer || !isGroup && err != nil):
		r.relay(next, originalOf(r, feature(r.info.Service)).to(user, r.info.Group), nil)
	case location.Request:
		a.locate(r, location.ID)
	case err == nil, isGroup, r.info.AlertReceived != "":
		r.Respond(sip.StatusOK, sipstack.Content{})
	default:
		r.refuse(gateway.CauseUnsupported)
	}
}

// alert is an emergency alert or its end (TS 24.379 12.1). Terminals and radios get it as text.
func (a *Adapter) alert(r request, from gateway.Party, group gateway.Group, at *mcbody.Point) {
	raised, who := r.info.Alert == mcbody.True, cmp.Or(r.info.OriginatedBy, r.info.Caller)
	key := "alert " + group.GDN + " " + who + " " + string(r.info.Alert)
	if user, _ := a.gw.Directory.User(from.Number); who != r.info.Caller && group.Home != r.peer.Name() && (raised || user.Priority < floor.PreEmptive) {
		r.refuse(gateway.CauseNotPermitted)
		return
	}
	if r.Respond(sip.StatusOK, sipstack.Content{}); a.seen.has(key, a.loop.Now()) {
		return
	}
	party := a.partyAt(who)
	name := cmp.Or(party.Name, party.Number)
	m := gateway.Message{From: from, Peer: r.peer.Name(), Original: originalOf(r, feature(r.info.Service)), Urgent: true, Text: "告警解除 Alert cancelled: " + name}
	if raised {
		if m.Text = "紧急告警 EMERGENCY ALERT: " + name; at != nil {
			m.Text += " " + spell(*at)
		}
		a.raiseForAWhile(gateway.Alarm{Kind: alertKind, Source: who, Severity: "critical", Text: "emergency alert from " + who + " in group " + group.GDN})
	} else {
		a.lower(alertKind, who)
	}
	a.toGroup(r, m, group, key, alertCopies)
	if group.Home != r.peer.Name() && a.peerNamed(group.Home) == nil { // confirming is for the controlling function
		info := mcbody.Info{Service: r.info.Service, Target: r.info.Caller, Group: r.info.Target, Alert: r.info.Alert, AlertReceived: mcbody.True}
		r.peer.send(sip.MESSAGE, info.Service, feature(info.Service).content(info.Part()), nil)
	}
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
