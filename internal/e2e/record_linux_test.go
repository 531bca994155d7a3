package e2e

import (
	"os"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/journal"
)

func TestRecordsAndTheAuditLogOutliveEitherBox(t *testing.T) {
	runRack(t, rackSetup{floor: endless}, func(r *rack) {
		m, calls := r.talking()
		first, second := r.settle()
		r.client = second.client // a command on the standby keeps its operator's name
		r.addGroup("50020901")
		r.client = first.client
		check(r.terminal(2).Write(r.ctx, mdn(0), "一"))
		r.records("", 1)
		r.replicated()
		lose := func(lost, survivor *member) {
			lost.kill()
			check(os.RemoveAll(lost.data))
			r.awaitActive(survivor)
		}
		lose(first, second)
		r.carriesOn(m, calls)
		want := "group 32820200 32820900 true released terminal\nmessage 32820202 32820200 true delivered terminal 一\n"
		all := r.records("", 2)
		equal(told(all), want)
		equal(all[0].TakenOver && len(all[0].Talkers) == 2, true)

		must(admin.Call[any](r.ctx, second.client, "POST", "/v1/ha/replace/"+first.name, admin.None{}))
		first.launch()
		r.settle()
		r.until("the new box to have the records", func() bool {
			files, _ := os.ReadDir(first.data + "/records")
			return len(files) >= 2
		})
		r.replicated()
		lose(second, first)
		equal(told(r.records("", 2)), want)
		entries := must(admin.Get[journal.Page[audit.Entry]](r.ctx, r.client, "/v1/audit?action=group_add")).Entries
		equal(len(entries), 3)
		equal(entries[0].Target+" "+entries[0].By, "50020901 "+entries[1].By)
	})
}
