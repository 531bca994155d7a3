package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/sim"
)

// withLiteralCore runs a test against an eSCC that the test itself plays.
func withLiteralCore(t *testing.T, o setup, test func(s *site, core *wire)) {
	prepare(t, setup{}, func(s *site) {
		core := s.wire(netip.AddrPort{})
		o.heartbeat, o.cores = "5m", []string{fmt.Sprintf(`{name: city, address: "%s", location_address: "%[1]s", areas: [328], %s}`, core.address, o.core)}
		s.start(o)
		core.reply(core.expect("O"), "200", "\n")
		test(s, core)
	})
}

// matches checks a whole message against a pattern in which ? stands for one
// identifier character and * for a port.
func matches(message, pattern string) {
	quoted := regexp.MustCompile(`\\\?`).ReplaceAllString(regexp.QuoteMeta(pattern), `\w`)
	quoted = regexp.MustCompile(`\\\*`).ReplaceAllString(quoted, `\d+`)
	find(message, "^("+regexp.MustCompile("\n").ReplaceAllString(quoted, "\r\n")+")$")
}

// literalRegistration plays figure 37 and returns the terminal.
func (s *site) literalRegistration(core *wire) *wire {
	s.provision(0)
	w := s.wire(s.address("epoc.listen"))
	w.register(mdn(0), registerExtension)
	first := core.expect("R")
	matches(first, "R p:1048577\ni:????????\nf:<p:1048577>;g=?????\nt:<p:1048577>;e=1\nQ:1 R\nv:gw.pdt.cn;b=?????\nH:70\n"+
		"m:<s:gw.pdt.cn;m=127.0.0.1:*>\nX:3600\nc:a/m\nl:43\n\n<attachgroup><AG>1048577</AG></attachgroup>")
	core.reply(first, "401", "W:i=8dfea84f1cec491aeec8e8345a356cb9,1F2e,a1a1a1,b2b2b2,c3c3c3c3c3,d4d4d4d4d4\n\n")
	contains(w.expect("SIP/2.0 401"), "Ptt-Extension: pttRegister;AuthType=2;Rand=8dfea84f1cec491aeec8e8345a356cb9;SEQL=1F2e;TSAuthCode=a1a1a1\r\n")
	w.register(mdn(0), "Ptt-Extension:\n    pttRegister; IMSI=1; MSAuthCode=0Fee;") // not the expected one: the core judges
	second := core.expect("R")
	contains(second, "\r\ni:"+header(first, "i")+"\r\n", "\r\nQ:2 R\r\n", "\r\nA:d=0Fee\r\n")
	core.reply(second, "200", "X:600\nC:k=e5e5e5;u=f6\n\n")
	contains(w.expect("SIP/2.0 200"), ";TSConfCode=e5e5e5;TSArc=f6\r\n", "Expires: 600\r\n")
	return w
}

func TestRegistrationOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		s.literalRegistration(core)
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/users/"+mdn(0), admin.None{}))
		bye := core.expect("R")
		matches(bye, "R p:1048577\ni:????????\nf:<p:1048577>;g=?????\nt:<p:1048577>;e=1\nQ:1 R\nv:gw.pdt.cn;b=?????\nH:70\nm:<s:gw.pdt.cn;m=127.0.0.1:*>;e=0\nl:0\n\n")
		equal(core.expect("R"), bye) // repeated until it is answered
		core.reply(bye, "200", "\n")

		core.send("O s:gw.pdt.cn\ni:/]?~\nf:<s:escc>;g=!%%+\nt:-\nQ:7 O\nv:escc;b=_-]\no:hb\n\n")
		contains(core.expect("200\r\n"), "\r\ni:/]?~\r\nf:<s:escc>;g=!%+\r\nt:<s:gw.pdt.cn>;g=", "\r\nQ:7 O\r\nv:escc;b=_-]\r\n")
	})
}

func (s *site) corelessTerminal() *sim.Terminal {
	s.addUser(coreless, editOfLocalUser())
	t := s.handset(0, func(c *sim.TerminalConfig) { c.MDN = coreless })
	must(t.Register(s.ctx))
	return t
}

const corelessAddress = "660001" // in hexadecimal

func TestACallOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		terminal, voice := s.corelessTerminal(), s.wire(netip.AddrPort{})
		core.send("I g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:-\nQ:1 I\nv:escc;b=k3\np:8\nC:f=1\nc:a/s\n\no=127.0.0.1\nm=%d 100 NVOC\na=ptime:60\na=fec\n", voice.address.Port())
		answer := core.expect("200")
		matches(answer, "200\ni:a1\nf:<p:1049200>;g=x7\nt:<g:1048577>;g=?????\nQ:1 I\nv:escc;b=k3\nm:<s:gw.pdt.cn;m=127.0.0.1:*>\nC:f=1\nc:a/s\nl:43\n\n"+
			"o=127.0.0.1\nm=* 100 NVOC\na=ptime:60\n")
		core.send("A g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:1 A\nv:escc;b=k4\n\n", header(answer, "t"))
		voice.peer = portIn(answer, `\nm=(\d+)`)
		voice.sendRaw(octets("90e40001 00000000 00000009 bede0003 28 000000 100001 100270 0000") + "frame1frame2frame3")
		voice.sendRaw(octets("90640002 00000000 00000009 bede0002 15 060000 000000 00"))
		call := must(terminal.Joined(s.ctx, shared))
		s.heard([]byte("frame1frame2frame3"), call)
		s.sees(call, radio)
		s.next(call, tbcp.Idle)

		call.Send(tbcp.Message{Type: tbcp.Request})
		for range 2 { // repeated until it is answered
			equal(voice.expect("\x90\x64")[12:], octets("bede0002 15 010800"+corelessAddress+"00"))
		}
		voice.sendRaw(octets("90640003 00000000 00000009 bede0002 15 020800" + corelessAddress + "00"))
		s.grant(call)
		must(call.Talk(s.ctx, []byte("frame4frame5")))
		check(call.LetGo(s.ctx))
		equal(voice.expect("\x90\xe4")[12:], octets("bede0003 28 000000 100001"+corelessAddress+"0000")+"frame4frame5")
		for voice.expect("\x90\x64")[12:] != octets("bede0002 15 04082f"+corelessAddress+"00") {
			continue
		}
		core.send("B g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:2 B\nv:escc;b=k5\nC:r=37\n\n", header(answer, "t"))
		equal(must(call.Ended(s.ctx)), 37)
	})
}

