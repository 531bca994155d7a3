package mcx

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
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
	notAffiliated     = verdict{403, notAffiliatedCode, "user is not affiliated to this group"}
	joined            = verdict{200, 123, "MCPTT session already exists"}
	noPrivateCalls    = verdict{403, 127, "terminals and radios take no private calls"}
	noSuchCall        = verdict{404, 137, "the indicated group call does not exist"}
	mayNotWatch       = verdict{403, 138, "subscription of conference events not allowed"}
	tooManyGroups     = verdict{486, 102, "too many simultaneous affiliations"}
	tooManyLegs       = verdict{486, 122, "too many participants"}
	bodiesMissing     = verdict{403, 199, "expected MIME bodies not in the request"}
	fileNotAllowed    = verdict{403, 100, "function not allowed due to a file that is not on the sender's own servers"}
	noCallee          = verdict{403, 145, "unable to determine called party"}
	noShortDataTarget = verdict{403, 204, "unable to determine targeted user for one-to-one SDS"}
	noFileTarget      = verdict{403, 205, "unable to determine targeted user for one-to-one FD"}
	unmatched         = verdict{403, 216, "unable to correlate the disposition notification"}
	loopDetected      = verdict{482, 100, "function not allowed due to a loop between systems"}
	badEvent          = verdict{status: 489}
)

var verdicts = map[gateway.Cause]verdict{
	gateway.CauseUnknownUser:   {404, 141, "user unknown to the participating function"},
	gateway.CauseUnknownCalled: {status: 404},
	gateway.CauseUnknownGroup:  {404, 163, "the group identity indicated in the request does not exist"},
	gateway.CauseNotMember:     {403, 116, "user is not part of the MCPTT group"},
	gateway.CauseNotSubscribed: {403, 119, "user is not authorised to initiate the group call"},
	gateway.CauseBarred:        {403, 101, "service authorisation failed"},
	gateway.CauseUnconfirmed:   {status: 202},
}

// meanings reads the Warnings of TS 24.379 4.4.2 and TS 24.282 4.9.2.
var meanings = map[int]gateway.Cause{
	101: gateway.CauseBarred,
	102: gateway.CauseTooManyGroups,
	107: gateway.CauseNotSubscribed, // may make no private calls
	110: gateway.CauseNormal,        // declined
	112: gateway.CauseOffline,       // required members are missing
	113: gateway.CauseUnknownGroup,
	115: gateway.CauseNotSubscribed, // the group is disabled
	116: gateway.CauseNotMember,
	119: gateway.CauseNotSubscribed, // may not start the call
	120: gateway.CauseNotMember,     // not affiliated
	121: gateway.CauseNotSubscribed, // may not join it
	122: gateway.CauseNoResources,   // too many participants
	127: gateway.CauseUnsupported,   // the callee takes no private calls
	141: gateway.CauseUnknownUser,
	142: gateway.CauseUnknownGroup, // no controlling function
	145: gateway.CauseUnknownCalled,
	146: gateway.CauseOffline, // the callee's settings are unknown
	150: gateway.CauseMalformed,
	163: gateway.CauseUnknownGroup,
	198: gateway.CauseOffline, // nobody is affiliated
	199: gateway.CauseMalformed,
	204: gateway.CauseUnknownCalled,
	205: gateway.CauseUnknownCalled,
	206: gateway.CauseNotSubscribed, // the group may have no short data
	208: gateway.CauseTooLarge,
	213: gateway.CauseNotSubscribed, // the group may have no files
	217: gateway.CauseTooLarge,
}

// notAllowed begins the text of Warning 100, which a reason follows.
const notAllowed = "function not allowed due to "

func verdictOn(cause gateway.Cause) verdict {
	if v, ok := verdicts[cause]; ok {
		return v
	}
	if _, status := annexc.Encode(cause); cause != gateway.Done {
		return verdict{status, 100, notAllowed + strings.ReplaceAll(string(cause), "_", " ")}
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
		content = sipstack.With("Reason", reasonOf(cause, status))
	}
	return status, content
}

// reasonOf writes a Reason (RFC 3326, RFC 4411) with a code for any peer, and our own name for the cause.
func reasonOf(cause gateway.Cause, status int) string {
	switch {
	case cause == gateway.CausePreEmpted:
		return fmt.Sprintf(`preemption;cause=1;text="%s"`, cause)
	case slices.Contains([]gateway.Cause{gateway.CauseNormal, gateway.CauseReleased, gateway.CauseInactive}, cause):
		status = sip.StatusOK
	}
	return fmt.Sprintf(`SIP;cause=%d;text="%s"`, status, cause)
}

// isdnCauses reads those of ITU-T Q.850 that say more than their class.
var isdnCauses = map[int]gateway.Cause{
	1: gateway.CauseUnknownCalled, 22: gateway.CauseUnknownCalled, 28: gateway.CauseUnknownCalled,
	2: gateway.CauseNetwork, 3: gateway.CauseNetwork, 25: gateway.CauseNetwork, 27: gateway.CauseNetwork,
	38: gateway.CauseNetwork, 39: gateway.CauseNetwork, 41: gateway.CauseNetwork,
	6: gateway.CauseNoResources, 49: gateway.CauseNoResources, 58: gateway.CauseNoResources,
	8: gateway.CausePreEmpted, 9: gateway.CausePreEmpted,
	17: gateway.CauseBusy,
	18: gateway.CauseNoAnswer, 19: gateway.CauseNoAnswer, 102: gateway.CauseNoAnswer,
	20: gateway.CauseOffline,
	21: gateway.CauseNotPermitted, 53: gateway.CauseNotPermitted, 55: gateway.CauseNotPermitted,
	57: gateway.CauseNotPermitted,
	29: gateway.CauseUnsupported,
	34: gateway.CauseCongestion, 42: gateway.CauseCongestion,
	50: gateway.CauseNotSubscribed,
	65: gateway.CauseBadMedia, 88: gateway.CauseBadMedia,
	87: gateway.CauseNotMember,
}

