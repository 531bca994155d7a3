package pcf

import (
	"net/http"
	"testing"
	"time"
)

func TestAPauseIsShownAndHoldsNoEmergencyBack(t *testing.T) {
	run(t, standard, func(r *rig) {
		r.pcf.suffer(func(w http.ResponseWriter, _ *http.Request, _ func() func()) {
			w.Header().Set("Retry-After", "60")
			w.WriteHeader(http.StatusServiceUnavailable)
		})
		r.want("first", voice(2, 40000))
		r.end("first")
		r.want("ordinary", voice(3, 40010))
		r.expectState("ordinary", "failed")
		r.expectSessions("")

		r.want("help", urgent(voice(4, 40020)))
		r.expectState("help", "granted")
		r.expectState("ordinary", "failed")

		r.pass(time.Minute)
		r.expectState("ordinary", "granted")
		r.expect("the alarm", r.alarm(), "")
	})
}
