package daemon

import "trunkgate/gateway"

// damage lists what is wrong with the files that this member keeps.
func (d *Daemon) damage() []gateway.Alarm {
	var faults []gateway.Alarm
	if fault := d.history.Health().Fault; fault != nil {
		text := "the history of alarms cannot be written: " + fault.Error()
		faults = append(faults, gateway.Alarm{Kind: "records_at_risk", Source: d.board.Box, Severity: "major", Text: text})
	}
	return faults
}
