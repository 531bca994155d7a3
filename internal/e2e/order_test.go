package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/journal"
	"trunkgate/internal/sim"
)

func (s *site) listing(path string) string {
	return fmt.Sprint(must(admin.Get[[]map[string]any](s.ctx, s.client, path)))
}

func TestAMissedKillReachesOnlyTheHandsetThatProvesItself(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		s.provision(0)
		core.order("P", "p:1048577", "o:kl\nA:t=15452dcb20", "")
		core.expect("480")
		contains(s.listing("/v1/orders"), "order:kill", "by:328100")
		lacks(s.listing("/v1/orders")+s.listing("/v1/users"), "15452dcb20")
		s.stop()
		s.boot()
		core.peer, core.backlog = s.address("pdt.listen"), nil
		core.reply(core.expect("O"), "200", "\n")

		try := func(verdict string) *wire {
			w := s.wire(s.address("epoc.listen"))
			w.register(mdn(0), registerExtension)
			core.reply(core.expect("R"), "401", "W:i=01,02,03,04\n\n")
			w.expect("SIP/2.0 401")
			w.register(mdn(0), "Ptt-Extension: pttRegister;IMSI=1;MSAuthCode=04")
			core.reply(core.expect("R"), verdict, "\n")
			w.expect("SIP/2.0 403")
			return w
		}
		stranger, handset := try("403"), try("200")
		order := handset.expect("PUBLISH")
		contains(order, "\r\nEvent: kill\r\n", "\r\nAuthorization: token=15452dcb20\r\n", "From: <sip:328100@")
		handset.reply(order, "200", "\n")
		contains(core.expect("R"), ";e=0")
		stranger.expectNo("PUBLISH")
		s.awaitAudit("kill 328100 32820200 offline; holds, and waits for the terminal\nkill 328100 32820200 on its return: done\n")
		equal(s.listing("/v1/orders"), "[]")
		entries := must(admin.Get[journal.Page[audit.Entry]](s.ctx, s.client, "/v1/audit")).Entries
		lacks(s.log.String()+fmt.Sprintf("%s", entries), "15452dcb20")
	})
}

func TestRequestsHaveTheHeadersOfTheStandardsExamples(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		server := s.address("epoc.listen").String()
		dispatcher := "\r\nContact: <sip:328100@" + server + ">\r\n"
		for _, c := range []struct {
			method, headers, body, arrives string
			want                           []string
		}{
			{"M", "c:a/z", "1", "MESSAGE", []string{dispatcher, "\r\nAllow: INVITE,"}},
			{"M", "o:gg", "", "MESSAGE", []string{dispatcher, "\r\nExpires: 1800\r\n", "\r\nContent-Type: application/xml\r\n"}},
			{"N", "o:aa\nW:i=01,02,03,04", "", "NOTIFY", []string{dispatcher}},
			{"P", "o:gd", "<dgna><G>1048577</G></dgna>", "MESSAGE", []string{"\r\nContact: <sip:" + server + ">\r\n", "\r\nAllow: "}},
			{"P", "o:st\nA:t=01", "", "PUBLISH", []string{dispatcher, "\r\nExpires: 3600\r\n"}},
		} {
			core.order(c.method, "p:1048577", c.headers, c.body)
			request := w.expect(c.arrives)
			contains(request, c.want...)
			w.reply(request, "200", "Ptt-Extension: pttSysAuth;MSAuthCode=04\n\n")
			core.expect("200")
		}
		contains(s.listing("/v1/users"), "groups:["+local+"]") // The removal took a provisioned group away.
	})
}

func TestAnOperatorReplacesAndRenamesGroupsOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		regroup := func(order admin.NewRegrouping, answer string, want ...string) string {
			outcome := make(chan string, 1)
			go func() {
				outcome <- fmt.Sprint(admin.Call[admin.Regrouped](s.ctx, s.client, "POST", "/v1/users/"+mdn(0)+"/regroup", order))
			}()
			if answer != "" {
				page := w.expect("MESSAGE")
				contains(page, want...)
				w.reply(page, answer, "\n")
			}
			return <-outcome
		}
		replace := admin.NewRegrouping{Replace: true, Groups: []admin.GroupChange{{GDN: "32820955", Name: "搜救"}, {GDN: local}}}
		contains(regroup(replace, "200", "Ptt-Extension: pttGrpInfoUpd;UpdType=0\r\n",
			`<GrpInfoList Num="2"><currentpage>1</currentpage><totalpage>1</totalpage>`+
				"<GrpInfo><GDN>32820955</GDN><GroupName>搜救</GroupName><OprMode>1</OprMode></GrpInfo>"), "32820200 true")
		attach := core.expect("R p:1048577")
		equal(bodyOf(attach), "<attachgroup><AG>1048632</AG></attachgroup>")
		core.reply(attach, "200", "\n")

		rename := admin.NewRegrouping{Groups: []admin.GroupChange{{GDN: "32820955", Action: "rename", Name: "<西>"}}}
		contains(regroup(rename, "403"), "rename 32820955 failed with cause not_permitted")
		lacks(s.listing("/v1/groups"), "<西>")
		regroup(rename, "200", "UpdType=1\r\n", "<GroupName>&lt;西&gt;</GroupName><OprMode>3</OprMode>")
		contains(s.listing("/v1/groups"), "name:<西>")

		for want, groups := range map[string][]admin.GroupChange{
			"1 to 256": nil, "no such group": {{GDN: "32820956"}}, "given twice": {{GDN: local}, {GDN: local}},
			"not one of the groups": {{GDN: shared, Action: "remove"}}, "must be add": {{GDN: local, Action: "drop"}},
		} {
			contains(regroup(admin.NewRegrouping{Groups: groups}, ""), want)
		}
	})
}

