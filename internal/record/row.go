package record

import (
	"cmp"
	"fmt"
	"strings"

	"trunkgate/internal/journal"
)

// Columns is part of sheet.Entry.
func (Record) Columns() []string {
	return []string{"started", "ended", "seconds", "id", "type", "emergency", "from", "to", "group", "connected", "cause", "side", "talkers", "answered", "missed", "packets_received", "packets_sent", "text"}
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
	return []string{
		journal.Stamp(r.Started), journal.Stamp(r.Ended), fmt.Sprintf("%.3f", r.Ended.Sub(r.Started).Seconds()), r.id(), r.Type, yesNo[r.Emergency],
		r.From.String(), r.To.String(), r.Group, yesNo[r.Connected], r.Cause, r.Side,
		strings.Join(talkers, ";"), strings.Join(answered, ";"), strings.Join(missed, ";"), fmt.Sprint(r.Received), fmt.Sprint(r.Sent), r.Text,
	}
}
