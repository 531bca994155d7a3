package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

// A box is the built binary, serving a site.
type box struct {
	*site
	configPath string
	process    *exec.Cmd
}

func runBinary(t *testing.T, o setup, test func(*box)) {
	prepare(t, o, func(s *site) {
		// Deeper than a Unix socket's name can be.
		s.client.DataDir = filepath.Join(t.TempDir(), strings.Repeat("deep", 30))
		b := &box{site: s, configPath: filepath.Join(t.TempDir(), "trunkgate.yaml")}
		check(os.WriteFile(b.configPath, []byte(o.text(s.client.DataDir, s.core)), 0o600))
		b.serve()
		t.Cleanup(func() { _ = b.signal(syscall.SIGKILL) })
		test(b)
	})
}

func (b *box) serve() {
	b.process = exec.Command(binary(), "serve", "--config", b.configPath)
	b.process.Stderr = &b.log
	check(b.process.Start())
	for _, err := admin.Get[admin.Status](b.ctx, b.client, "/v1/status"); err != nil; _, err = admin.Get[admin.Status](b.ctx, b.client, "/v1/status") {
		check(b.ctx.Err())
		time.Sleep(20 * ms)
	}
	b.eventually("readiness", func(st admin.Status) bool { return st.Ready })
}

func (b *box) signal(s syscall.Signal) error {
	_ = b.process.Process.Signal(s)
	return b.process.Wait()
}

// try runs a command and returns all that it printed, with its exit status.
func (b *box) try(args ...string) (string, int) {
	command := exec.CommandContext(b.ctx, binary(), args...)
	command.Env = append(os.Environ(), "TRUNKGATE_CONFIG="+b.configPath)
	out, err := command.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		check(err)
	}
	return string(out), command.ProcessState.ExitCode()
}

func (b *box) exits(want int, line string, more ...string) string {
	out, status := b.try(append(strings.Fields(line), more...)...)
	if status != want {
		check(fmt.Errorf("`%s` exited with %d, want %d:\n%s", line, status, want, out))
	}
	return out
}

func (b *box) cli(line string, more ...string) string { return b.exits(0, line, more...) }

func compact(text string) string {
	var b bytes.Buffer
	check(json.Compact(&b, []byte(text)))
	return b.String()
}

func TestProvisioningSurvivesKillAndKeepsNoPassword(t *testing.T) {
	runBinary(t, setup{top: "log: {format: json}"}, func(b *box) {
		equal(compact(b.cli("user list --json")), "[]")
		contains(b.cli("group add --gdn 32820900 --name 一组"), "home     pdt")
		contains(b.cli("group add --gdn 50020900"), "home     local")
		b.cli("user add --mdn 32820223 --name 张 --groups 32820900，50020900 --priority 09 --password", password)
		b.cli("user add --mdn 19900000001 --isi 6684673 --password", password)
		b.cli("user add 32820201")
		b.cli("user delete --mdn 32820201")
		b.cli("user set 19900000001 --name 李 --groups 50020900")
		b.cli("group set --gdn 32820900 --home local")
		_ = b.signal(syscall.SIGKILL)
		contains(b.exits(1, "status"), "no daemon is running")

		b.serve()
		contains(compact(b.cli("user list --json")),
			`[{"mdn":"32820223","isi":1048600,"name":"张","groups":["32820900","50020900"],"priority":9,"has_password":true,`,
			`},{"mdn":"19900000001","isi":6684673,"name":"李","groups":["50020900"],"priority":8,`)
		equal(compact(b.cli("group show 32820900 --json")), `{"gdn":"32820900","gsi":1048577,"name":"一组","home":"local","members":["32820223"],"dynamic":false,"mc_id":""}`)
		equal(b.cli("group list"), "GDN       GSI      NAME  HOME   MEMBERS\n32820900  1048577  一组  local  1\n50020900  6684673        local  2\n")
		equal(must(b.handset(0, func(c *sim.TerminalConfig) { c.MDN = "19900000001" }).Register(b.ctx)).AuthType, 1)
		contains(b.cli("user show 19900000001"), "registered    yes")

		hash := md5Hex("32820223", "trunkgate", password)
		lacks(b.cli("user show 32820223 --json")+b.log.String(), password, hash)
		check(filepath.WalkDir(b.client.DataDir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				equal(bytes.Contains(must(os.ReadFile(path)), []byte(password)), false)
			}
			return err
		}))
		for line := range strings.Lines(b.log.String()) {
			equal(json.Valid([]byte(line)), true)
		}
	})
}