func TestResynchronisingOneUserLeavesTheOthersAlone(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		s.literalRegistration(core)
		s.provision(1)
		for uri, answer := range map[string]string{"p:1048578": "480", "p:1048590": "404", "g:1048577": "501"} {
			core.order("N", uri, "o:rs", "")
			core.expect(answer)
		}
		core.expectNo("R")
		core.order("N", "p:1048577", "o:rs", "")
		core.expect("200")
		core.expect("R p:1048577")
	})
}

func TestRadiosPositionsOnTheWire(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		core := s.wire(netip.AddrPort{})
		s.start(setup{
			heartbeat: `5m, location_listen: "127.0.0.1:0"`,
			cores:     []string{fmt.Sprintf(`{name: city, address: "%s", location_address: "%[1]s", areas: [328]}`, core.address)},
		})
		core.reply(core.expect("O"), "200", "\n")
		s.literalRegistration(core)
		s.provision(1)
		server := s.wire(s.address("pdt.location_listen"))
		push := func(number string) string { return strings.Replace(octets(pushHeader+fixBody), mdn(0), number, 1) }

		elsewhere := must(net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}, net.UDPAddrFromAddrPort(server.peer)))
		must(elsewhere.Write([]byte(push("32820824"))))
		check(elsewhere.Close())
		server.sendRaw(push(radio)[:60])
		server.sendRaw(push(radio) + push(mdn(1)) + push(shared) + push(mdn(0))) // The last is registered here.
		s.eventually("four drops", func(st admin.Status) bool { return st.Counters["pdt_dropped_location"] == 4 })
		var shown []string
		for _, l := range must(admin.Get[[]admin.Location](s.ctx, s.client, "/v1/positions")) {
			shown = append(shown, fmt.Sprint(l.MDN, " ", l.Radio, l.Longitude, l.Latitude))
		}
		equal(fmt.Sprint(shown), "[32820201 false 119.123133 34.232443 32820823 true 119.123133 34.232443]")

		pulled := make(chan admin.Location, 1)
		go func() {
			l, _ := admin.Call[admin.Location](s.ctx, s.client, "POST", "/v1/users/"+radio+"/position", admin.None{})
			pulled <- l
		}()
		pull := core.expect("M p:1049200")
		contains(pull, "\r\no:gg\r\n", "f:<p:1081057>")
		server.sendRaw(push(radio))
		core.reply(pull, "200", "\n")
		equal((<-pulled).Fresh, true)
		core.expectNo("\xaa") // Nothing is pushed back.
	})
}

func TestAnOperatorsOrdersByCommand(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		first, second, third := b.terminal(0), b.terminal(1), b.terminal(2)
		calls := b.call(local, sim.CallOptions{}, first, second, third)
		id := calls[0].Extension().Get("OnlineCallID")
		b.cli("call eject --mdn", mdn(2), id)
		equal(must(calls[2].Ended(b.ctx)), 0x25)
		contains(b.exits(1, "call eject --mdn", mdn(2), id), "has no leg")

		if len(id) >= 3 { // A group's number has at least three digits.
			b.cli("group add --gsi 1048999 --home local --gdn", id)
			b.cli("user regroup --add", id, mdn(2))
			other := b.call(id, sim.CallOptions{}, third)
			contains(b.exits(1, "call release", id), "give id:"+id+" or group:"+id)
			b.cli("call release", "group:"+id)
			equal(must(other[0].Ended(b.ctx)), 0x25)
		}
		contains(b.cli("call show", "id:"+id), local)

		b.provision(3)
		third.AnswerWith(486, 0)
		contains(b.cli("message send --text 集合 --to", shared), "of its 4 users, 3 were sent it here")
		contains(b.exits(1, "user regroup --remove", local, mdn(3)), "offline", "order list")
		contains(b.cli("order list"), mdn(3), "remove "+local)
		b.cli("order cancel", mdn(3))
		equal(compact(b.cli("order list --json")), "[]")
		b.exits(2, "user regroup --replace", local, "--add", shared, mdn(0))
		contains(b.cli("position list"), "LONGITUDE")
		contains(b.cli("audit list"), "eject", "regroup", "cancel_orders")
	})
}
