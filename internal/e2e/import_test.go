package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/sim"
)

func (b *box) file(text string) string {
	path := filepath.Join(b.t.TempDir(), "list.csv")
	check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestFromASpreadsheetToAFirstCall(t *testing.T) {
	runBinary(t, setup{floor: "inactivity: 2m"}, func(b *box) {
		contains(b.exits(1, "user import", b.file("mdn,groups\n32820201-32820220,32820900\n")), "because of 1 fault")
		contains(b.cli("group add --gdn 32820900-32820901"), "2 added")
		contains(b.exits(1, "group add --gdn 32820901-32820902"), "nothing was changed", `gdn "32820901": a group has this number already`)
		list := b.file("一中队\n用户号码,姓名,群组,密码,备注\n32820200,=指挥车,32820900、32820901," + password + ",x\n32820201-32820203,,32820900," + password + "\n")
		contains(b.cli("user import --dry-run", list), `ignoring the columns ["备注"]`, "would add  32820203", "nothing was stored: 4 added")
		equal(b.status().Users, 0)
		contains(b.cli("user import", list), "4 added, 0 changed, 0 removed, 0 unchanged")
		contains(b.cli("user import", list), "0 added, 0 changed, 0 removed, 4 unchanged")
		contains(b.cli("number explain", "3282 0200"), "user", "1048577", "city")
		contains(b.cli("number explain "+radio), "radio", fmt.Sprint(radioAddress))

		var handsets []*sim.Terminal
		for n := range 2 {
			b.core.Subscribe(isi(n), key(n))
			handsets = append(handsets, b.handset(n))
			must(handsets[n].Register(b.ctx))
		}
		calls, before := b.call(shared, sim.CallOptions{}, handsets...), b.cli("user list --json")
		for _, format := range []string{"csv", "tsv", "xlsx", "json"} {
			for noun, want := range map[string]string{"user": " 4 unchanged", "group": " 2 unchanged"} {
				path := filepath.Join(t.TempDir(), "out."+format)
				b.cli(noun+" export", path)
				contains(b.cli(noun+" import --prune", path), "0 added, 0 changed, 0 removed,"+want)
			}
		}
		contains(b.cli("user import", b.file(`[{"mdn": 32820200}, {"mdn": 32820201, "groups": [32820900]}]`)), " 2 unchanged") // a missing key clears nothing
		equal(b.cli("user list --json"), before)
		contains(b.cli("user export"), ",'=指挥车,")
		lacks(b.cli("user export"), "password", "hash")
		contains(b.cli("user import", b.file(fmt.Sprintf("mdn,isi\n32820202,%d\n32820203,%d\n", isi(3), isi(2)))), "2 changed")
		contains(b.cli("user import --prune", b.file("mdn\n32820200-32820201\n")), "2 removed, 2 unchanged")
		b.speak(b.grant(calls[0]), calls[1], b.radios())
	})
}

func TestEveryFaultOfAnImportIsReportedAndNothingChanges(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		faults := b.exits(1, "user import", b.file("号码,isi,群组,优先级\n32820200,,32820900\n\n1.38E+10,7\n13800138001,9\n13800138002,9\n32820201,,32820999\n"+
			"32820202,,,高\n32820200,,,3\n32820203,,32820900,32820901,8\n,5\n"))
		contains(faults, "nothing was changed, because of 7 faults", `row 4, column 号码 "1.38E+10": has lost digits`, `row 6, column isi "9": belongs to 13800138001`,
			`row 7, column 群组 "32820999": no such group`, `row 8, column 优先级 "高"`, "row 9, column 号码", "in row 2 too", "row 10, column 号码", "row 11, column 号码: is empty")
		equal(b.status().Users, 0)
		contains(b.exits(1, "group import --prune", b.file("gdn\n")), "would remove everything")
		huge := b.file("")
		check(os.Truncate(huge, 1<<30))
		contains(b.exits(1, "user import", huge), "limit of 128 MiB")
	})
}

func manyUsers(n int) string {
	var list strings.Builder
	list.WriteString("mdn,isi,name,password\n")
	for i := range n {
		fmt.Fprintf(&list, "%d,%d,队员%[2]d,secret\n", 19900000000+i, 5_000_000+i)
	}
	return list.String()
}

func TestAKillDuringAnImportLeavesAllOfItOrNone(t *testing.T) {
	const users = 20_000
	runBinary(t, setup{}, func(b *box) {
		list, database := b.file(manyUsers(users)), filepath.Join(b.client.DataDir, "raft.db")
		// Killed before the commit, and then as the database begins to grow for it.
		for _, writing := range []bool{false, true} {
			size, running := must(os.Stat(database)).Size(), exec.CommandContext(b.ctx, binary(), "--config", b.configPath, "user", "import", list)
			progress := must(running.StderrPipe())
			check(running.Start())
			must(progress.Read(make([]byte, 1)))
			for writing && must(os.Stat(database)).Size() < size+1<<20 {
				check(b.ctx.Err())
				time.Sleep(100 * time.Microsecond)
			}
			_ = b.signal(syscall.SIGKILL)
			acknowledged := running.Wait() == nil
			b.serve()
			equal(b.status().Users == users || b.status().Users == 0 && !acknowledged, true)
		}
		contains(b.cli("user import", list), "read 20000 rows")
		equal(b.status().Users, users)
	})
}

// A terminal asks for the floor throughout, to show what the import costs a call.
func BenchmarkImport(b *testing.B) {
	prepareAt(b, netip.Addr{}, time.Minute, setup{}, func(s *site) {
		box, _ := s.serveWithPeers(setup{})
		call, list := s.call(local, sim.CallOptions{}, s.terminal(0))[0], box.file(manyUsers(100_000))
		workbook := filepath.Join(b.TempDir(), "list.xlsx")
		for _, step := range []string{"user import " + list, "user export " + workbook, "user import " + workbook} {
			began, done, slowest := time.Now(), make(chan string, 1), time.Duration(0)
			go func() { out, _ := box.try(strings.Fields(step)...); done <- out }()
			for len(done) == 0 {
				asked := time.Now()
				s.grant(call)
				slowest = max(slowest, time.Since(asked))
				check(call.LetGo(s.ctx))
				time.Sleep(30 * ms)
			}
			fmt.Printf("%s %s: %v; slowest grant %v\n%s", step[:11], filepath.Ext(step), time.Since(began).Round(10*ms), slowest.Round(ms), <-done)
		}
	})
}
