package mcx

import (
	"testing"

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
