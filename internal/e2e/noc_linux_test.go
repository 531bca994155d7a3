package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"trunkgate/internal/account"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
)

func TestAPairHasOneListOfAlarmsAnAgentOnEachMemberAndOneLogin(t *testing.T) {
	needTool(t, "snmptrapd")
	runRack(t, rackSetup{unstarted: true}, func(r *rack) {
		dir := t.TempDir()
		issue(dir)
		noc := manager{dir: mibs(t, shippedMIB())}
		traps := noc.receive(t, "198.18.0.1:162", "authCommunity log example-community")
		for _, m := range r.members {
			r.more = `snmp: {listen: "0.0.0.0:161", community: example-community, traps: [{address: "198.18.0.1:162", community: example-community}]}` + "\n" +
				fmt.Sprintf(`admin: {listen: "198.18.0.10:8470", certificate: %s/cert.pem, key: %[1]s/key.pem}`+"\n", dir)
			if m.name == "w" {
				agent, _, _ := strings.Cut(r.more, "admin:")
				r.more = agent + `admin: {listen: "198.18.0.13:8470"}` + "\n"
			}
			r.configure(m, r.virtual(), true)
			check(os.WriteFile(m.configPath, []byte(strings.Replace(string(must(os.ReadFile(m.configPath))), "cores:", "heartbeat: 300ms, cores:", 1)), 0o600))
			m.launch()
		}
		first, second := r.settle()
		ask := func(host int, names string) string {
			return manager{noc.dir, fmt.Sprint("198.18.0.", host)}.run("snmpwalk", asV2c, names)
		}
		contains(ask(10, "tgMemberTable"), `tgMemberRole."`+first.name+`" = INTEGER: active(1)`, `tgMemberRole."w" = INTEGER: witness(3)`, `tgMemberLag."w" = Gauge32`, `tgMemberAddress."w" = STRING: 198.19.0.13:7000`)
		equal(len(slices.Compact([]string{first.status().EngineID, second.status().EngineID, r.members[2].status().EngineID})), 3)

		must(admin.Call[account.Edited](r.ctx, second.client, "POST", "/v1/accounts", admin.NewAccount{Name: "王", Edit: account.Edit{Role: account.Operator, Password: password}}))
		web := newVisitor("https://198.18.0.10:8470")
		web.Transport = &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
		web.gets(200, "POST /v1/session", `{"name":"王","password":"`+password+`"}`)
		web.gets(200, "GET /metrics", "")
		stranger := *web
		stranger.Jar = nil
		stranger.gets(401, "GET /metrics", "")
		plain := newVisitor("http://198.18.0.13:8470")
		plain.gets(200, "GET /healthz", "")
		contains(plain.gets(403, "POST /v1/session", `{}`)+plain.gets(403, "GET /", "")+plain.gets(403, "GET /metrics", ""), "needs TLS")

		r.core.Die()
		down := r.alarm("core_down")
		web.gets(200, fmt.Sprintf("POST /v1/alarms/%d/acknowledge", down.ID), "")
		for host := 11; host <= 13; host++ {
			r.until("each member to show it", func() bool { return strings.Contains(ask(host, "tgAlarmAcknowledgedBy"), "王@198.18.0.1") })
		}
		first.kill()
		r.awaitActive(second)
		contains(r.alarm("takeover").Text, second.name+" has taken over from "+first.name+", which does not answer")
		equal(r.alarm("standby_lost").Source, first.name)
		standing := parsed[[]alarm.Alarm](web.gets(200, "GET /v1/alarms", "")) // with the other box's session
		equal(fmt.Sprint(standing[0].ID, standing[0].AcknowledgedBy), fmt.Sprint(down.ID, "王@198.18.0.1"))
		r.awaitLink("down")
		time.Sleep(300 * ms)
		r.core.Revive()
		r.awaitText(traps, fmt.Sprintf("tgName.0 = %s\ttgAlarmKind.%d = core_down", second.name, down.ID))
		equal(strings.Count(traps.String(), " = core_down"), 3)
		r.until("the history", func() bool { return strings.Count(second.cli("alarm history --kind core_down"), "\n") == 4 })

		second.kill()
		r.until("the witness to speak up", func() bool { return strings.Contains(traps.String(), "= no_active_box") })
	})
}
