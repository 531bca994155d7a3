package gateway

import (
	"testing"
	"time"

	"trunkgate/internal/position"
)

func TestAFixThatWasOvertakenDoesNotReplaceTheLaterOne(t *testing.T) {
	const radio = "32820223"
	withOrderRig(t, func(r *orderRig) {
		secondShown := func(reported int) (shown int) {
			r.do(func() {
				r.g.ReportRadio(nil, radio, position.Fix{Valid: true, Clock: [6]int{2026, 12, 1, 8, 0, reported}})
				shown = r.g.positions[radio].Clock[5]
			})
			return shown
		}
		wantSame(r, "the first fix", secondShown(30), 30)
		wantSame(r, "an earlier fix, just after it", secondShown(20), 30)
		r.pass(time.Minute)
		wantSame(r, "an earlier fix, from a clock that was set back", secondShown(20), 20)
	})
}
