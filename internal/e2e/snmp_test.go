package e2e

import (
	"bytes"
	"fmt"
	"net"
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

const (
	snmpUser = `users: [{name: noc, auth: sha256, auth_password: example-auth, priv: aes, priv_password: example-priv}]`
	asV2c    = "-v2c -c example-community"
	asV3     = "-v3 -u noc -l authPriv -a SHA-256 -A example-auth -x AES -X example-priv"
)

// mibs returns a directory with ours, and the IETF's that it imports.
func mibs(t testing.TB, ours string) string {
	dir := t.TempDir()
	for _, name := range []string{"SNMPv2-SMI", "SNMPv2-TC", "SNMPv2-CONF", "SNMPv2-MIB"} {
		text, err := os.ReadFile("../../node_modules/net-snmp/lib/mibs/" + name + ".mib")
		if err != nil {
			skip(t, "the base MIB modules are not installed; `make test` installs them")
		}
		check(os.WriteFile(filepath.Join(dir, name+".txt"), text, 0o600))
	}
	check(os.WriteFile(filepath.Join(dir, "TRUNKGATE-MIB.txt"), []byte(ours), 0o600))
	return dir
}

func shippedMIB() string { return string(must(os.ReadFile("../../mib/TRUNKGATE-MIB.txt"))) }

// A manager runs net-snmp's commands, with no configuration or state but its own.
type manager struct{ dir, agent string }

func (m manager) command(tool string, args ...string) *exec.Cmd {
	command := exec.Command(tool, args...)
	command.Env = append(os.Environ(), "MIBDIRS="+m.dir, "MIBS=SNMPv2-MIB:TRUNKGATE-MIB", "SMIPATH="+m.dir, "SNMPCONFPATH="+m.dir, "SNMP_PERSISTENT_DIR="+filepath.Join(m.dir, "state"), "LC_ALL=C.UTF-8")
	return command
}

func (m manager) run(tool, options, names string) string {
	out, _ := m.command(tool, strings.Fields("-r0 -t3 "+options+" "+m.agent+" "+names)...).CombinedOutput()
	return regexp.MustCompile(`(?m)^Created directory.*\n`).ReplaceAllString(string(out), "")
}

// receive starts snmptrapd, which prints each notification on a line.
func (m manager) receive(t testing.TB, address, configuration string) *logBuffer {
	check(os.WriteFile(filepath.Join(m.dir, "receiver.conf"), []byte(configuration+"\nformat2 %P | %v\\n\n"), 0o600))
	command, out := m.command("snmptrapd", "-f", "-Lo", "-n", "-C", "-c", filepath.Join(m.dir, "receiver.conf"), "-OQs", "udp:"+address), &logBuffer{}
	command.Stdout, command.Stderr = out, out
	check(command.Start())
	t.Cleanup(func() { _ = command.Process.Kill(); _ = command.Wait() })
	new(site).awaitText(out, "NET-SNMP version")
	return out
}

func TestSmilintFindsNothingInTheMIB(t *testing.T) {
	needTool(t, "smilint")
	t.Parallel()
	defer report(t)
	lint := func(text string) string {
		m := manager{dir: mibs(t, text)}
		out, _ := m.command("smilint", "-l", "6", filepath.Join(m.dir, "TRUNKGATE-MIB.txt")).CombinedOutput()
		return string(out)
	}
	equal(lint(shippedMIB())+lint(output("", binary(), "mib", "print", "--enterprise", "99999")), "")
	contains(lint(strings.Replace(shippedMIB(), "{ tgBox 2 }", "{ tgBox 1 }", 1)), "tgRole")
}

func TestNetSNMPWalksEveryObjectByNameAndIsRefusedWhatItMayNotHave(t *testing.T) {
	needTool(t, "snmpwalk")
	runBinary(t, setup{heartbeat: "300ms", top: `snmp: {listen: "127.0.0.2:0", allow: [127.0.0.0/30], enterprise: 99999, location: 机房, community: example-community, ` + snmpUser + "}\n"}, func(b *box) {
		b.countersAreDescribed()
		b.addGroup(shared)
		b.addGroup(local)
		b.call(shared, sim.CallOptions{Talk: true}, b.terminal(0))
		for range 2 { // so that one alarm stands, and one is past
			b.core.Revive()
			b.awaitLink("up")
			b.core.Die()
			b.alarm("core_down")
		}
		time.Sleep(1100 * ms) // for a fresh view
		ours := b.cli("mib print")
		m := manager{mibs(t, ours), fmt.Sprint("127.0.0.2:", b.address("snmp.listen").Port())}
		for _, tool := range []string{"snmpwalk", "snmpbulkwalk"} {
			for _, as := range []string{asV2c, asV3} {
				walk := m.run(tool, as, "system") + m.run(tool, as, "trunkgateMIB")
				for line := range strings.Lines(walk) {
					if !regexp.MustCompile(`^(SNMPv2-MIB::sys|TRUNKGATE-MIB::tg)\w+\.("[\w ]+"|\d+) = (STRING|INTEGER|Gauge32|Counter64|Timeticks|OID): `).MatchString(line) {
						t.Fatalf("%s %s: %s", tool, as, line)
					}
				}
				for _, object := range regexp.MustCompile(`(\w+) OBJECT-TYPE\n.*\n +MAX-ACCESS read-only`).FindAllStringSubmatch(ours, -1) {
					if !strings.HasPrefix(object[1], "tgMember") { // those need a pair
						contains(walk, "::"+object[1]+".")
					}
				}
				contains(walk, "sysObjectID.0 = OID: TRUNKGATE-MIB::trunkgateMIB", "tgRole.0 = INTEGER: active(1)", "tgRegistrations.0 = Gauge32: 1", "tgFloorGrants.0 = Counter64: 1",
					`tgPeerLink."core city" = INTEGER: down(2)`, `tgLatencyEvents."call_setup" = Counter64: 1`, `tgDropValue."pdt_dropped_malformed" = Counter64: 0`,
					"tgAlarmKind.3 = STRING: core_down", "tgAlarmSeverity.3 = INTEGER: critical(1)", fmt.Sprint("tgPastAlarmClearedAt.1 = STRING: ", time.Now().Year()))
			}
		}
		contains(m.run("snmpget", asV3, "tgRole.1 trunkgateMIB.9.0"), "tgRole.1 = No Such Instance", ".9.0 = No Such Object")
		contains(m.run("snmpgetnext", asV3, ".1.3.9"), "No more variables left")
		equal(m.run("snmpbulkget", asV2c+" -Cn1 -Cr2 -Oqs", "sysORTable tgRole .1.3.9"), "tgName.0 "+must(os.Hostname())+"\ntgRole.0 active\norg.9 No more variables left in this MIB View (It is past the end of the MIB tree)\n"+
			"tgReady.0 true\norg.9 No more variables left in this MIB View (It is past the end of the MIB tree)\n")
		contains(m.run("snmpget", asV2c+" -Cf", strings.Repeat("tgAlarmText.3 ", 20)), "tooBig")
		contains(m.run("snmpset", asV3, "sysLocation.0 s there"), "noAccess")

		for options, want := range map[string]string{
			strings.Replace(asV3, "example-auth", "wrong-password", 1): "Authentication failure", strings.Replace(asV3, "example-priv", "wrong-password", 1): "Decryption error",
			strings.Replace(asV3, "authPriv", "authNoPriv", 1): "Unsupported security level", "-v3 -u noc -l noAuthNoPriv": "Unsupported security level",
			strings.Replace(asV3, "noc", "other", 1): "Unknown user name", strings.Replace(asV3, "SHA-256", "SHA", 1): "Authentication failure",
			"-t0.3 -v2c -c public": "Timeout", "-t0.3 -v1 -c example-community": "Timeout", "-t0.3 --clientaddr=127.0.0.9 " + asV2c: "Timeout",
		} {
			contains(m.run("snmpget", options, "sysName.0"), want)
		}
		b.rewrite("community: example-community, ", "", "127.0.0.2:0", m.agent)
		contains(b.cli("config reload"), "snmp.listen, snmp.community")
		contains(m.run("snmpget", "-t0.3 "+asV2c, "sysName.0")+m.run("snmpget", asV3, "tgBoots.0"), "Timeout", "Gauge32: 1")
		lacks(b.cli("audit list")+b.log.String(), "example-")
	})
}

// This is also the fault of agents whose notifications are rejected after they restart.
func TestSnmptrapdGetsARaiseAndItsClearAcrossARestartAndAReplayIsRefused(t *testing.T) {
	needTool(t, "snmptrapd")
	const agent, receiver = "127.0.0.1:9161", "127.0.0.1:9162"
	targets := strings.ReplaceAll(`[{address: AT, community: example-community}, {address: AT, community: example-community, inform: true}, {address: AT, user: noc}, {address: AT, user: noc, inform: true}]`, "AT", `"`+receiver+`"`)
	runBinary(t, setup{heartbeat: "300ms", top: `snmp: {listen: "` + agent + `", heartbeat: 1s, ` + snmpUser + `, traps: ` + targets + "}\n"}, func(b *box) {
		m, engine := manager{mibs(t, shippedMIB()), agent}, b.status().EngineID
		out := m.receive(t, receiver, "createUser -e "+engine+" noc SHA-256 example-auth AES example-priv\ncreateUser noc SHA-256 example-auth AES example-priv\nauthUser log noc priv\nauthCommunity log example-community")
		// Each of the four ways must bring a line with all of that.
		arrives := func(pattern string) {
			for _, way := range []string{"TRAP2, SNMP v2c", "INFORM, SNMP v2c", "TRAP2, SNMP v3", "INFORM, SNMP v3"} {
				for deadline := time.Now().Add(20 * time.Second); !regexp.MustCompile(way + ".*" + pattern).MatchString(out.String()); time.Sleep(20 * ms) {
					if time.Now().After(deadline) {
						check(fmt.Errorf("no %s with %s in:\n%s", way, pattern, out))
					}
				}
			}
		}
		b.core.Die()
		arrives(`tgAlarmRaised\ttgSequence.0 = \d+\ttgBoots.0 = 1.*tgAlarmKind.1 = core_down\ttgAlarmSource.1 = city\ttgAlarmSeverity.1 = critical`)
		b.cli("alarm ack 1")
		arrives(`tgAlarmAcknowledged.*tgAlarmAcknowledgedBy.1 = \w`)
		arrives(`tgHeartbeat.*tgRole.0 = active\ttgReady.0 = true\ttgAlarms.0 = 2`)
		contains(m.run("snmpwalk", asV3, "tgNoticeKind"), "tgNoticeKind.1 = INTEGER: coldStart(1)", "raised(2)") // which it was too late to hear

		request := overhear(agent, func(through string) {
			contains(manager{m.dir, through}.run("snmpget", asV3, "tgBoots.0"), "Gauge32: 1")
		})
		notInTimeWindow := []byte{0x2b, 6, 1, 6, 3, 15, 1, 1, 2, 0}
		equal(bytes.Contains(exchange(agent, request), notInTimeWindow), false)
		_ = b.signal(syscall.SIGKILL)
		b.serve()
		equal(b.status().EngineID, engine)
		equal(bytes.Contains(exchange(agent, request), notInTimeWindow), true)
		arrives(`coldStart\ttgSequence.0 = 1\ttgBoots.0 = 2`)
		contains(b.cli("alarm list"), "core_down", "-> Check the eSCC")
		equal(b.alarm("core_down").ID == 1 && b.alarm("core_down").AcknowledgedBy != "", true)
		b.awaitLink("down")
		b.core.Revive()
		arrives(`tgAlarmCleared\ttgSequence.0 = \d+\ttgBoots.0 = 2.*tgAlarmKind.1 = core_down`)

		b.eventually("the history", func(admin.Status) bool { return strings.Contains(b.cli("alarm history --kind core_down"), "cleared") })
		equal(regexp.MustCompile(`(?m)^[^,]*,(\w+,\w+),.*\n`).ReplaceAllString(b.cli("alarm export --severity critical"), "$1 "), "event,id cleared,1 acknowledged,1 raised,1 ")
		sequence := regexp.MustCompile(`TRAP2, SNMP v3.*tgSequence.0 = (\d+)\ttgBoots.0 = 2`).FindAllStringSubmatch(out.String(), -1)
		equal(sequence[len(sequence)-1][1], fmt.Sprint(len(sequence)))
	})
}

func exchange(address string, request []byte) []byte {
	conn, buffer := must(net.Dial("udp", address)), make([]byte, 2000)
	defer func() { _ = conn.Close() }()
	check(conn.SetDeadline(time.Now().Add(5 * time.Second)))
	must(conn.Write(request))
	return buffer[:must(conn.Read(buffer))]
}

// overhear passes a manager's discovery and its one request on to an agent, and returns that request.
func overhear(agent string, ask func(through string)) (request []byte) {
	conn, done := must(net.ListenPacket("udp", "127.0.0.1:0")), make(chan bool)
	go func() {
		defer close(done)
		for buffer := make([]byte, 2000); ; {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			request = bytes.Clone(buffer[:n])
			_, _ = conn.WriteTo(exchange(agent, request), from)
		}
	}()
	defer func() { _ = conn.Close(); <-done }()
	ask(conn.LocalAddr().String())
	return
}
