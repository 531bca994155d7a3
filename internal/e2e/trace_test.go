package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/doctor"
	"trunkgate/internal/sim"
	"trunkgate/internal/trace"
)

// secrets returns all that the AuC and the terminal of user n have said to each other.
func (s *site) secrets(n int) (all []string) {
	for _, v := range must(s.core.Subscriber(s.ctx, isi(n), true)).Vectors {
		all = append(all, v.Rand, v.MSAuthCode, v.TSAuthCode, v.TSConfCode, v.TSArc, v.Stun, v.Kill, v.Revive)
	}
	return all
}

// background starts a command whose output can be read while it runs.
func (b *box) background(name string, args ...string) (out *logBuffer, interrupt func() error) {
	command, out := exec.CommandContext(b.ctx, name, args...), &logBuffer{}
	command.Env, command.Stdout, command.Stderr = append(os.Environ(), "TRUNKGATE_CONFIG="+b.configPath), out, out
	check(command.Start())
	interrupt = sync.OnceValue(func() error { _ = command.Process.Signal(syscall.SIGINT); return command.Wait() })
	b.t.Cleanup(func() { _ = command.Process.Kill(); _ = interrupt() })
	return out, interrupt
}

func (s *site) awaitText(out fmt.Stringer, text string) {
	for deadline := time.Now().Add(20 * time.Second); !strings.Contains(out.String(), text) && time.Now().Before(deadline); {
		time.Sleep(10 * ms)
	}
	contains(out.String(), text)
}

func TestATraceShowsBothSidesMasksSecretsAndOpensInWireshark(t *testing.T) {
	needTool(t, "tshark")
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		b.provision(0)
		live, interrupt := b.background(binary(), "trace", "--user", mdn(0), "--full")
		b.awaitText(live, "GATEWAY")
		caller, other := b.handset(0, func(c *sim.TerminalConfig) { c.Transport = "TCP" }), b.terminal(1)
		must(caller.Register(b.ctx))
		for _, group := range []string{shared, local, shared} {
			calls := b.call(group, sim.CallOptions{Talk: true}, caller, other)
			b.speak(calls[0], calls[1])
			check(calls[0].Release(b.ctx))
			b.awaitNoCalls()
		}
		check(b.core.Order(b.ctx, isi(0), "st"))
		b.awaitText(live, "stun")
		check(interrupt())
		contains(live.String(), "32820200     - REGISTER", "|- REGISTER p:1048577 -", "|<- 401 (REGISTER) -", "Rand=****", "<. floor: Granted .", "|. floor: Release p:1048577")
		lacks(live.String(), append(b.secrets(0), "32820201     ")...)

		id := fmt.Sprint(b.records("group="+shared, 2)[0].ID)
		ladder := map[string]string{}
		for line := range strings.Lines(b.cli("trace --json --call " + id)) {
			if e := parsed[trace.Event](line); !e.Floor && !strings.HasPrefix(e.Summary, "100") {
				ladder[e.Party] += map[bool]string{true: ">", false: "<"}[e.Out] + strings.Fields(e.Summary)[0] + " "
			}
		}
		equal(fmt.Sprint(ladder), "map[32820200:<INVITE >200 <ACK <BYE >200  32820201:>INVITE <200 >ACK >BYE <200  city:>INVITE <200 >ACK >BYE <200 ]")
		contains(b.exits(1, "trace --call 1x"), "no such call")

		dir := t.TempDir()
		b.cli("trace --since 1h --for 0s --pcapng", filepath.Join(dir, "all.pcapng"))
		lacks(string(must(os.ReadFile(filepath.Join(dir, "all.pcapng")))), append(b.secrets(0), b.secrets(1)...)...)
		contains(output(dir, "capinfos", "all.pcapng"), "pcapng", "Raw IP")
		fields := func(filter, field string) string {
			return output(dir, "tshark", "-r", "all.pcapng", "-o", "udp.try_heuristic_first:TRUE", "-Y", filter, "-T", "fields", "-e", field)
		}
		equal(strings.Count(fields(`sip.Method == "INVITE"`, "sip.r-uri.user"), "\n"), 6)
		contains(fields(`rtcp.app.name == "PoC1"`, "rtcp.app.subtype"), "1\n", "2\n", "4\n", "5\n")
		contains(fields("frame", "frame.comment"), "epoc over TCP, 32820200: INVITE 32820900", "pdt over UDP, city: INVITE g:1048577")
		contains(b.cli("audit list --action trace"), mdn(0), id, "all")
	})
}

