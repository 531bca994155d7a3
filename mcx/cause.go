package mcx

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/sipstack"
)

// A verdict is a status with a Warning of TS 24.379 4.4.2, if it has one.
type verdict struct {
	status, warning int
	text            string
}

const (
	notAffiliatedCode = 120
	isPrearrangedCode = 117
	isChatCode        = 118
)

// peerRetry is short, because a peer may hold back every request meanwhile, calls for help too (RFC 3261 21.5.4).
const peerRetry = "1"

var (
	notAffiliated  = verdict{403, notAffiliatedCode, "user is not affiliated to this group"}
	joined         = verdict{200, 123, "MCPTT session already exists"}
	noPrivateCalls = verdict{403, 127, "terminals and radios take no private calls"}
	noSuchCall     = verdict{404, 137, "the indicated group call does not exist"}
	mayNotWatch    = verdict{403, 138, "subscription of conference events not allowed"}
	tooManyGroups  = verdict{486, 102, "too many simultaneous affiliations"}
	tooManyLegs    = verdict{486, 122, "too many participants"}
	bodiesMissing  = verdict{403, 199, "expected MIME bodies not in the request"}
	fileNotAllowed = verdict{403, 213, "the file is not on one of this system's servers"}
	unmatched      = verdict{403, 216, "unable to correlate the disposition notification"}
	loopDetected   = verdict{482, 100, "function not allowed due to a loop between systems"}
	badEvent       = verdict{status: 489}
)

var verdicts = map[gateway.Cause]verdict{
	gateway.CauseUnknownUser:   {404, 141, "user unknown to the participating function"},
	gateway.CauseUnknownCalled: {404, 145, "unable to determine called party"},
	gateway.CauseUnknownGroup:  {404, 163, "the group identity indicated in the request does not exist"},
	gateway.CauseNotMember:     {403, 116, "user is not part of the MCPTT group"},
	gateway.CauseNotSubscribed: {403, 119, "user is not authorised to initiate the group call"},
	gateway.CauseBarred:        {403, 101, "service authorisation failed"},
	gateway.CauseUnconfirmed:   {status: 202},
}

func verdictOn(cause gateway.Cause) verdict {
	if v, ok := verdicts[cause]; ok {
		return v
	}
	if _, status := annexc.Encode(cause); cause != gateway.Done {
		return verdict{status, 100, "function not allowed due to " + strings.ReplaceAll(string(cause), "_", " ")}
	}
	return verdict{status: sip.StatusAccepted}
}

func (a *Adapter) explain(v verdict) (int, sipstack.Content) {
	if v.warning == 0 {
		return v.status, sipstack.Content{}
	}
	content := sipstack.With("Warning", fmt.Sprintf(`399 %s "%d %s"`, a.config.Domain, v.warning, v.text))
	if v == verdictOn(gateway.CauseCongestion) {
		content = content.With("Retry-After", peerRetry)
	}
	return v.status, content
}

// parting is for Session.Hangup, which may send it as a refusal, a CANCEL or a BYE.
func (a *Adapter) parting(cause gateway.Cause, refusing bool) (int, sipstack.Content) {
	status, content := a.explain(verdictOn(cause))
	if !refusing {
		content = sipstack.With("Reason", fmt.Sprintf(`SIP;text="%s"`, cause))
	}
	return status, content
}

func (r request) refuse(cause gateway.Cause) { r.decline(verdictOn(cause), cause) }

// conclude answers a message that the core has had, and so recorded.
func (r request) conclude(cause gateway.Cause) { r.respond(verdictOn(cause)) }

func (r request) answer(v verdict) {
	cause := map[verdict]gateway.Cause{notAffiliated: gateway.CauseNotMember, noPrivateCalls: gateway.CauseUnsupported, loopDetected: gateway.CauseConflict}[v]
	r.decline(v, cmp.Or(cause, annexc.FromStatus(v.status)))
}

func (r request) decline(v verdict, cause gateway.Cause) {
	if v.status >= 300 {
		r.recordRefusal(cause)
	}
	r.respond(v)
}

func (r request) respond(v verdict) {
	if v.status >= 300 {
		r.peer.refused.Inc()
		r.peer.config.Log.Info("request refused", "peer", r.peer.Name(), "method", r.Method, "from", r.info.Caller, "status", v.status, "reason", v.text)
	}
	r.Respond(r.peer.explain(v))
}

// warningIn returns the number that begins a Warning's text, or 0.
func warningIn(res *sip.Response) int {
	if res == nil {
		return 0
	}
	_, text, _ := strings.Cut(sipstack.Header(res, "Warning"), `"`)
	code, _ := strconv.Atoi(text[:min(len(text), 3)])
	return code
}

// outcomeOf reads a final answer, which is nil if none came.
func outcomeOf(res *sip.Response) gateway.Cause {
	switch {
	case res == nil:
		return gateway.CauseNoAnswer
	case res.IsSuccess():
		return gateway.Done
	}
	var cause gateway.Cause
	for candidate, v := range verdicts {
		if v.warning != 0 && v.warning == warningIn(res) {
			cause = candidate
		}
	}
	if warningIn(res) == notAffiliatedCode {
		cause = gateway.CauseNotMember
	} else if res.StatusCode == sip.StatusLoopDetected {
		cause = gateway.CauseNetwork // so that this side's users can still talk
	}
	return cmp.Or(cause, annexc.FromStatus(res.StatusCode))
}

func failureOf(f sipstack.Failure) gateway.Cause {
	if f.Cancelled {
		return gateway.CauseCancelled
	}
	return outcomeOf(f.Refusal)
}