func TestARefusalNamesTheFieldTheValueAndWhatIsAllowed(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.cli("group add --gdn 32820900")
		b.cli("user add --mdn 32820200")
		before := b.cli("user list --json") + b.cli("group list --json")
		for line, want := range map[string]string{
			"user add --mdn 32820200":                   `mdn "32820200": a user has this number already`,
			"user add --mdn 32820900 --isi 5":           `mdn "32820900": a group has this number already`,
			"user add --mdn 19900000001":                `any other number needs an isi`,
			"user add --mdn 19900000001 --isi 1048577":  `isi "1048577": belongs to 32820200`,
			"user add --mdn 19900000001 --isi 32820201": `isi "32820201": must be an address from 1 to 16777210, not a dialled number`,
			"user add --mdn 3282020x":                   `mdn "3282020x": must be 3 to 15 digits`,
			"user set 32820200 --name x --priority 16":  `priority "16": must be 0 to 15`,
			"user set 32820200 --groups 32820900,7":     `groups "7": no such group`,
			"user show 32820299":                        `mdn "32820299": no such user`,
			"group delete 32820901":                     `gdn "32820901": no such group`,
			"group add --gdn 32820201":                  `gdn "32820201": is an individual's number`,
			"group add --gdn 1001 --gsi 1048577":        `gsi "1048577": belongs to 32820900`,
			"group add --gdn 50020900 --home pdt":       `home "pdt": no core serves the area of 50020900`,
			"group set 32820900 --home moon":            `home "moon": must be pdt, local or the name of one of mcx.peers`,
			"serve":                                     "another trunkgate is already using",
			"config check no-such-file.yaml":            "no-such-file.yaml",
		} {
			contains(b.exits(1, line), want)
		}
		contains(b.exits(1, "user set 32820200 --name", "a\r\nVia: x"), "on one line")
		for _, line := range []string{"", "fly", "user", "user fly", "user add", "user add --mdn", "user add --colour red", "user set 32820200", "user add 1 --priority x", "status now"} {
			contains(b.exits(2, line), "--help")
		}
		equal(b.cli("user list --json")+b.cli("group list --json"), before)
		contains(b.cli("config check"), "is valid")
	})
}

func TestProbesAndACleanShutdown(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		for path, want := range map[string]int{"/healthz": 200, "/readyz": 200, "/v1/users": 401} {
			res, err := http.Get(fmt.Sprint("http://", b.address("admin.listen"), path))
			check(err)
			must(io.ReadAll(res.Body))
			check(res.Body.Close())
			equal(res.StatusCode, want)
		}
		http.DefaultClient.CloseIdleConnections()
		contains(compact(b.cli("status --json")), `{"role":"active","ready":true,`)
		b.addGroup(shared)
		b.addGroup(local)
		terminal := b.terminal(0)
		call, radios := b.call(shared, sim.CallOptions{Talk: true}, terminal)[0], b.radios()
		check(b.signal(syscall.SIGTERM))
		equal(must(call.Ended(b.ctx)), 0x03)
		equal(must(radios.Ended(b.ctx)), 0x03)
		equal(must(terminal.Next(b.ctx, "pttKickOff")).Get("Cause"), "26")
		must(b.core.Subscriber(b.ctx, isi(0), false))
	})
}
