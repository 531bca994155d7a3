package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"trunkgate/internal/account"
	"trunkgate/internal/admin"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
)

// A visitor uses the API over the network.
type visitor struct {
	http.Client
	base    string
	headers http.Header
}

func newVisitor(base string) *visitor {
	return &visitor{http.Client{Jar: must(cookiejar.New(nil)), Transport: &http.Transport{DisableKeepAlives: true}}, base, http.Header{}}
}

func (v *visitor) try(request, body string) (int, string) {
	method, path, _ := strings.Cut(request, " ")
	req := must(http.NewRequest(method, v.base+path, strings.NewReader(body)))
	req.Header = v.headers.Clone()
	res, err := v.Do(req)
	check(err)
	defer func() { _ = res.Body.Close() }()
	return res.StatusCode, string(must(io.ReadAll(res.Body)))
}

func (v *visitor) gets(want int, request, body string) string {
	status, text := v.try(request, body)
	if status != want {
		check(fmt.Errorf("%s: got %d, want %d: %s", request, status, want, text))
	}
	return text
}

func (s *site) web() string { return fmt.Sprint("http://", s.address("admin.listen")) }

func (b *box) withToken(name, role string) *visitor {
	v := newVisitor(b.web())
	v.headers.Set("Authorization", "Bearer "+parsed[account.Edited](b.cli("account add --json --token --role "+role, name)).NewToken)
	return v
}

func (b *box) addAccount(name, role string) {
	file := filepath.Join(b.t.TempDir(), "password")
	check(os.WriteFile(file, []byte(password+"\r\n"), 0o600))
	b.cli("account add --role "+role+" --password-file "+file, name)
}

func TestEveryDescribedOperationIsServedToItsRoleAloneAndAnswersAsDescribed(t *testing.T) {
	runBinary(t, setup{epoc: `location_listen: "127.0.0.1:0"`}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		terminal := b.terminal(0)
		terminal.SetPosition(position.Fix{Valid: true, Longitude: 119.5, Latitude: 34.25}, b.address("epoc.location_listen"))
		b.cli("user locate " + mdn(0))
		check(b.call(local, sim.CallOptions{Talk: true}, terminal)[0].Release(b.ctx))
		b.call(shared, sim.CallOptions{Talk: true, Emergency: true}, terminal)
		b.alarm("emergency_call")
		b.records("", 1)
		nobody, viewer, operator := newVisitor(b.web()), b.withToken("wall", "viewer"), b.withToken("script", "operator")
		described := must(openapi3.NewLoader().LoadFromFile("../../docs/openapi.json"))
		equal(compact(viewer.gets(200, "GET /v1/openapi", "")), compact(page("openapi.json")))
		fill := strings.NewReplacer("{mdn}", mdn(0), "{gdn}", shared, "{number}", shared, "{subject}", shared, "{id}", "1", "{member}", "b", "{name}", "wall")
		answered := 0
		for _, method := range []string{"GET", "POST", "PUT", "PATCH", "DELETE"} {
			for _, path := range slices.Sorted(maps.Keys(described.Paths.Map())) {
				o, request := described.Paths.Value(path).GetOperation(method), method+" "+fill.Replace(path)
				if o == nil {
					if status, _ := operator.try(request, ""); status != 404 && status != 405 && !strings.HasSuffix(path, "/import") {
						t.Errorf("%s is not described, and gives %d", request, status)
					}
					continue
				}
				nobody.gets(401, request, "{}")
				role := o.Extensions["x-role"]
				if role == "operator" || role == "socket" {
					viewer.gets(403, request, "")
				}
				status, text := map[any]*visitor{"viewer": viewer, "anybody": nobody, "operator": operator, "socket": operator}[role].try(request, "{}")
				equal(status == 403, role == "socket")
				response := o.Responses.Default()
				if status == 200 {
					response, answered = o.Responses.Status(200), answered+1
				}
				if content := response.Value.Content["application/json"]; content != nil {
					if err := content.Schema.Value.VisitJSON(parsed[any](text)); err != nil {
						t.Errorf("%s: %v", request, err)
					}
				}
			}
		}
		equal(answered > 35, true)
	})
}