// isdnCause returns "" for a normal event. A value that is not listed is read by its class (Q.850 2.2.5).
func isdnCause(code int) gateway.Cause {
	switch {
	case isdnCauses[code] != "", code < 32:
		return isdnCauses[code]
	case code < 48:
		return gateway.CauseNoResources
	case code < 80:
		return gateway.CauseUnsupported
	}
	return gateway.CauseAbnormal // an invalid message, a protocol error or interworking
}

// listItem matches one value of a header that may list several.
var listItem = regexp.MustCompile(`(?:"[^"]*"|[^,])+`)

// reasonIn returns why a peer ends a dialog, or the given cause if it does not say.
func reasonIn(bye *sip.Request, otherwise gateway.Cause) gateway.Cause {
	var reasons []string
	for _, h := range bye.GetHeaders("Reason") {
		reasons = append(reasons, listItem.FindAllString(h.Value(), -1)...)
	}
	for _, reason := range reasons {
		protocol, parameters := cutParameters(strings.TrimSpace(reason))
		code, text := 0, ""
		for parameter := range strings.SplitSeq(parameters, ";") {
			name, value, _ := strings.Cut(strings.ToLower(parameter), "=")
			switch value = strings.Trim(value, ` "`); strings.TrimSpace(name) {
			case "cause":
				code, _ = strconv.Atoi(value)
			case "text":
				text = value
			}
		}
		switch {
		case protocol == "preemption":
			return gateway.CausePreEmpted
		case causeNamed(text) != "" && causeNamed(text) != gateway.CauseNormal:
			return causeNamed(text)
		case protocol == "q.850" && isdnCause(code) != "":
			return isdnCause(code)
		case protocol == "sip" && code >= sip.StatusBadRequest && code < sip.StatusGlobalBusyEverywhere:
			return annexc.FromStatus(code)
		}
	}
	return otherwise
}

// causeNamed recognises a cause that another Trunkgate has spelled out. Those about a
// registration are left out: they would tell a terminal here that its own has ended.
func causeNamed(text string) gateway.Cause {
	cause := gateway.Cause(strings.ReplaceAll(text, " ", "_"))
	registration := cause == gateway.CauseDeregistered || cause == gateway.CauseRegisterAgain
	if registration || !slices.Contains(gateway.Causes(), string(cause)) {
		return ""
	}
	return cause
}

func (r request) refuse(cause gateway.Cause) { r.decline(verdictOn(cause), cause) }

// conclude answers a message that the core has had, and so recorded.
func (r request) conclude(cause gateway.Cause) { r.respond(verdictOn(cause)) }

func (r request) answer(v verdict) {
	cause := cmp.Or(meanings[v.warning], annexc.FromStatus(v.status))
	if v == loopDetected {
		cause = gateway.CauseConflict
	}
	r.decline(v, cause)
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
	if r.session != nil {
		r.session.Hangup(r.peer.explain(v))
		return
	}
	r.Respond(r.peer.explain(v))
}

// warningOf returns the number that begins the text of a Warning, or 0, and the rest of that text.
func warningOf(res *sip.Response) (code int, text string) {
	if res == nil {
		return 0, ""
	}
	for _, h := range res.GetHeaders("Warning") {
		// A header may list several warnings, and their texts are the odd pieces.
		pieces := strings.Split(h.Value(), `"`)
		for i := 1; i < len(pieces); i += 2 {
			number, rest, _ := strings.Cut(strings.TrimSpace(pieces[i]), " ")
			if n, err := strconv.Atoi(number); err == nil && len(number) == 3 {
				return n, rest
			}
		}
	}
	return 0, ""
}

func warningIn(res *sip.Response) int {
	code, _ := warningOf(res)
	return code
}

// outcomeOf reads a final answer, which is nil if none came.
func outcomeOf(res *sip.Response) gateway.Cause {
	switch {
	case res == nil:
		return gateway.CauseNoAnswer
	case res.IsSuccess():
		return gateway.Done
	case res.StatusCode == sip.StatusLoopDetected:
		return gateway.CauseNetwork // This side's users can then still talk.
	}
	code, text := warningOf(res)
	return cmp.Or(meanings[code], causeNamed(strings.TrimPrefix(text, notAllowed)), annexc.FromStatus(res.StatusCode))
}

func failureOf(f sipstack.Failure) gateway.Cause {
	if f.Cancelled {
		return gateway.CauseCancelled
	}
	return outcomeOf(f.Refusal)
}

// mayPass reports whether a cause is a fault of the moment, rather than somebody's decision.
func mayPass(cause gateway.Cause) bool {
	return slices.Contains([]gateway.Cause{
		gateway.CauseNoAnswer, gateway.CauseNetwork, gateway.CauseCongestion, gateway.CauseNoResources,
		gateway.CauseAbnormal, gateway.CauseShutdown, gateway.CauseBusy,
	}, cause)
}

// isFailure reports whether a call was ended by a fault of any kind, rather than by somebody's decision.
func isFailure(cause gateway.Cause) bool {
	return mayPass(cause) || slices.Contains([]gateway.Cause{
		gateway.CauseOffline, gateway.CauseConflict, gateway.CauseMalformed, gateway.CauseUnsupported,
		gateway.CauseBadMedia, gateway.CauseUnknownCalled, gateway.CauseTooLarge, gateway.CauseBadText,
		gateway.CauseOutOfSequence, gateway.CauseAuthentication,
	}, cause)
}
