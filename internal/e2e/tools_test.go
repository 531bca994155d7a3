package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"trunkgate/internal/media"
	"trunkgate/internal/sim"
)

func output(dir, name string, args ...string) string {
	var stdout, stderr bytes.Buffer
	command := exec.Command(name, args...)
	command.Dir, command.Stdout, command.Stderr = dir, &stdout, &stderr
	if err := command.Run(); err != nil {
		check(fmt.Errorf("%s: %w\n%s%s", name, err, &stdout, &stderr))
	}
	return stdout.String()
}

func TestSIPpRegistersByDigestAndIsHeardOnTheRadio(t *testing.T) {
	needTool(t, "sipp")
	for i, transport := range []string{"u1", "t1"} {
		t.Run(transport, func(t *testing.T) {
			runBinary(t, setup{}, func(b *box) {
				b.cli("group add --gdn " + shared)
				b.cli("user add --mdn "+coreless+" --groups "+shared+" --password", password)
				dir, words := t.TempDir(), sim.Speech(media.PCMA, 300*ms, 1)
				check(os.WriteFile(filepath.Join(dir, "speech.alaw"), words, 0o600))
				heard := make(chan *sim.RadioCall, 1)
				go func() { r, _ := b.core.Joined(b.ctx, sharedAddress); heard <- r }()
				output(dir, "sipp", b.address("epoc.listen").String(), "-sf", must(filepath.Abs("testdata/terminal.xml")), "-t", transport,
					"-i", "127.0.0.1", "-p", fmt.Sprint(9100+i), "-mi", "127.0.0.1", "-mp", fmt.Sprint(9200+100*i), "-ci", "127.0.0.1",
					"-au", coreless, "-ap", password, "-m", "1", "-nostdin", "-timeout", "30s", "-timeout_error")
				radios := <-heard
				equal(b.heard(words, radios)[0].Source, 6684673)
				equal(must(radios.Ended(b.ctx)), 36)
			})
		})
	}
}

func TestSIPpPlaysAnMCSystemAndIsHeardOnTheRadio(t *testing.T) {
	needTool(t, "sipp")
	for i, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			section := `mcx: {listen: "127.0.0.1:0", domain: iwf.example, heartbeat: 0s, peers: [{name: lowalt, address: "127.0.0.1:%d", transport: %s, domains: [mc.example], require_affiliation: true}]}`
			runBinary(t, setup{top: fmt.Sprintf(section, 9110+i, transport)}, func(b *box) {
				b.cli("group add --gdn " + shared)
				b.cli("user add --mdn " + mdn(10) + " --groups " + shared + " --mc-id sip:pilot@mc.example")
				dir, words := t.TempDir(), sim.Speech(media.PCMA, 300*ms, 1)
				check(os.WriteFile(filepath.Join(dir, "speech.alaw"), words, 0o600))
				heard := make(chan *sim.RadioCall, 1)
				go func() { r, _ := b.core.Joined(b.ctx, sharedAddress); heard <- r }()
				output(dir, "sipp", b.address("mcx.listen").String(), "-sf", must(filepath.Abs("testdata/mc.xml")), "-t", transport[:1]+"1",
					"-i", "127.0.0.1", "-p", fmt.Sprint(9110+i), "-mi", "127.0.0.1", "-mp", fmt.Sprint(9400+100*i), "-ci", "127.0.0.1",
					"-m", "1", "-nostdin", "-timeout", "30s", "-timeout_error")
				radios := <-heard
				equal(b.heard(words, radios)[0].Source, isi(10))
				must(radios.Ended(b.ctx))
			})
		})
	}
}

func TestTsharkDecodesTheDemosCapture(t *testing.T) {
	needTool(t, "tshark")
	t.Parallel()
	defer report(t)
	dir := t.TempDir()
	story := output(dir, binary(), "demo", "--capture", "demo.pcap")
	contains(story, "scenes passed")
	// pSIP has no dissector, so the PT link's RTP is found by its look alone.
	fields := func(filter, field string) string {
		return output(dir, "tshark", "-r", "demo.pcap", "-o", "udp.try_heuristic_first:TRUE", "--enable-heuristic", "rtp_udp",
			"-o", "amr.encoding.version:RFC 3267 BW-efficient",
			"-d", "udp.port=="+find(story, `PT link on [\d.]+:(\d+)`)+",data", "-Y", filter, "-T", "fields", "-e", field)
	}
	equal(fields(`_ws.malformed || _ws.expert.severity >= "error" || rtcp.length_check == 0`, "_ws.col.Info"), "")
	contains(fields("sip", "sip.Method"), "REGISTER", "OPTIONS", "INVITE", "ACK", "BYE")
	contains(fields("sdp", "sdp.media"), " RTP/AVP 100,application ", " udp TBCP")
	contains(fields(`rtcp.app.name == "PoC1"`, "rtcp.app.subtype"), "0\n", "1\n", "2\n", "3\n", "4\n", "5\n")
	contains(fields("rtcp.app.subtype == 2", "rtcp.app.poc1.sip.uri"), "sip:32820200@127.0.0.1", "sip:32820223@127.0.0.1")
	contains(fields("rtp.ext == 1", "rtp.ext.rfc5285.data"), "000000100001100001\n", "010800100002\n")
	contains(fields(`rtcp.app.name == "MCPT"`, "rtcp.app.subtype"), "0\n", "1\n", "2\n", "4\n", "5\n", "9\n")
	contains(fields(`rtcp.app.name == "MCPT"`, "rtcp.mcptt.granted_partys_id"), "sip:32820223@iwf.example")
	contains(fields(`sip.Method == "INVITE" && mime_multipart`, "sdp.media"), " RTP/AVP 8 96 97 98 99,application ", " udp MCPTT")
	contains(fields(`sip.Method == "INVITE" && xml`, "xml.cdata"), "prearranged", "sip:pilot@mc.example")
	equal(strings.Count(fields("amr.wb.toc.ft == 2", "rtp.seq"), "\n"), 50)
	equal(strings.Count(fields("rtp.p_type == 100 && rtp.ext == 0", "rtp.seq"), "\n") > 200, true)
}
