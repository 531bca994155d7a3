package e2e

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"trunkgate/internal/admin"
	"trunkgate/internal/certificate"
	"trunkgate/internal/sim"
)

// rewrite changes the box's file by pairs of old and new text.
func (b *box) rewrite(pairs ...string) {
	check(os.WriteFile(b.configPath, []byte(strings.NewReplacer(pairs...).Replace(string(must(os.ReadFile(b.configPath))))), 0o600))
}

// issue writes a new certificate and key for loopback, and returns the certificate.
func issue(dir string) string {
	pair := must(certificate.Generate([]netip.Addr{netip.MustParseAddr("127.0.0.1")}))
	check(os.WriteFile(filepath.Join(dir, "cert.pem"), []byte(pair.Certificate), 0o600))
	check(os.WriteFile(filepath.Join(dir, "key.pem"), []byte(pair.Key), 0o600))
	return pair.Certificate
}

func TestAReloadAppliesWhatItCanAndABadFileChangesNothing(t *testing.T) {
	dir := t.TempDir()
	issue(dir)
	runBinary(t, setup{floor: "inactivity: 31s", epoc: fmt.Sprintf(`tls_listen: "127.0.0.1:0", certificate: %s/cert.pem, key: %[1]s/key.pem`, dir)}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		caller, other := b.terminal(0), b.terminal(1)
		running := b.call(shared, sim.CallOptions{Talk: true}, caller, other)
		inactivity := func() string {
			c := b.call(local, sim.CallOptions{}, caller)[0]
			defer func() { check(c.Release(b.ctx)) }()
			return c.Extension().Get("InactiveTime")
		}
		b.rewrite("31s", "32s", "heartbeat: 5s", "heartbeet: 6s")
		contains(b.exits(1, "config reload"), "nothing was changed", "line 6", `the nearest known key is "heartbeat"`)
		equal(inactivity(), "31")

		b.rewrite("heartbeet", "heartbeat")
		renewed := issue(dir)
		equal(b.cli("config reload"), "in force now: floor.inactivity\nonly after a restart: pdt.heartbeat\n")
		equal(inactivity(), "32")
		conn := must(tls.Dial("tcp", b.address("epoc.tls_listen").String(), &tls.Config{InsecureSkipVerify: true}))
		equal(string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: conn.ConnectionState().PeerCertificates[0].Raw})), renewed)
		check(conn.Close())

		text := strings.ReplaceAll(string(must(os.ReadFile(b.configPath))), "32s", "33s") + "trace: {hep: {address: \"127.0.0.1:9\", password: sesame}}\nlog: {level: debug} # 调试\n"
		check(os.WriteFile(b.configPath, must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(strings.Replace(text, "127.0.0.1:9", b.core.LocationAddress().String(), 1)))), 0o600))
		check(b.process.Process.Signal(syscall.SIGHUP))
		b.eventually("SIGHUP to be audited", func(admin.Status) bool { return strings.Contains(b.cli("audit list --by SIGHUP"), `"32s" -> "33s"`) })
		equal(inactivity(), "33")
		b.speak(running[0], running[1])
		b.grant(running[1])
		b.eventually("the log to be at debug", func(admin.Status) bool { return strings.Contains(b.log.String(), "level=DEBUG") })
		equal(compact(b.cli("config reload --json")), `{"applied":[],"need_restart":["pdt.heartbeat"],"warnings":[]}`)
		lacks(b.cli("audit list")+b.log.String(), "sesame")
	})
}
