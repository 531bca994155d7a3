package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

func TestTheReadmesFirstStepsCanBePastedWhole(t *testing.T) {
	if !isolate(t) {
		return
	}
	defer report(t)
	moveIn()
	block := find(string(must(os.ReadFile("../../README.md"))), "(?s)```sh\n([^`]*bin/trunkgate serve &[^`]*)```")
	// The binary is built already, and the load test takes a minute and has tests of its own.
	block = regexp.MustCompile(`(?m)^(make build|bin/trunkgate load)\b.*$`).ReplaceAllString(block, "")
	shell := exec.CommandContext(t.Context(), "sh", "-ec", "trap 'kill $!; wait' EXIT\n"+block)
	shell.Dir = t.TempDir()
	check(os.Symlink(filepath.Dir(binary()), filepath.Join(shell.Dir, "bin")))
	out, err := shell.CombinedOutput()
	if err != nil || !regexp.MustCompile(`(?s)ready +yes.*users +1,`).Match(out) {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestServeAndDoctorNameADamagedStoreAndTheirAdviceWorks(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		backup, database := filepath.Join(t.TempDir(), "backup"), filepath.Join(b.client.DataDir, "raft.db")
		b.cli("backup", backup)
		_ = b.signal(syscall.SIGKILL)
		check(os.Truncate(database, 16<<10))
		for _, command := range []string{"serve", "doctor"} {
			out := b.exits(1, command)
			contains(out, database+" is damaged", "`restore` the latest backup")
			lacks(out, "goroutine")
		}
		check(os.Remove(database))
		check(os.RemoveAll(filepath.Join(b.client.DataDir, "snapshots")))
		b.serve()
		contains(b.alarm("store_damaged").Text, "is empty, though the audit log")
		contains(b.exits(1, "backup", backup), "holds records")
		contains(b.cli("restore --dry-run", backup), "nothing was changed", "groups to add", shared)
		equal(b.status().Groups, 0)
		b.cli("restore", backup)
		b.eventually("the alarm to clear", func(st admin.Status) bool { return st.Groups == 1 && st.Alarms == 0 })
	})
}

func TestAnIdleCallEndsThoughTheClockWentBackAYear(t *testing.T) {
	runBinary(t, setup{floor: "inactivity: 3s"}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		b.call(local, sim.CallOptions{}, b.terminal(0), b.terminal(1))
		b.cli("group set --name stored", shared) // which follows the call into the store
		_ = b.signal(syscall.SIGKILL)
		// The stored times go forward, since a test cannot set the clock back.
		database, now := filepath.Join(b.client.DataDir, "raft.db"), time.Now()
		const layout = `"2006-01-`
		from, to := now.Format(layout), now.AddDate(1, 0, 0).Format(layout)
		moved := bytes.ReplaceAll(must(os.ReadFile(database)), []byte(from), []byte(to))
		check(os.WriteFile(database, moved, 0o600))
		b.serve()
		b.eventually("the call to end", func(st admin.Status) bool { return st.Calls == 0 })
		contains(b.log.String(), "moved to ours")
	})
}

func TestAStandbyWhoseListenerCannotBeBoundIsNotReady(t *testing.T) {
	runRack(t, rackSetup{floor: endless}, func(r *rack) {
		_, standby := r.settle()
		standby.kill()
		text := string(must(os.ReadFile(standby.configPath)))
		text = strings.Replace(text, r.virtual().String()+":5060", "198.18.0.100:5060", 1)
		check(os.WriteFile(standby.configPath, []byte(text), 0o600))
		standby.launch()
		r.until("the alarm", func() bool {
			return strings.Contains(r.alarm("member_not_ready").Text, "cannot start: epoc.listen")
		})
		equal(standby.view().Ready, false)
	})
}

func TestABackupFromADamagedStoreDoesNotReplaceTheLastGoodOne(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		b.cli("group set --name sound-name", shared)
		backup, database := filepath.Join(t.TempDir(), "backup"), filepath.Join(b.client.DataDir, "raft.db")
		b.cli("backup", backup)
		equal(b.cli("backup -"), string(must(os.ReadFile(backup))))
		_ = b.signal(syscall.SIGKILL)
		altered := bytes.ReplaceAll(must(os.ReadFile(database)), []byte("sound-name"), []byte("wrong-name"))
		check(os.WriteFile(database, altered, 0o600))
		b.serve()
		contains(b.exits(1, "backup", backup), "before the damage", "checksum")
		contains(string(must(os.ReadFile(backup))), "sound-name")
		contains(b.exits(0, "backup", backup+"2"), "may be wrong")
	})
}
