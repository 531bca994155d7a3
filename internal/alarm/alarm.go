// Package alarm keeps the one list of alarms that stands behind SNMP, the
// metrics, the CLI and the console (the low-altitude standard's 9.2).
package alarm

import (
	"slices"
	"strconv"
	"time"

	"trunkgate/internal/journal"
)

// Severities lists them all, worst first.
var Severities = []string{"critical", "major", "minor", "warning"}

// An Alarm is one spell of a fault. Its JSON is covered by the journal's format version.
type Alarm struct {
	// ID is the same on every member, and is not used again.
	ID       uint32    `json:"id"`
	Kind     string    `json:"kind"`
	Source   string    `json:"source"`
	Severity string    `json:"severity"`
	Text     string    `json:"text"`
	Advice   string    `json:"advice"`
	Box      string    `json:"box"` // the member that raised it
	Raised   time.Time `json:"raised"`
	Cleared  time.Time `json:"cleared,omitzero"`
	// Flapping says that it has kept coming back, and so stays until it has been away for a while.
	Flapping       bool      `json:"flapping"`
	Acknowledged   time.Time `json:"acknowledged,omitzero"`
	AcknowledgedBy string    `json:"acknowledged_by,omitempty"`
	// Occurrence tells one call for help from another of the same kind and source.
	Occurrence string `json:"occurrence,omitempty"`
}

// Rank is the place of its severity in Severities.
func (a Alarm) Rank() int { return slices.Index(Severities, a.Severity) }

// What can happen to an alarm.
const (
	Raised       = "raised"
	Cleared      = "cleared"
	Acknowledged = "acknowledged"
)

// Happenings lists those three.
var Happenings = []string{Raised, Cleared, Acknowledged}

// An Event is one entry of the history, with the alarm as it was afterwards.
type Event struct {
	Time  time.Time `json:"time"`
	Event string    `json:"event"`
	Alarm
}

// History holds the events.
type History = journal.Journal[Event]

// A Filter chooses events. An empty field matches any.
type Filter struct{ Event, Kind, Source, Severity, Box string }

// Terms returns those that find the events.
func (f Filter) Terms() []string {
	return journal.Terms("source", f.Source, "kind", f.Kind, "severity", f.Severity, "event", f.Event, "box", f.Box)
}

// Facts is part of journal.Entry.
func (e Event) Facts() journal.Facts {
	return journal.Facts{Time: e.Time, Terms: Filter{e.Event, e.Kind, e.Source, e.Severity, e.Box}.Terms()}
}

// Columns is part of sheet.Entry.
func (Event) Columns() []string {
	return []string{"time", "event", "id", "severity", "kind", "source", "box", "text", "advice", "acknowledged_by"}
}

// Cells is part of sheet.Entry.
func (e Event) Cells() []string {
	return []string{journal.Stamp(e.Time), e.Event, strconv.Itoa(int(e.ID)), e.Severity, e.Kind, e.Source, e.Box, e.Text, e.Advice, e.AcknowledgedBy}
}
