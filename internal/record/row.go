package record

import (
	"cmp"
	"fmt"
	"strings"

	"trunkgate/internal/journal"
)

// Columns is part of sheet.Entry.
func (Record) Columns() []string {
	return []string{
		"started", "ended", "seconds", "id", "type", "emergency", "from", "to", "group", "connected", "cause", "side",
		"talkers", "answered", "missed", "packets_received", "packets_sent", "text",
		"worst_loss_percent", "worst_jitter_ms", "loss_and_jitter",
	}
}

// Cells is part of sheet.Entry.
func (r Record) Cells() []string {
	var talkers, answered, missed []string
	for _, t := range r.Talkers {
		talkers = append(talkers, t.String())
	}
	for _, l := range r.Legs {
		if l.Answered {
			answered = append(answered, cmp.Or(l.String(), l.Via))
		} else {
			missed = append(missed, cmp.Or(l.String(), l.Via))
		}
	}
	yesNo := map[bool]string{true: "yes", false: "no"}
	var worstLoss, worstJitter string
	if loss, jitter, known := r.worstReception(); known {
		worstLoss, worstJitter = fmt.Sprint(loss), fmt.Sprint(jitter)
	}
	return []string{
		journal.Stamp(r.Started), journal.Stamp(r.Ended), fmt.Sprintf("%.3f", r.Ended.Sub(r.Started).Seconds()), r.id(), r.Type, yesNo[r.Emergency],
		r.From.String(), r.To.String(), r.Group, yesNo[r.Connected], r.Cause, r.Side,
		strings.Join(talkers, ";"), strings.Join(answered, ";"), strings.Join(missed, ";"), fmt.Sprint(r.Received), fmt.Sprint(r.Sent), r.Text,
		worstLoss, worstJitter, r.receptions(),
	}
}

// receptions lists each leg's loss and jitter, as far as a spreadsheet's cell holds them.
func (r Record) receptions() string {
	const longestCell = 32000
	var items []string
	size := 0
	for _, l := range r.Legs {
		if l.Quality == (Quality{}) {
			continue
		}
		item := cmp.Or(l.String(), l.Via)
		if in := l.Inbound; in.Expected > 0 {
			item += fmt.Sprintf(" in %g%% %gms", in.LossPercent, in.Jitter)
		}
		if out := l.Outbound; out.Expected > 0 {
			item += fmt.Sprintf(" out %g%% %gms", out.LossPercent, out.Jitter)
		}
		size += len(item) + 1
		if size > longestCell {
			return strings.Join(append(items, "…"), ";")
		}
		items = append(items, item)
	}
	return strings.Join(items, ";")
}
