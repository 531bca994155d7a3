package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/journal"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/record"
	"trunkgate/internal/sheet"
	"trunkgate/internal/sim"
	"trunkgate/mcx/mcpt"
)

func parsed[T any](text string) (value T) {
	check(json.Unmarshal([]byte(text), &value))
	return value
}

// records waits until a query finds that many, and returns them oldest first.
func (s *site) records(query string, n int) (found []record.Record) {
	s.eventually(fmt.Sprint(n, " records of ", query), func(admin.Status) bool {
		found = must(admin.Get[journal.Page[record.Record]](s.ctx, s.client, "/v1/records?"+query)).Entries
		return len(found) == n
	})
	slices.Reverse(found)
	return found
}

func told(records []record.Record) (text string) {
	for _, r := range records {
		text += strings.Join(strings.Fields(fmt.Sprintln(r.Type, r.From, r.To, r.Group, r.Connected, r.Cause, r.Side, r.Text)), " ") + "\n"
	}
	return text
}

func TestEachCallAndMessageLeavesARecordThatSaysWhy(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		caller, other, busy := b.terminal(0), b.terminal(1), b.terminal(2)
		busy.AnswerWith(486, 0)
		calls, radios := b.call(shared, sim.CallOptions{Talk: true}, caller, other), b.radios()
		b.speak(calls[0], calls[1], radios)
		b.speak(b.grant(calls[1]), calls[0], radios)
		b.speak(b.grant(calls[0]), calls[1], radios)
		b.cli("call release " + shared)
		equal(refusal(caller.Call(b.ctx, "32820999", sim.CallOptions{})).Status, 404)
		b.core.Behave(sim.Behaviour{RefuseCalls: 403})
		equal(refusal(other.Call(b.ctx, shared, sim.CallOptions{})).Status, 403)
		check(caller.Write(b.ctx, mdn(1), "=撤离"))
		b.provision(3)
		b.cli("user set --state stunned " + mdn(3))
		equal(failed(caller.Write(b.ctx, mdn(3), "在吗")).Status, 403)
		equal(failed(caller.Write(b.ctx, "777", "错号")).Status, 404)
		all := b.records("", 6)
		equal(told(all), `group 32820200 32820900 true forced_release operator
group 32820200 32820999 false unknown_group gateway
group 32820201 32820900 false not_permitted home
message 32820200 32820201 true delivered terminal =撤离
message 32820200 32820203 false barred gateway 在吗
message 32820200 777 false unknown_called_party gateway
`)
		// 21 packets of 20 ms came in. Each terminal was sent the other's, and the core all in packets of 60 ms.
		contains(b.cli("record show", fmt.Sprint(all[0].ID)), "21 in, 30 out", "talker 32820200  2 bursts", "talker 32820201  1 bursts", "leg 32820202     failed after", "busy (terminal)", "14 packets in, 7 out", "0 of 14 lost (0%), jitter ")
		contains(b.cli("record export --legs"), ",inbound_loss_percent,", ",32820200,,yes,", ",14,7,0,0,")

		_ = b.signal(syscall.SIGKILL)
		b.serve()
		for filter, want := range map[string][]record.Record{
			"--user 32820202": all[:1], "--user ３２８２０２０１ --type group": {all[0], all[2]}, "--group 32820999": all[1:2], "--cause barred --since 1h": all[4:5],
			"--until 1h": nil, "--limit 2": all[4:],
		} {
			equal(told(parsed[[]record.Record](b.cli("record list --json "+filter))), told(want))
		}
		contains(b.exits(1, "record list --cause bussy"), `cause "bussy": must be one of`, "busy")
		contains(b.exits(2, "record list --since yesterday"), "must be a time such as")
		contains(compact(b.cli("record stats --json")), `{"key":"","type":"group","records":3,"connected":1,`, `"packets_received":21,"packets_sent":30},{"key":"","type":"message","records":3,"connected":1,`)
		contains(b.cli("record export --type message"), ",'=撤离\r\n")
		equal(len(parsed[[]record.Record](b.cli("record export --json"))), 6)
		book := filepath.Join(t.TempDir(), "records.xlsx")
		b.cli("record export --group "+shared, book)
		rows := must(sheet.Read(must(os.ReadFile(book)), "", []sheet.Column{{"talkers"}, {"missed"}})).Rows
		equal(fmt.Sprint(rows[len(rows)-1].Cells), "map[missed:32820202 talkers:32820200;32820201]")
	})
}

func TestMCCallsAndDataLeaveRecordsAndTextCanBeLeftOut(t *testing.T) {
	runMC(t, setup{top: "records: {message_text: false}\n"}, func(s *mcSite) {
		drone, desk := s.viewer(s.lowalt, "drone", 10, 8, localID), s.viewer(s.rail, "desk", 11, 8, localID)
		o := filming(drone, desk, "H264")
		o.Info.Kind, o.Focus = mcbody.Private, true
		caller, callee := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, desk))
		s.show(caller, pictures(5, 10), callee)
		caller.HangUp()
		check(callee.Ended(s.ctx))
		caller, callee = must(s.lowalt.Call(s.ctx, filming(drone, localID, "H264"))), must(s.rail.Invited(s.ctx, desk))
		caller.Send(mcpt.Message{Type: mcpt.TransmissionRequest})
		ssrc := s.told(caller, mcpt.TransmissionGranted).SSRCOf(mcpt.VideoSSRC)
		s.watch(callee, drone)
		s.show(caller, pictures(ssrc, 7), callee)
		caller.HangUp()
		check(callee.Ended(s.ctx))
		must(s.lowalt.Data(s.ctx, between(drone, desk), wanting(0), text("秘密")))
		equal(refusal(s.lowalt.Call(s.ctx, calling(s.lowalt.User("stranger"), localID))).Status, 404)
		all := s.records("", 4)
		equal(told(all), `video 32820210 32820211 true normal peer
video 32820210 50020900 true released peer
message 32820210 32820211 true delivered peer
group sip:stranger@mc.example 50020900 false unknown_user gateway
`)
		equal(fmt.Sprint(all[0].Packets, all[1].Packets, all[1].Talkers[0].MCID, len(all[1].Legs)), fmt.Sprint("{10 10} {7 7}", drone, 2))
		s.records("user="+desk, 3)
	})
}

func TestTheAuditLogHasWhoWhenBeforeAndAfterButNoSecret(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.cli("group add " + shared)
		b.cli("user add 32820200 --name 张 --groups "+shared+" --password", password)
		b.cli("user set 32820200 --priority 12 --password another")
		b.cli("user set 32820200 --priority 12")
		b.cli("group delete " + shared)
		b.cli("user delete 32820200")
		var got string
		for line := range strings.Lines(b.cli("audit list --target 32820200")) {
			got += strings.Join(slices.Delete(strings.Fields(line)[2:], 1, 2), " ") + "\n"
		}
		equal(got, `BY OUTCOME CHANGE
user_add 32820200 done groups ["32820900"], isi 1048577, mdn "32820200", name "张", password "set", priority 8
user_set 32820200 done password "set" -> "changed", priority 8 -> 12
user_set 32820200 done groups ["32820900"] -> none
user_delete 32820200 done isi 1048577, mdn "32820200", name "张", password "set", priority 12
`)
		if login, _ := os.ReadFile("/proc/self/loginuid"); len(login) == 0 || string(login) == "4294967295" {
			contains(b.cli("audit list --action group_delete --by", must(user.Current()).Username), shared)
		}
		lacks(b.cli("audit export --json"), "hash", password, "another", md5Hex("32820200", "trunkgate", password))
	})
}
