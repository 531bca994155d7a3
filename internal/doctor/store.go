package doctor

import (
	"path/filepath"
	"slices"
	"strings"

	"trunkgate/ha"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/journal"
)

const unreadableAdvice = "run this as the daemon's user or as root; if it fails then too, check the disk"

// checkStore reads every file that the daemon keeps, and adds what only a running daemon knows.
func (e *examination) checkStore(client admin.Client) {
	before := len(e.findings)
	damage, err := ha.Inspect(ha.Config{Dir: e.DataDir, Cluster: e.HA})
	if err != nil {
		e.note(Failure, "store", err.Error(), unreadableAdvice)
	}
	for _, d := range damage {
		result := Failure
		if d.Harmless {
			result = Warning
		}
		e.note(result, "store", d.Path+" is damaged: "+d.Problem, d.Advice)
	}
	if e.status != nil {
		e.checkStoreAlarms(client)
	}
	if len(e.findings) == before {
		e.note(OK, "store", "shows no damage", "")
	}
	for _, name := range []string{"records", "audit", "alarms"} {
		damaged, err := journal.Inspect(filepath.Join(e.DataDir, name))
		if err != nil {
			e.note(Failure, name, err.Error(), unreadableAdvice)
		}
		if loss := journal.Missing(filepath.Join(e.DataDir, name)); loss != nil {
			problem, advice, _ := strings.Cut(loss.Error(), ". ")
			e.note(Failure, name, problem, advice)
		}
		for _, path := range damaged {
			e.note(Failure, name, path+" is damaged, so entries are missing or wrong", journal.DamageAdvice)
		}
	}
}

func (e *examination) checkStoreAlarms(client admin.Client) {
	if e.status.ReadOnly != "" {
		e.note(Failure, "store", "is read-only: "+e.status.ReadOnly, alarm.Kinds["read_only"].English.Advice)
	}
	alarms, _ := admin.Get[[]alarm.Alarm](e.ctx, client, "/v1/alarms")
	alarms = slices.DeleteFunc(alarms, func(a alarm.Alarm) bool {
		ours := e.HA == nil || a.Source == e.HA.Node
		return a.Kind != "restore_unfinished" && (a.Kind != "store_damaged" || !ours)
	})
	for _, a := range alarms {
		result, advice := Failure, a.Advice
		if a.Severity == "minor" {
			result = Warning
		}
		if a.Kind == "store_damaged" { // its text says the rest
			advice = "first take a backup under a new name"
		}
		e.note(result, "store", a.Text, advice)
	}
}
