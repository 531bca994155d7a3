package mcx

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

const (
	alertKind    = "emergency_alert"
	alertsKeptAs = "mcx alert "
	maxAlerts    = 10_000
	// alertCopies is how long a home's copies of one alert, one for each of our users, take to come.
	alertCopies = 2 * time.Second
)

// An alert is one user's emergency alert in one group (TS 24.379 12.1, TS 24.281 11.2,
// TS 24.282 16.2). It stands until it is cancelled. Its exported fields are replicated.
type alert struct {
	GDN  string `json:"gdn"`
	User string `json:"user"`
	// Peer brought the latest news of it, and Info and Point are what that peer said.
	Peer    string        `json:"peer"`
	Info    mcbody.Info   `json:"info"`
	Point   *mcbody.Point `json:"point,omitempty"`
	Changed time.Time     `json:"changed"`
	// Called is when the user last called for help, in this group or another.
	Called time.Time `json:"called,omitzero"`

	adapter *Adapter
	parts   mcbody.Body // what came beside the info
	// Each raising and each cancellation is a new version. told has the one that each
	// recipient was last sent, by its number or MC ID.
	version int
	told    map[string]int
	// lapse forgets an alert that has been cancelled, and retry tells again those who missed it.
	lapse, retry *loop.Timer
}

// alerts holds those that stand, and those whose cancellation somebody may still be owed.
type alerts struct {
	byGroup, byUser map[string]map[string]*alert
	count           int
}

func newAlerts() alerts {
	return alerts{byGroup: map[string]map[string]*alert{}, byUser: map[string]map[string]*alert{}}
}

func (al *alert) stands() bool { return al != nil && al.Info.Alert == mcbody.True }

func (al *alert) key() string { return alertsKeptAs + al.GDN + " " + al.User }

// alerter is whose alert a request is about.
func (r request) alerter() string { return cmp.Or(r.info.OriginatedBy, r.info.Caller) }

func (r request) standingAlert(group gateway.Group) bool {
	return r.peer.alerts.byGroup[group.GDN][r.alerter()].stands()
}

// mayAlert checks the right to raise or cancel. A user may always cancel its own alert.
// Another's may be cancelled by the group's home, or by a user of pre-emptive priority.
func (r request) mayAlert(group gateway.Group) gateway.Cause {
	a, own := r.peer.Adapter, r.alerter() == r.info.Caller
	cancels := r.info.Alert == mcbody.False
	if own && cancels && a.ownerOf(r.info.Caller) == r.peer && r.standingAlert(group) {
		return gateway.Done
	}
	from, cause := a.sender(r, group)
	if cause != gateway.Done || own || group.Home == r.peer.Name() {
		return cause
	}
	user, _ := a.gw.Directory.User(from.Number)
	if !cancels || user.Priority < floor.PreEmptive {
		return gateway.CauseNotPermitted
	}
	return gateway.Done
}

// alertMessage takes a MESSAGE that raises or cancels an alert. A cancellation may end the
// group's emergency too (TS 24.379 12.1.3.2); the receipt says whether it did.
func (a *Adapter) alertMessage(r request, group gateway.Group) {
	if cause := r.mayAlert(group); cause != gateway.Done {
		r.refuse(cause)
		return
	}
	receipt := mcbody.Info{
		Service: r.info.Service, Target: r.spelled, Group: r.info.Target, ClientID: r.info.ClientID,
		Alert: r.info.Alert, AlertReceived: mcbody.True,
	}
	if r.info.Emergency == mcbody.False && r.info.Alert == mcbody.False {
		receipt.Emergency = mcbody.False
		if !a.endGrade(r, group, emergency) {
			receipt.Emergency, r.info.Emergency = mcbody.True, ""
		}
	}
	switch home := a.peerNamed(group.Home); {
	case r.info.Alert == mcbody.True, r.standingAlert(group):
		a.takeAlert(r, group, r.info, originalOf(r, "").parts)
	case home != nil && home != r.peer && receipt.Emergency == "":
		// Nobody here has an alert to be rid of, but the home may know of one.
		home.send(sip.MESSAGE, r.info.Service, originalOf(r, feature(r.info.Service)).to("", group.MCID), nil)
	}
	a.clearTimed(alertKind, refusedAlertOf(r))
	// Once the sender has its 200 it stops asking, so the other box must know by then.
	r.Hold()
	a.gw.WhenKept(func() {
		r.Respond(sip.StatusOK, sipstack.Content{})
		if a.peerNamed(group.Home) == nil { // Confirming is for the controlling function.
			out := r.peer.outgoing(sip.MESSAGE, receipt.Service, feature(receipt.Service).content(receipt.Part()))
			a.stack.Send(out, nil)
		}
	})
}

