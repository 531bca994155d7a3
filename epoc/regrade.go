package epoc

import (
	"cmp"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// YJ/T 43.2 has no message for a call that becomes an emergency, or ceases to
// be one. So the invitation of table 20 is repeated within the dialog, with
// the call's new attributes and the same media.

// declarerOf returns who is in an emergency, or "" in any other call.
func declarerOf(call *gateway.Call) string {
	if !call.Emergency {
		return ""
	}
	return call.Caller.Number
}

// Regraded tells the terminal by re-INVITE, if it does not know.
func (l *leg) Regraded() {
	call := l.leg.Call()
	declarer := declarerOf(call)
	l.regradeTimer.Stop()
	if declarer == l.declarer || l.session.Over() {
		return
	}
	if !l.session.MayReinvite() || l.offering || l.leg.Stranded() {
		l.regradeLater()
		return
	}
	l.reopen()
	l.session.Reinvite(l.describe(carrying(invitationTo(call))), func(res *sip.Response) { l.regraded(res, declarer) })
}

// Probe asks whether the terminal still knows the dialog, unless a re-INVITE is finding that out.
func (l *leg) Probe() {
	if l.session.MayReinvite() {
		l.session.Probe(l.leg.Forgotten)
	}
}

// Unacknowledged tells the core that the terminal may never have had our answer.
func (l *leg) Unacknowledged() bool { return l.session.Unacknowledged() }

// takeEmergency lets a terminal call for help within its dialog, by the same
// attributes as in a first INVITE. It counts even if the media were refused.
func (l *leg) takeEmergency(req *sip.Request) {
	ext := extensionOf(req)
	call, traits := l.leg.Call(), traitsOf(ext)
	if !traits.Emergency || l.leg.Phase != gateway.LegUp || call.Listening() {
		return
	}
	if !ext.Has("e2ee") {
		traits.Encrypted = call.Encrypted
	}
	if traits.Encrypted == call.Encrypted && l.onlyRefreshes(ext) {
		return
	}
	named := cmp.Or(l.adapter.numberIn(ext.Get("CallerMDN")), l.leg.Number)
	if l.leg.Relay != "" && l.leg.SetSpeaker(named) != gateway.Done || named != l.leg.Number {
		return
	}
	l.declarer = named
	l.leg.CallForHelp(l.leg.Party, traits.Encrypted)
	if ext.Has("pttRequest") {
		l.leg.RequestFloor(floor.Emergency, 0)
	}
}

// onlyRefreshes reports whether a request repeats an emergency that the terminal knows of. A new call for help
// asks for the floor, or names a caller who has not declared one.
func (l *leg) onlyRefreshes(ext pttext.Header) bool {
	named := l.adapter.numberIn(ext.Get("CallerMDN"))
	declared := l.leg.Declarer != "" && !l.leg.CarriesEmergencyOfAnother(named)
	newCaller := named != "" && named != l.declarer && !declared
	return l.declarer != "" && !ext.Has("pttRequest") && !newCaller
}

// Crossed acts on a call for help at once, though the terminal must send its INVITE again.
func (l *leg) Crossed(in *sipstack.Incoming) { l.takeEmergency(in.Request) }

// mayPass reports whether a refusal is one that the next try may not meet.
func mayPass(status int) bool {
	switch status {
	case sip.StatusTemporarilyUnavailable, sip.StatusBusyHere, sip.StatusInternalServerError,
		sip.StatusServiceUnavailable, sip.StatusGatewayTimeout:
		return true
	}
	return false
}

func (l *leg) regradeLater() {
	l.regradeTimer = l.adapter.config.Loop.After(sipstack.DefaultT1+l.glarePause(), l.Regraded)
}

// glarePause keeps two ends whose INVITEs crossed from crossing again (RFC 3261 14.1).
func (l *leg) glarePause() time.Duration {
	return time.Duration(l.adapter.config.Loop.Random().Int64N(int64(time.Second)))
}

// regraded takes the terminal's answer. One that refuses stays in the call as it was (RFC 3261 14.1).
func (l *leg) regraded(res *sip.Response, declarer string) {
	const mostFailures = 5
	silent := res == nil || res.StatusCode == sip.StatusRequestTimeout
	switch {
	case silent && (l.leg.Stranded() || l.leg.SpokeInEmergency(0)): // voice needs no signalling
		l.regradeLater()
		return
	case silent:
		l.Release(gateway.CauseNoAnswer)
		l.leg.Forgotten()
		return
	case res.StatusCode == sip.StatusCallTransactionDoesNotExists:
		l.session.Forget()
		l.leg.Forgotten()
		return
	case res.StatusCode == sip.StatusRequestPending,
		res.StatusCode == sip.StatusInternalServerError && sipstack.Header(res, "Retry-After") != "":
		l.regradeLater()
		return
	case declarer != "" && mayPass(res.StatusCode) && l.regradeFailures < mostFailures:
		l.regradeFailures++
		l.Probe()
		l.regradeLater()
		return
	case res.IsSuccess() && l.movesMedia(res.Body()):
		l.takeAnswer(res.Body())
	case !res.IsSuccess(): // one that has forgotten the dialog does not always say 481 to an INVITE
		l.Probe()
	}
	l.declarer, l.regradeFailures = declarer, 0
	l.leg.Changed()
	l.Regraded() // the call may have changed again meanwhile
}

// movesMedia reports whether an answer differs from what the terminal said
// before. Following one that does not would only open the stream's latch.
func (l *leg) movesMedia(body []byte) bool {
	answer, err := pocsdp.Decode(body)
	agreed := agreedFormats(l.Ours.Formats, answer.Formats)
	if err != nil || len(agreed) == 0 {
		return false
	}
	return answer.Voice != l.Theirs.Voice || answer.Control != l.Theirs.Control ||
		answer.Direction != l.Theirs.Direction || agreed[0].Codec != l.leg.Codec
}
