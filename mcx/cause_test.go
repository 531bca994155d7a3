package mcx

import (
	"slices"
	"strconv"
	"testing"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
)

func TestOnlyCongestionTellsAPeerWhenToComeAgain(t *testing.T) {
	for cause, want := range map[gateway.Cause]string{gateway.CauseCongestion: "1", gateway.CauseNetwork: "", gateway.CauseNotMember: ""} {
		_, content := new(Adapter).explain(verdictOn(cause))
		got := ""
		for _, h := range content.Headers {
			if h.Name() == "Retry-After" {
				got = h.Value()
			}
		}
		if got != want {
			t.Errorf("%s: Retry-After is %q, want %q", cause, got, want)
		}
	}
}

func TestARefusalIsReadByItsMeaning(t *testing.T) {
	for warning, want := range map[string]gateway.Cause{
		`399 mc "120 user is not affiliated to this group"`:                    gateway.CauseNotMember,
		`301 proxy "Incompatible address", 399 mc "122 too many participants"`: gateway.CauseNoResources,
		`399 mc "213 file distribution not allowed for this group"`:            gateway.CauseNotSubscribed,
		`399 mc "100 function not allowed due to no pre emption right"`:        gateway.CauseNoPreEmption,
		`399 mc "100 function not allowed due to register again"`:              gateway.CauseNotPermitted,
		`399 mc "1200 is no code"`:                                             gateway.CauseNotPermitted,
	} {
		res := sip.NewResponse(sip.StatusForbidden, "")
		res.AppendHeader(sip.NewHeader("Warning", warning))
		if got := outcomeOf(res); got != want {
			t.Errorf("%s: got %s, want %s", warning, got, want)
		}
	}
}

func TestEachWarningThatWeSendIsReadBackAsItsCause(t *testing.T) {
	for cause := range verdicts {
		status, content := new(Adapter).explain(verdictOn(cause))
		res := sip.NewResponse(status, "")
		for _, h := range content.Headers {
			res.AppendHeader(h)
		}
		if got := outcomeOf(res); got != cause && cause != gateway.CauseUnconfirmed {
			t.Errorf("%s comes back as %s", cause, got)
		}
	}
}

func byeFor(reason string) *sip.Request {
	bye := sip.NewRequest(sip.BYE, sip.Uri{})
	bye.AppendHeader(sip.NewHeader("Reason", reason))
	return bye
}

func TestAByesReasonIsReadByItsMeaning(t *testing.T) {
	for reason, want := range map[string]gateway.Cause{
		`preemption ;cause=1 ;text="UA Preemption"`: gateway.CausePreEmpted,
		`Q.850; cause = 42`:                         gateway.CauseCongestion,
		`Q.850;cause=16;text="Terminated"`:          gateway.CauseReleased,
		`Q.850;cause=102`:                           gateway.CauseNoAnswer,
		`SIP;cause=200;text="a, b", Q.850;cause=27`: gateway.CauseNetwork,
		`SIP;cause=503`:                             gateway.CauseNetwork,
		`SIP;cause=200;text="Call completed"`:       gateway.CauseReleased,
		`SIP;text="forced_release"`:                 gateway.CauseForced,
		reasonOf(gateway.CauseInactive, 480):        gateway.CauseInactive,
	} {
		if got := reasonIn(byeFor(reason), gateway.CauseReleased); got != want {
			t.Errorf("%s: got %s, want %s", reason, got, want)
		}
	}
}

func TestOnlyADecisionAmongTheISDNCausesIsNoFailure(t *testing.T) {
	decisions := []int{8, 9, 16, 21, 26, 31, 50, 53, 55, 57, 87}
	failures := []int{1, 2, 3, 6, 17, 18, 19, 20, 25, 27, 34, 38, 41, 43, 44, 47, 58, 63, 79, 81, 88, 95, 102, 111, 127}
	for _, code := range slices.Concat(decisions, failures) {
		cause := reasonIn(byeFor("Q.850;cause="+strconv.Itoa(code)), gateway.CauseReleased)
		if isFailure(cause) != slices.Contains(failures, code) {
			t.Errorf("%d is read as %s", code, cause)
		}
	}
}

func FuzzReasonsAndWarnings(f *testing.F) {
	f.Add(`SIP;cause=503;text="shutdown"`)
	f.Add(`399 mc "120 text"`)
	f.Fuzz(func(t *testing.T, value string) {
		res := sip.NewResponse(sip.StatusForbidden, "")
		res.AppendHeader(sip.NewHeader("Warning", value))
		for _, cause := range []gateway.Cause{outcomeOf(res), reasonIn(byeFor(value), gateway.CauseNormal)} {
			if !slices.Contains(gateway.Causes(), string(cause)) {
				t.Errorf("%q gives the cause %q, which is none", value, cause)
			}
		}
	})
}