func TestLoginsEndAndGuessingIsStopped(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		login := func(v *visitor, want int, name, password string) *visitor {
			v.gets(want, "POST /v1/session", string(must(json.Marshal(admin.Login{Name: name, Password: password}))))
			return v
		}
		login(newVisitor(b.web()), 401, "admin", "") // there is no account until one is made
		contains(b.exits(1, "account add x --role operator"), "give one of 10 to 256 characters")
		b.addAccount("王", "operator")
		first, second, program := login(newVisitor(b.web()), 200, "王", password), login(newVisitor(b.web()), 200, "王", password), b.withToken("p", "operator")
		first.gets(200, "POST /v1/groups", `{"gdn":"32820900"}`)
		file := base64.StdEncoding.EncodeToString([]byte("号码;群组;备注\n32820200;32820900;x\n1.38E+10;;\n"))
		contains(first.gets(200, "POST /v1/users/import/file", `{"file":"`+file+`"}`), `"row":3,"column":"mdn"`, `"heading":"号码"`, `"stored":false,"ignored":["备注"]`)
		contains(b.cli("audit list --action group_add"), "王@127.0.0.1")
		first.headers.Set("Origin", "http://elsewhere.example")
		contains(first.gets(403, "DELETE /v1/groups/32820900", "")+first.gets(403, "GET /v1/users", ""), "another origin")
		first.headers.Del("Origin")

		stolen := newVisitor(b.web())
		stolen.headers.Set("Cookie", first.Jar.Cookies(must(http.NewRequest(http.MethodGet, b.web(), nil)).URL)[0].String())
		stolen.gets(200, "GET /v1/session", "")
		first.gets(200, "DELETE /v1/session", "")
		stolen.gets(401, "GET /v1/session", "")
		second.gets(200, "GET /v1/session", "")
		b.cli("account set 王 --role viewer")
		second.gets(401, "GET /v1/session", "")
		program.gets(200, "GET /v1/audit", "")
		b.cli("account delete p")
		program.gets(401, "GET /v1/audit", "")

		guesser := newVisitor(b.web())
		for range 30 {
			guesser.try("POST /v1/session", `{"name":"王","password":"guess"}`)
		}
		guesser.try("POST /v1/session", `{}`)
		contains(b.alarm("authentication_failures").Source, "console")
		if status, _ := guesser.try("POST /v1/session", `{"name":"王","password":"guess"}`); status != 429 { // one is allowed each 6 s
			login(guesser, 429, "王", password)
		}
		lacks(b.cli("account list --json")+b.cli("audit export")+b.log.String(), password, "hash", "guess", program.headers.Get("Authorization")[7:])
	})
}

func TestPromtoolAcceptsTheMetricsTheRulesAndTheDashboard(t *testing.T) {
	needTool(t, "promtool")
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		calls := b.call(shared, sim.CallOptions{Talk: true}, b.terminal(0), b.terminal(1))
		b.speak(calls[0], calls[1])
		metrics := newVisitor(b.web()).gets(200, "GET /metrics", "")
		contains(metrics, "trunkgate_active 1\n", "trunkgate_registrations 2\n", "trunkgate_calls_started_total 1\n", `trunkgate_peer_up{kind="core",name="city"} 1`,
			`trunkgate_floor_grant_seconds_bucket{le="+Inf"} 1`, "trunkgate_call_setup_seconds_count 1\n", `trunkgate_dropped_total{cause="malformed",where="pdt"} 0`)
		lacks(metrics, mdn(0), shared, "trunkgate_media_forward_seconds_count 0\n")
		lint := exec.Command("promtool", "check", "metrics")
		lint.Stdin = strings.NewReader(metrics)
		equal(string(must(lint.CombinedOutput())), "")
		output("testdata", "promtool", "test", "rules", "rules_test.yaml")

		rules, dashboard := must(os.ReadFile("../../deploy/monitoring/prometheus-rules.yaml")), must(os.ReadFile("../../deploy/monitoring/grafana-dashboard.json"))
		for _, name := range regexp.MustCompile(`(trunkgate|process)_\w+`).FindAllString(string(rules)+string(dashboard), -1) {
			equal(name+" "+fmt.Sprint(regexp.MustCompile(`(?m)^`+name+`[ {]`).MatchString(metrics)), name+" true")
		}
		queries := "groups:\n- name: dashboard\n  rules:\n"
		for _, panel := range parsed[struct {
			Panels []struct{ Targets []struct{ Expr string } }
		}](string(dashboard)).Panels {
			for _, target := range panel.Targets {
				queries += fmt.Sprintf("  - {record: q%d, expr: %q}\n", len(queries), target.Expr)
			}
		}
		dir := t.TempDir()
		check(os.WriteFile(filepath.Join(dir, "queries.yaml"), []byte(queries), 0o600))
		contains(output(dir, "promtool", "check", "rules", "queries.yaml"), "SUCCESS: 31 rules")
	})
}