func TestA200ThatCrossesOurCancelIsEndedWithBye(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.rawTerminal(coreless)
		w.request("INVITE", coreless, shared, "c", 1, "Ptt-Extension: pttCall;PrioAttribute=1;CallAttribute=1;e2ee=1;pttRequest\n"+offer("127.0.0.1", w, w))
		invite := core.expect("I")
		matches(invite, "I g:1048577\ni:????????\nf:<p:6684673>;g=?????\nt:<g:1048577>\nQ:1 I\nv:gw.pdt.cn;b=?????\nH:70\n"+
			"m:<s:gw.pdt.cn;m=127.0.0.1:*>\nC:f=1;b=1;e=1\np:15\nc:a/s\nl:43\n\no=127.0.0.1\nm=* 100 NVOC\na=ptime:60\n")
		core.reply(invite, "100", "\n")
		w.request("CANCEL", coreless, shared, "c", 1, "\n")
		core.reply(core.expect("C"), "200", "\n")
		core.reply(invite, "200", "c:a/s\n\no=127.0.0.1\nm=9 100 NVOC\n")
		core.expect("A")
		bye := core.expect("B")
		contains(bye, "\r\nC:r=164\r\n", ";g=far\r\n")
		core.reply(bye, "200", "\n")
		s.awaitNoCalls()
	})
}

func TestTheProfileAndLongFormCanBeSetForACore(t *testing.T) {
	withLiteralCore(t, setup{core: `long_form: true, profile: {register_mark: "e=2", challenge_item: x, challenge_order: [ms_auth_code, rand, seql, ts_auth_code]}`}, func(s *site, core *wire) {
		s.provision(0)
		w := s.wire(s.address("epoc.listen"))
		w.register(mdn(0), registerExtension)
		request := core.expect("REGISTER p:1048577 SIP/2.0\r\n")
		contains(request, "\r\nTo: <p:1048577>;e=2\r\n", ";branch=z9hG4bK")
		core.reply(request, "401 Unauthorized", "WWW-Authenticate: x=aa,bb,cc,dd\n\n")
		contains(w.expect("SIP/2.0 401"), "Rand=bb;SEQL=cc;TSAuthCode=dd\r\n")
	})
}

func TestCoresAreChosenByArea(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		county := must(s.world.NewCore(netip.AddrPort{}))
		s.start(setup{cores: []string{
			fmt.Sprintf(`{name: city, address: "%s", areas: [328]}`, s.core.Address()),
			fmt.Sprintf(`{name: county, address: "%s", areas: [329, 330]}`, county.Address()),
		}})
		const mobile, address, group, groupAddress = "19900000001", 1114113, "32920900", 1081345
		s.addGroup(group)
		s.addUser(mobile, gateway.UserEdit{ISI: new(int64(address)), Groups: &[]string{shared, group}})
		county.Subscribe(address, key(1))
		visitor := s.handset(1, func(c *sim.TerminalConfig) { c.MDN = mobile })
		equal(must(visitor.Register(s.ctx)).NetworkProven, true)

		calls := s.call(shared, sim.CallOptions{Talk: true}, visitor, s.terminal(0))
		equal(s.speak(calls[0], calls[1], s.radios())[0].Source, address)
		s.sees(calls[1], mobile)
		s.speak(s.call(group, sim.CallOptions{Talk: true}, visitor)[0], must(county.Joined(s.ctx, groupAddress)))
		// The city's call, come back through the county.
		equal(refusal(county.Call(s.ctx, sharedAddress, sim.RadioCallInfo{Caller: radioAddress})), refused(404, 0x1C))
	})
}

func (s *site) alarms() []alarm.Alarm {
	return must(admin.Get[[]alarm.Alarm](s.ctx, s.client, "/v1/alarms"))
}

func TestALostCoreRaisesAnAlarmAndIsRetriedUntilItReturns(t *testing.T) {
	run(t, setup{heartbeat: "400ms"}, func(s *site) {
		s.provision(0)
		for range 2 {
			s.awaitLink("up")
			equal(len(s.alarms()), 0)
			s.core.Die()
			// This one is under way when the link is found dead.
			equal(must(s.handset(0).Register(s.ctx)).AuthType, 1)
			equal(s.alarms()[0].Kind+" "+s.alarms()[0].Source, "core_down city")
			time.Sleep(2 * time.Second)
			s.core.Revive()
		}
		s.awaitLink("up")
		equal(must(s.handset(0).Register(s.ctx)).AuthType, 2)
	})
}
