package mcx

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

// earlyRefusals may be given before a request's body has been looked at.
var earlyRefusals = []int{
	sip.StatusBadRequest, sip.StatusBadExtension, statusTooBrief, sip.StatusCallTransactionDoesNotExists,
	sip.StatusRequestPending, sip.StatusInternalServerError, sip.StatusServiceUnavailable,
}

// raisedIndicator finds one even in a body that cannot be parsed.
var raisedIndicator = regexp.MustCompile(`<(?:\w+:)?(emergency|alert)-ind(?:\s[^>]*)?>\s*(?:<[^/>]*>\s*)?(?i:true|1)`)

// showRefusal follows every refusal of a peer's request, so that the operator sees each call for help.
func (a *Adapter) showRefusal(in *sipstack.Incoming, status int) {
	p := a.peerOn(in.Flow)
	if p == nil || !mayCallForHelp(in.Request) {
		return
	}
	r, err := p.read(in)
	if err != nil {
		r.info = p.salvage(in.Request)
	}
	group, isGroup := a.groupIn(r)
	early, cause := slices.Contains(earlyRefusals, status), annexc.FromStatus(status)
	alerts := r.info.Alert == mcbody.True && r.info.AlertReceived == ""
	if alerts && early && isGroup && err == nil && !r.standingAlert(group) {
		r.heed(group)
	}
	switch {
	case alerts && !r.standingAlert(group):
		a.raiseForAWhile(gateway.Alarm{
			Kind: alertKind, Source: refusedAlertOf(r), Severity: "critical",
			Text: "emergency alert from " + r.alerter() + " to " + cmp.Or(group.GDN, r.target(), "nobody") +
				" was REFUSED with cause " + string(cause) + ", and has reached nobody else",
		})
	case r.info.Alert == mcbody.False && r.info.Emergency != mcbody.True && r.alerter() == r.info.Caller:
		a.clearTimed(alertKind, refusedAlertOf(r))
	}
	recorded := in.IsInvite() && !in.To().Params.Has("tag") && !early // A call's record raises the alarm.
	if r.info.Emergency == mcbody.True && !recorded {
		a.gw.EmergencyRefused(a.partyAt(r.info.Caller), a.partyAt(r.target()), group.GDN, cause)
	}
}

// refusedAlertOf names the source of the alarm. It has the peer, so that no other can clear it.
func refusedAlertOf(r request) string { return r.alerter() + " via " + r.peer.Name() }

// salvage returns what can be told of a request whose body is unreadable.
func (p *peer) salvage(req *sip.Request) mcbody.Info {
	info := mcbody.Info{Caller: p.standIn(req.From().Address.String())}
	for _, found := range raisedIndicator.FindAllSubmatch(req.Body(), -1) {
		if string(found[1]) == "alert" {
			info.Alert = mcbody.True
		} else {
			info.Emergency = mcbody.True
		}
	}
	return info
}