// alertWithin takes the alert, or its cancellation, that rides on an INVITE, an UPDATE or short
// data (TS 24.379 6.3.3.1.12). It counts whatever becomes of those. Beside a rising
// emergency, a false indicator only says that no alert goes with it.
func (r request) alertWithin(group gateway.Group) {
	cancels := r.info.Alert == mcbody.False && r.info.Emergency == mcbody.False && r.standingAlert(group)
	if r.info.Alert != mcbody.True && !cancels || r.mayAlert(group) != gateway.Done {
		return
	}
	info := mcbody.Info{
		Service: r.info.Service, Caller: r.info.Caller, OriginatedBy: r.info.OriginatedBy,
		ClientID: r.info.ClientID, Alert: r.info.Alert,
	}
	r.peer.takeAlert(r, group, info, r.body.LocationParts())
}

func (a *Adapter) takeAlert(r request, group gateway.Group, info mcbody.Info, parts mcbody.Body) {
	location, _ := parts.Location() // An alert counts without a position.
	al := a.alerts.byGroup[group.GDN][r.alerter()]
	if al == nil {
		al = &alert{GDN: group.GDN, User: r.alerter()}
		a.addAlert(al)
	} else if al.repeatedBy(info, location.Point) {
		return
	}
	al.Peer, al.Info, al.parts, al.Changed = r.peer.Name(), info, parts, a.loop.Now()
	al.lapse.Stop()
	if al.stands() {
		al.Point = cmp.Or(location.Point, al.Point)
		a.noteCallForHelp(al.User)
	} else {
		al.Point = nil
		al.lapse = a.loop.After(cancellationNews, al.forget)
		a.gw.Keep(al.key(), nil)
	}
	a.showAlerts(al.User)
	al.spread(group)
}

// noteCallForHelp marks all of a user's alerts alike, so that cancelling one does not make another seem new.
func (a *Adapter) noteCallForHelp(user string) {
	for _, al := range inOrder(a.alerts.byUser[user]) {
		if al.stands() {
			al.Called = a.loop.Now()
			a.gw.Keep(al.key(), encode(al))
		}
	}
}

// repeatedBy reports whether a request is only a copy of the latest news.
func (al *alert) repeatedBy(info mcbody.Info, at *mcbody.Point) bool {
	moved := al.stands() && at != nil && (al.Point == nil || *al.Point != *at)
	return info.Alert == al.Info.Alert && !moved && al.adapter.loop.Now().Sub(al.Changed) < alertCopies
}

func (a *Adapter) addAlert(al *alert) {
	if a.alerts.count >= maxAlerts {
		a.makeRoomForAlert()
	}
	al.adapter, al.told = a, map[string]int{}
	link(a.alerts.byGroup, al.GDN, al.User, al)
	link(a.alerts.byUser, al.User, al.GDN, al)
	a.alerts.count++
}

// makeRoomForAlert forgets the oldest that was cancelled, or else the oldest of all: a new call for help matters more.
func (a *Adapter) makeRoomForAlert() {
	var all []*alert
	for _, inGroup := range a.alerts.byGroup {
		all = slices.AppendSeq(all, maps.Values(inGroup))
	}
	oldest := slices.MinFunc(all, func(x, y *alert) int {
		return cmp.Or(
			cmp.Compare(bit(x.stands()), bit(y.stands())), x.Changed.Compare(y.Changed), cmp.Compare(x.key(), y.key()),
		)
	})
	if oldest.stands() {
		a.alertsDropped.Inc()
	}
	oldest.forget()
}

func (al *alert) forget() {
	a := al.adapter
	al.lapse.Stop()
	al.retry.Stop()
	link(a.alerts.byGroup, al.GDN, al.User, nil)
	link(a.alerts.byUser, al.User, al.GDN, nil)
	a.alerts.count--
	a.gw.Keep(al.key(), nil)
	a.showAlerts(al.User)
}

// showAlerts keeps a user's alarm up while it has an alert in any group.
func (a *Adapter) showAlerts(user string) {
	var groups []string
	var called time.Time
	for _, al := range inOrder(a.alerts.byUser[user]) {
		if al.stands() {
			groups = append(groups, al.GDN)
			called = al.Called
		}
	}
	a.gw.Clear(alertKind, user)
	if len(groups) > 0 {
		text := "emergency alert from " + user + " in group " + strings.Join(groups, ", ")
		alarm := gateway.Alarm{Kind: alertKind, Source: user, Severity: "critical", Text: text}
		a.gw.RaiseIncident(gateway.Incident{Alarm: alarm, Occurrence: called.UTC().Format(time.RFC3339Nano)})
	}
}

func (a *Adapter) restoreAlerts() {
	restore(a, alertsKeptAs, func(_ string, al *alert) bool {
		group, exists := a.gw.Directory.Group(al.GDN)
		if !exists || a.peerNamed(al.Peer) == nil {
			return false
		}
		if a.alerts.byGroup[al.GDN][al.User] == nil { // Otherwise newer news has come meanwhile.
			a.addAlert(al)
			a.showAlerts(al.User)
			al.resume(group)
		}
		return true
	})
}