func TestSngrepTakesTheHEPExport(t *testing.T) {
	needTool(t, "sngrep")
	const address = "127.0.0.1:9160"
	runBinary(t, setup{top: `trace: {hep: {address: "` + address + `", id: 7}}`}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		dir := t.TempDir()
		out, interrupt := b.background("sngrep", "-F", "-N", "-L", "udp:"+address, "-O", filepath.Join(dir, "heard.pcap"))
		b.eventually("sngrep to listen", func(admin.Status) bool {
			return strings.Contains(string(must(os.ReadFile("/proc/net/udp"))), "0100007F:23C8")
		})
		b.terminal(0)
		b.eventually("the export", func(st admin.Status) bool { return st.Counters["hep_sent"] == 8 })
		b.awaitText(out, "Dialog count: 3")
		_ = interrupt()
		heard := string(must(os.ReadFile(filepath.Join(dir, "heard.pcap"))))
		contains(heard, "REGISTER sip:", "REGISTER p:1048577 SIP/2.0", "WWW-Authenticate: i=***", "SIP/2.0 200 OK")
		lacks(heard, b.secrets(0)...)
	})
}

func TestDecodeReadsACaptureWithTheConfiguredProfile(t *testing.T) {
	needTool(t, "editcap")
	dir := t.TempDir()
	file := must(os.Create(filepath.Join(dir, "link.pcapng")))
	t.Cleanup(func() { _ = file.Close() })
	runBinary(t, setup{world: func(w *sim.World) { w.Observe = sim.NewCapture(file).Observe }}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		call, radios := b.call(shared, sim.CallOptions{Talk: true}, b.terminal(0))[0], b.radios()
		b.speak(call, radios)
		check(b.core.Write(b.ctx, radioAddress, "g:1048577", "撤离"))
		check(call.Release(b.ctx))
		must(radios.Ended(b.ctx))
		check(b.signal(syscall.SIGTERM))
		output(dir, "editcap", "-F", "pcap", "link.pcapng", "link.pcap")
		for _, name := range []string{"link.pcapng", "link.pcap"} {
			contains(b.cli("decode", filepath.Join(dir, name)), "3 voice packets", "the profile understands all of them")
		}
		whole := must(os.ReadFile(file.Name()))
		check(os.WriteFile(filepath.Join(dir, "cut"), whole[:len(whole)-9], 0o600))
		contains(b.cli("decode", filepath.Join(dir, "cut")), "is cut short", "3 voice packets")
		contains(b.exits(1, "decode", b.configPath), "is not a pcap or pcapng file")

		b.rewrite("areas:", "profile: {heartbeat_event: ka, challenge_item: ch, lc_element: 5}, areas:")
		found := b.exits(1, "decode", file.Name())
		contains(found, `the event "hb"`, "heartbeat_event", `the item "i" in WWW-Authenticate`, "RTP extension element 2, with 9 octets", "does not understand 3 things")
	})
}

func (b *box) findings(status int) map[string]doctor.Finding {
	text, _, _ := strings.Cut(b.exits(status, "doctor --json"), "trunkgate: ")
	found := map[string]doctor.Finding{}
	for _, f := range parsed[[]doctor.Finding](text) {
		equal(f.Result == doctor.OK, f.Advice == "")
		found[f.Subject] = f
	}
	return found
}

func TestDoctorFindsWhatIsWrongAndSaysWhatToDo(t *testing.T) {
	dir := t.TempDir()
	issue(dir)
	runBinary(t, setup{heartbeat: "300ms", epoc: fmt.Sprintf("certificate: %s/cert.pem, key: %[1]s/key.pem", dir)}, func(b *box) {
		b.awaitLink("up")
		found := b.findings(0)
		equal(found["daemon"].Text+", "+found["core city"].Text, "is running as active, answers")
		contains(found["epoc.certificate"].Text, "is valid until")
		b.core.Die()
		b.awaitLink("down")
		contains(b.findings(1)["core city"].Advice, b.core.Address().String())

		check(b.signal(syscall.SIGTERM))
		equal(b.findings(1)["core city"].Text, "does not answer")
		b.core.Revive()
		equal(b.findings(0)["core city"].Text, "answers")
		taken := must(net.Listen("tcp", "127.0.0.1:0"))
		defer func() { _ = taken.Close() }()
		b.rewrite(`epoc: {listen: "127.0.0.1:0"`, `transcoding: {worker: /nowhere}`+"\n"+`epoc: {listen: "`+taken.Addr().String()+`"`, "media: {", "media: {address: 192.0.2.77, ")
		found = b.findings(1)
		contains(found["epoc.listen"].Text+found["media.address"].Text+found["codecs"].Text, "is in use", "192.0.2.77 is not an address of this box", "/nowhere")
		b.rewrite("media:", "medium:")
		contains(b.findings(1)["configuration"].Text, "unknown key")
	})
}

func TestBashCompletesCommands(t *testing.T) {
	needTool(t, "bash")
	t.Parallel()
	defer report(t)
	script := `source <("$0" completion bash); COMP_WORDS=("$0" record list --ca); COMP_CWORD=3; _trunkgate; echo "${COMPREPLY[@]}"`
	equal(output("", "bash", "-c", script, binary()), "--cause\n")
}
