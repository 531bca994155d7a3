package record

import (
	"cmp"
	"fmt"
	"slices"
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

// LegColumns heads a sheet that has a row for each leg.
func LegColumns() []string {
	return []string{
		"started", "id", "type", "group", "party", "via", "answered", "left_ms", "cause", "side",
		"packets_received", "packets_sent",
		"inbound_packets_lost", "inbound_loss_percent", "inbound_jitter_ms",
		"outbound_packets_lost", "outbound_loss_percent", "outbound_jitter_ms",
	}
}

// LegCells returns the row of one of the record's legs. What is not known is left empty.
func (r Record) LegCells(l Leg) []string {
	answered := "no"
	if l.Answered {
		answered = "yes"
	}
	return slices.Concat([]string{
		journal.Stamp(r.Started), r.id(), r.Type, r.Group, l.String(), l.Via, answered, fmt.Sprint(l.Left),
		l.Cause, l.Side, fmt.Sprint(l.Received), fmt.Sprint(l.Sent),
	}, l.Inbound.cells(), l.Outbound.cells())
}

func (r Reception) cells() []string {
	if r.Expected == 0 {
		return make([]string, 3)
	}
	return []string{fmt.Sprint(r.Lost), fmt.Sprint(r.LossPercent), fmt.Sprint(r.Jitter)}
}
