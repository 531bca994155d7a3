package e2e

import (
	"debug/elf"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/config"
)

func TestThePackageHoldsAStaticDaemonThatRunsTheDemoElsewhere(t *testing.T) {
	needTool(t, "dpkg-deb")
	needTool(t, "groff")
	needCodecs(t)
	defer report(t)
	dist, root := t.TempDir(), t.TempDir()
	output("", "sh", "../../scripts/build-deb.sh", "1.2.3", dist, runtime.GOARCH)
	deb := filepath.Join(dist, "trunkgate_1.2.3_"+runtime.GOARCH+".deb")
	contains(output("", "dpkg-deb", "--info", deb), "Version: 1.2.3", "conffiles", "postinst")
	contains(output("", "dpkg-deb", "--vextract", deb, root), "./lib/systemd/system/trunkgate.service", "./etc/trunkgate/trunkgate.yaml",
		"./usr/share/snmp/mibs/TRUNKGATE-MIB.txt", "./usr/share/bash-completion/completions/trunkgate", "./usr/share/doc/trunkgate/docs/pair.md")
	program := filepath.Join(root, "usr/bin/trunkgate")
	file := must(elf.Open(program))
	equal(len(must(file.ImportedLibraries())), 0)
	check(file.Close())
	contains(output(root, program, "version"), "trunkgate 1.2.3, go")
	contains(output(root, program+"-codec", "--check"), "AMR-WB")
	contains(output(t.TempDir(), program, "demo"), "passed, and none failed")

	page := output(root, "sh", "-c", "zcat usr/share/man/man1/trunkgate.1.gz | groff -k -man -Tutf8 -ww -P-cbou 2>&1")
	contains(page, "user import", "--dry-run", "名单.xlsx", "EXIT STATUS")
	lacks(page, "troff:")
	contains(output(root, "zcat", "usr/share/doc/trunkgate/third-party-licences.gz"), "==== github.com/hashicorp/raft\n", "Mozilla Public License")
}

// example installs one, with the files that it names. Its commented lines are switched on if asked.
func example(t testing.TB, name string, whole bool, replacements ...string) string {
	dir, text := t.TempDir(), string(must(os.ReadFile("../../deploy/examples/"+name+".yaml")))
	if issue(dir); whole {
		text = regexp.MustCompile(`(?m)^#(\w+:$|  )`).ReplaceAllString(text, "$1")
	}
	text = strings.NewReplacer(append(replacements, "/var/lib/trunkgate", "data", "admin.pem", "cert.pem", "admin.key", "key.pem")...).Replace(text)
	for file, content := range map[string]string{"trunkgate.yaml": text, "ha-secret": strings.Repeat("s", 48) + "\n", "snmp-auth": "example-auth\n", "snmp-priv": "example-priv\n"} {
		check(os.WriteFile(filepath.Join(dir, file), []byte(content), 0o600))
	}
	return filepath.Join(dir, "trunkgate.yaml")
}

func TestEachExampleIsValidWithItsCommentedLinesAndWithout(t *testing.T) {
	defer report(t)
	for _, path := range must(filepath.Glob("../../deploy/examples/*.yaml")) {
		for _, whole := range []bool{false, true} {
			name := strings.TrimSuffix(filepath.Base(path), ".yaml")
			equal(name+compact(output("", binary(), "config", "check", "--json", example(t, name, whole))), name+`{"valid":true,"warnings":[]}`)
		}
	}
	equal(must(config.Load(example(t, "box", true))).SNMP.Users[0].Name, "noc")
}

func TestTheExamplesOfAPairMakeOne(t *testing.T) {
	runRack(t, rackSetup{unstarted: true}, func(r *rack) {
		for _, m := range r.members {
			m.configPath = example(t, map[string]string{"a": "pair", "b": "pair", "w": "witness"}[m.name], true,
				"198.18.0.20:5060", r.core.Address().String(), "  secret_file:", "  timeout: 700ms\n  secret_file:", "\n  node: a", "\n  node: "+m.name)
			m.client.DataDir = filepath.Join(filepath.Dir(m.configPath), "data")
			m.launch()
		}
		active, _ := r.settle()
		r.addGroup(shared)
		r.addGroup(local)
		m, calls := r.talking()
		active.cli("ha switchover")
		r.settle()
		r.carriesOn(m, calls)
	})
}

func TestSystemdIsToldOfReadinessHealthAndTheStop(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		name, dir := fmt.Sprint("@trunkgate-test-", os.Getpid()), t.TempDir()
		manager := must(net.ListenPacket("unixgram", name))
		t.Cleanup(func() { _ = manager.Close() })
		check(os.WriteFile(filepath.Join(dir, "t.yaml"), []byte(setup{}.text(dir, s.core)), 0o600))
		daemon := exec.CommandContext(s.ctx, binary(), "serve", "--config", filepath.Join(dir, "t.yaml"))
		daemon.Env, s.client = append(os.Environ(), "NOTIFY_SOCKET="+name, "WATCHDOG_USEC=400000"), admin.Client{DataDir: dir}
		check(daemon.Start())
		next := func() string {
			state := make([]byte, 100)
			check(manager.SetReadDeadline(time.Now().Add(30 * time.Second)))
			n, _, err := manager.ReadFrom(state)
			check(err)
			return string(state[:n])
		}
		equal(next(), "READY=1")
		equal(s.status().Ready, true)
		equal(next()+next(), "WATCHDOG=1WATCHDOG=1")
		check(daemon.Process.Signal(syscall.SIGTERM))
		for state := next(); state != "STOPPING=1"; state = next() {
			equal(state, "WATCHDOG=1")
		}
		check(daemon.Wait())
	})
}
