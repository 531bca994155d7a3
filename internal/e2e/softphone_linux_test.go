package e2e

import (
	"bytes"
	binaryorder "encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/sockets"
)

// background runs an outside program, with its children, until the test ends.
func (s *site) background(dir, name string, args ...string) (*exec.Cmd, *logBuffer) {
	command, log := exec.Command(name, args...), new(logBuffer)
	command.Dir, command.Stdout, command.Stderr = dir, log, log
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(command.Start())
	s.t.Cleanup(func() {
		_ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL)
		_ = command.Wait()
		if s.t.Failed() {
			s.t.Logf("%s said:\n%s", name, log)
		}
	})
	return command, log
}

// unusedPort returns a port of a loopback address that is free for UDP and TCP.
func unusedPort(host string) netip.AddrPort {
	udp, tcp, err := sipstack.ListenBoth(sockets.System{}, netip.AddrPortFrom(netip.MustParseAddr(host), 0))
	check(err)
	check(udp.Close())
	check(tcp.Close())
	return netip.MustParseAddrPort(tcp.Addr().String())
}

// kamailio starts an outbound proxy, and waits until it takes connections.
func (s *site) kamailio(address netip.AddrPort) {
	dir := s.t.TempDir()
	s.background(dir, "kamailio", "-DD", "-E", "-n", "1", "-N", "1", "-Y", dir,
		"-l", "udp:"+address.String(), "-l", "tcp:"+address.String(), "-f", must(filepath.Abs("testdata/proxy.cfg")))
	s.eventually("Kamailio", func(admin.Status) bool {
		conn, err := sockets.System{}.DialTCP(s.ctx, netip.Addr{}, address)
		return err == nil && conn.Close() == nil
	})
}

// The phone answers by itself, and writes what it decodes to a file.
const baresipConfig = `net_interface %[1]s
sip_listen %[1]s:0
dns_server %[1]s:53
audio_player aubridge,speaker
audio_source aubridge,microphone
audio_alert aubridge,bell
jitter_buffer_delay 0-0
module_path /usr/lib/baresip/modules
module g711.so
module aubridge.so
module sndfile.so
module_tmp uuid.so
module_tmp account.so
module_app menu.so
snd_path .
`

const baresipAccount = `<sip:%s@%s;transport=%s>;auth_pass="%s";outbound="sip:%s;transport=%[3]s";answermode=auto`

// decoded returns the samples that baresip has written so far.
func decoded(dir string) []float64 {
	names := must(filepath.Glob(filepath.Join(dir, "dump-*-dec.wav")))
	if len(names) == 0 {
		return nil
	}
	_, data, _ := bytes.Cut(must(os.ReadFile(names[0])), []byte("data"))
	var samples []float64
	for i := 4; i+2 <= len(data); i += 2 { // after the chunk's length
		samples = append(samples, float64(int16(binaryorder.LittleEndian.Uint16(data[i:]))))
	}
	return samples
}

func TestBaresipBehindKamailioRegistersIsInvitedAndHearsATerminal(t *testing.T) {
	needTool(t, "baresip")
	needTool(t, "kamailio")
	// baresip leaves the source of a connection to the routes.
	for transport, host := range map[string]string{"udp": "127.0.0.7", "tcp": "127.0.0.1"} {
		t.Run(transport, func(t *testing.T) {
			proxy := unusedPort("127.0.0.3")
			run(t, setup{epoc: fmt.Sprintf(`proxies: [{address: "%s"}]`, proxy)}, func(s *site) {
				studio, dir := newStudio(t), t.TempDir()
				s.kamailio(proxy)
				s.addUser(coreless, editOfLocalUser())
				account := fmt.Sprintf(baresipAccount, coreless, s.address("epoc.listen"), transport, password, proxy)
				check(os.WriteFile(filepath.Join(dir, "accounts"), []byte(account+"\n"), 0o600))
				check(os.WriteFile(filepath.Join(dir, "config"), fmt.Appendf(nil, baresipConfig, host), 0o600))
				phone, trace := s.background(dir, "baresip", "-4", "-s", "-f", dir)
				s.awaitRegistrations(1)
				equal(s.registrations()[0].Address.Addr().String(), host)

				talker := s.terminal(0, func(c *sim.TerminalConfig) { c.Codecs = []media.Codec{media.PCMA} })
				call := s.call(local, sim.CallOptions{}, talker)[0]
				s.eventually("baresip to have the ACK", func(admin.Status) bool {
					return strings.Contains(trace.String(), "Call established")
				})
				must(s.grant(call).Talk(s.ctx, studio.aLaw))
				check(call.LetGo(s.ctx))
				s.eventually("baresip to decode the burst", func(admin.Status) bool {
					return len(decoded(dir)) >= len(studio.clean)
				})
				if score := intelligibility(studio.clean, decoded(dir)); score < 0.95 {
					t.Errorf("what baresip decoded scores %.2f, below 0.95", score)
				}

				// It hangs up and deregisters as it quits, both through the proxy.
				check(phone.Process.Signal(syscall.SIGTERM))
				s.awaitRegistrations(1)
				s.eventually("its leg to end", func(st admin.Status) bool { return st.Legs == 1 })
			})
		})
	}
}
