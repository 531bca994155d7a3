package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/config"
	"trunkgate/internal/load"
)

const everyNeighbour = "city,lowalt,rail"

// runLoopbackPair starts two boxes and a witness on the loopback of a namespace
// of their own. They need no virtual address there, and a packet costs no bridge.
func runLoopbackPair(t testing.TB, limit time.Duration, test func(*rack)) {
	if !isolate(t) {
		return
	}
	defer report(t)
	moveIn()
	prepareAt(t, netip.Addr{}, limit, setup{}, func(s *site) {
		r := &rack{site: s}
		for i, name := range []string{"a", "b", "w"} {
			m := &member{data: t.TempDir(), name: name, sharesNetwork: true}
			r.enrol(m)
			text := fmt.Sprintf("data_dir: %s\nadmin: {listen: \"127.0.0.1:%d\"}\nha:\n  node: %s\n  secret: a-secret-of-at-least-thirty-two-characters\n"+
				`  members: [{name: a, address: "127.0.0.1:7001"}, {name: b, address: "127.0.0.1:7002"}, {name: w, address: "127.0.0.1:7003", witness: true}]`+"\n", m.data, 8471+i, name)
			if _, isTest := t.(*testing.T); isTest {
				text += "  timeout: 2s\n"
			}
			if name != "w" {
				text += string(must(os.ReadFile("../../deploy/examples/load.yaml"))) + fmt.Sprintf("snmp: {listen: \"127.0.0.1:%d\", community: example-community}\n", 1161+i)
			}
			check(os.WriteFile(m.configPath, []byte(text), 0o600))
			m.launch()
		}
		r.settle()
		test(r)
	})
}

// driver provisions a fleet of its own beside those that are there.
func (r *rack) driver(fleet load.Fleet, play string, from string) *load.Driver {
	active, _ := r.settle()
	target := must(load.Aim(must(config.Load(active.configPath)), r.status(), strings.FieldsFunc(play, func(r rune) bool { return r == ',' }), netip.MustParsePrefix(from)))
	if play == "" { // so that it takes over no other fleet's numbers
		target.Areas = target.Areas[:1]
	}
	d := must(load.Start(target, fleet, load.Taken{}))
	r.t.Cleanup(func() { check(d.Close()) })
	check(d.AwaitLinks(r.ctx, r.client))
	check(d.Provision(r.ctx, r.client))
	return d
}

func (m *member) load(status int, line string) load.Report {
	var out, errs bytes.Buffer
	command := exec.CommandContext(m.ctx, binary(), strings.Fields("load --json --config "+m.configPath+" "+line)...)
	command.Stdout, command.Stderr = &out, &errs
	if _ = command.Run(); command.ProcessState.ExitCode() != status {
		check(fmt.Errorf("%v\n%s%s", command.ProcessState, &errs, &out))
	}
	return parsed[load.Report](out.String())
}

func TestLoadDoesEveryKindOfWorkAndLeavesOthersNumbersAlone(t *testing.T) {
	runLoopbackPair(t, 2*time.Minute, func(r *rack) {
		active, standby := r.settle()
		r.addGroup(shared)
		r.addUser(mdn(1), gateway.UserEdit{Groups: &[]string{shared}})
		r.addUser("19900000001", gateway.UserEdit{ISI: new(int64(isi(2)))})
		before := active.cli("user list --json") + active.cli("group list --json")
		contains(standby.exits(1, "load"), "not the active box")
		contains(active.exits(1, "load --play town"), "cannot play town")
		contains(active.exits(1, "load --users 10 --calls 6"), "the groups need")
		contains(active.exits(2, "load --members 1"), "--members must be 2 to 2000")

		const small = "--users 60 --calls 5 --large 12 --messages 7 --videos 2 --video-rate 100 "
		report := active.load(0, small+"--hold 5500ms --play "+everyNeighbour)
		done := func(name string) int { return report.Measures.Of(name).Done }
		equal(fmt.Sprint(done(load.Registration), done(load.Setup), done(load.Join), done(load.Message), done(load.Release), done(load.VideoSetup), done(load.VideoRelease), report.Skipped), "60 5 15 7 5 2 2 []")
		// The gateway's own counts say that the work was done.
		counts := r.status().Counters
		equal(fmt.Sprint(counts["registrations_accepted"], counts["calls_started"], counts["messages_delivered"]), "60 5 7")
		equal(done(load.Grant) >= 5 && counts["floor_grants"] >= 10 && done(load.Voice) > 4000 && counts["media_packets_sent"] > uint64(done(load.Video)) && done(load.Video) > 4000, true)
		equal(active.cli("user list --json")+active.cli("group list --json"), before)

		report = active.load(0, small+"--hold 100ms --from 127.0.0.2/32")
		equal(fmt.Sprint(done(load.Join), len(report.Skipped)), "15 2")
		r.awaitNoCalls()
	})
}

func TestLoadReportsFailuresAndCleansUpWhenInterrupted(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		m := &member{box: box{site: b.site, configPath: b.configPath}}
		// One address has 30 pairs of ports here.
		report := m.load(1, "--users 40 --messages 0 --call-rate 20 --hold 0s --from 127.0.0.2/32")
		equal(fmt.Sprint(report.Measures.Of(load.Setup).Done, report.Measures.Of(load.Setup).Causes), "15 map[503 with Retry-After:5]")

		running := exec.Command(binary(), "load", "--config", b.configPath, "--users", "4", "--messages", "0", "--hold", "1h")
		check(running.Start())
		b.eventually("its calls", func(st admin.Status) bool { return st.Calls == 2 })
		contains(b.exits(1, "load"), "serving others", "--force")
		check(running.Process.Signal(syscall.SIGINT))
		equal(running.Wait() != nil, true)
		b.eventually("nothing to be left", func(st admin.Status) bool { return st.Users+st.Groups+st.Calls+st.Registrations == 0 })
	})
}
