package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/icholy/digest"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

const withHTTPS = `https_listen: "127.0.0.1:0", location_listen: "127.0.0.1:0", `

func (s *site) browser(from string) *http.Transport {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	return &http.Transport{TLSClientConfig: s.trust(), DialContext: dialer.DialContext, DisableKeepAlives: true}
}

func (s *site) fetch(via http.RoundTripper, number, etag string) (status int, newTag, body string) {
	req := must(http.NewRequest(http.MethodGet, fmt.Sprintf("https://%s/userConfiguration/%s/userConfiguration.xml", s.address("epoc.https_listen"), number), nil))
	req.Header.Set("If-None-Match", etag)
	res, err := via.RoundTrip(req)
	check(err)
	defer func() { check(res.Body.Close()) }()
	return res.StatusCode, res.Header.Get("ETag"), string(must(io.ReadAll(res.Body)))
}

func statusOf(status int, _, _ string) int { return status }

func (s *site) nameGroup(gdn, name string) {
	must(admin.Call[admin.Group](s.ctx, s.client, "PATCH", "/v1/groups/"+gdn, gateway.GroupEdit{Name: &name}))
}

func TestATerminalFetchesItsConfigurationAndIsToldOfChanges(t *testing.T) {
	run(t, setup{epoc: withHTTPS + "status_texts: [{code: 1, text: 到达现场}]"}, func(s *site) {
		s.provision(0)
		s.nameGroup(shared, "<一组>&")
		w, own := s.rawTerminal(coreless), s.browser("127.0.0.1")
		status, etag, body := s.fetch(own, coreless, "")
		equal(status, 200)
		equal(body, `<?xml version="1.0" encoding="UTF-8"?>`+"\n<userconfiguration><MDN>50020200</MDN><UserName>值班;室</UserName>"+
			"<userPermission><groupcall>true</groupcall><gis>true</gis></userPermission><GISConfig><LocationReport>true</LocationReport>"+
			fmt.Sprintf("<reportingCycle>60</reportingCycle><ip>127.0.0.1</ip><port>%d</port></GISConfig>", s.address("epoc.location_listen").Port())+
			"<heartbeatconfig><HeartBeatLifeTime1>30</HeartBeatLifeTime1><HeartBeatLifeTime2>30</HeartBeatLifeTime2></heartbeatconfig>"+
			`<grouplist><entry index="0"><GDN>32820900</GDN><groupname>&lt;一组&gt;&amp;</groupname></entry><entry index="1"><GDN>50020900</GDN><groupname></groupname></entry></grouplist>`+
			`<userlist><entry index="0"><MDN>32820200</MDN><username>队员0</username></entry></userlist>`+
			`<StateConfig><State code="1">到达现场</State></StateConfig></userconfiguration>`)
		equal(statusOf(s.fetch(own, coreless, etag)), 304)
		equal(statusOf(s.fetch(own, mdn(0), "")), 403) // not registered
		equal(statusOf(s.fetch(own, mdn(9), "")), 403)
		equal(statusOf(s.fetch(s.browser("127.0.0.2"), coreless, "")), 403)

		for _, change := range []func(){
			func() { s.nameGroup(local, "二组") },
			func() {
				must(admin.Call[admin.User](s.ctx, s.client, "PATCH", "/v1/users/"+coreless, gateway.UserEdit{Permissions: &[]string{"groupcall"}}))
			},
		} {
			change()
			notice := w.expect("MESSAGE")
			contains(notice, "Ptt-Extension: pttInfoUpd\r\n", "application/serverURL+xml",
				fmt.Sprintf("<serverURL>https://%s/userConfiguration/50020200/userConfiguration.xml</serverURL>", s.address("epoc.https_listen")))
			w.reply(notice, "200", "\n")
			status, etag, body = s.fetch(own, coreless, etag)
			equal(status, 200)
		}
		contains(body, "二组", "<gis>false</gis>", "<LocationReport>false</LocationReport></GISConfig>")
	})
}

func TestAConfigurationCanNeedItsPassword(t *testing.T) {
	run(t, setup{epoc: withHTTPS + "https_digest: true"}, func(s *site) {
		s.terminal(0)
		s.terminal(1)
		as := func(n int, secret string) http.RoundTripper {
			return &digest.Transport{Username: mdn(n), Password: secret, Transport: s.browser("127.0.0.1")}
		}
		equal(statusOf(s.fetch(s.browser("127.0.0.1"), mdn(0), "")), 401)
		equal(statusOf(s.fetch(as(0, "guess"), mdn(0), "")), 403)
		equal(statusOf(s.fetch(as(1, password), mdn(0), "")), 403)
		equal(statusOf(s.fetch(as(0, password), mdn(0), "")), 200)
	})
}

func TestGroupChecksum(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.nameGroup(shared, "一组")
		w := s.rawTerminal(coreless)
		// By md5sum, from "32820900一组0500209001" and then the salt of table 2.
		const checksum = "ac162f9e4729ade872b15d2617cda712"
		for _, c := range [][2]string{
			{"AttachGrp=50020900", "1"},
			{"AttachGrp=50020900;GrpUpCkm=" + checksum, "0"},
			{"AttachGrp=50020900;GrpUpCkm=" + strings.ToUpper(checksum), "0"},
			{"AttachGrp=32820900;GrpUpCkm=" + checksum, "1"},
		} {
			extension, want := c[0], c[1]
			w.register(coreless, registerExtension)
			w.register(coreless, authorization(w.expect("SIP/2.0 401"), coreless, password, "auth", 1)+"\n"+registerExtension+extension)
			contains(w.expect("SIP/2.0 200"), "GrpUpdate="+want)
		}
	})
}

func TestTheWorkingGroupIsCarriedToTheCore(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		s.addGroup("32820901")
		w.request("MESSAGE", mdn(0), "", "w1", 1, "Ptt-Extension: pttWorkGrpUpd;GDN=32820901\n\n")
		contains(w.expect("SIP/2.0 403"), "Cause=32")
		s.setUser(0, gateway.UserEdit{Groups: &[]string{shared, "32820901"}})
		attach := core.expect("R p:1048577")
		equal(bodyOf(attach), "<attachgroup><AG>1048577</AG><AG>1048578</AG></attachgroup>")
		core.reply(attach, "200", "\n")

		w.request("MESSAGE", mdn(0), "", "w2", 1, "Ptt-Extension: pttWorkGrpUpd;GDN=32820901\n\n")
		w.expect("SIP/2.0 200")
		attach = core.expect("R p:1048577")
		equal(bodyOf(attach), "<attachgroup><AG>1048578</AG><AG>1048577</AG></attachgroup>")
		core.reply(attach, "401", "W:i=01,02,03,04\n\n")
		w.reply(w.expect("NOTIFY"), "200", "Ptt-Extension: pttSysAuth;MSAuthCode=04\n\n")
		contains(core.expect("R p:1048577"), "A:d=04\r\n", "<attachgroup><AG>1048578</AG>")
		equal(s.registrations()[0].WorkGroup, "32820901")
	})
}

func (s *site) registrations() []admin.Registration {
	return must(admin.Get[[]admin.Registration](s.ctx, s.client, "/v1/registrations"))
}

func TestTheGroupCallPermissionIsEnforced(t *testing.T) {
	run(t, setup{}, func(s *site) {
		barred := s.terminal(1)
		calls := s.call(shared, sim.CallOptions{}, s.terminal(0), barred)
		s.setUser(1, gateway.UserEdit{Permissions: &[]string{"gis"}})
		equal(must(calls[1].Ended(s.ctx)), 0x0E)
		equal(refusal(barred.Call(s.ctx, shared, sim.CallOptions{})), refused(403, 0x0E))
		must(barred.Heartbeat(s.ctx))
		equal(s.status().Legs, 2)
	})
}

func TestDynamicRegrouping(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w, groups := s.literalRegistration(core), ""
		for n := 1; n <= 7; n++ {
			groups += fmt.Sprintf("<G>%d</G><N>\xbb\xf0&amp;%d</N>", sharedAddress+n, n)
		}
		core.order("P", "p:1048577", "o:ga\nc:a/m", "<dgna>"+groups+"<G>6684674</G></dgna>") // the last is not this core's
		page := w.expect("MESSAGE")
		contains(page, "Ptt-Extension: pttGrpInfoUpd;UpdType=1\r\n", "application/pttGrpInfoUpd+xml", `<GrpInfoList Num="5"><currentpage>1</currentpage><totalpage>2</totalpage>`+
			"<GrpInfo><GDN>32820901</GDN><GroupName>火&amp;1</GroupName><OprMode>1</OprMode></GrpInfo>")
		w.reply(page, "200", "\n")
		page = w.expect("MESSAGE")
		contains(page, `<GrpInfoList Num="2"><currentpage>2</currentpage>`)
		w.reply(page, "200", "\n<? xml version=\"1.0\" encoding=\"UTF-8\"? >\n<RsltList Num=\"2\">\n <Rslt><GDN>32820906</GDN><Cause>1</Cause></Rslt>\n"+
			" <Rslt><GDN> 32820907 </GDN><Cause>0</Cause></Rslt>\n</RsltList>")
		contains(core.expect("200"), "<dgna><G>1048578</G><R>0</R>", "<G>1048583</G><R>32</R><G>1048584</G><R>0</R><G>6684674</G><R>28</R></dgna>")
		user := func() admin.User { return must(admin.Get[admin.User](s.ctx, s.client, "/v1/users/"+mdn(0))) }
		equal(fmt.Sprint(user().Regrouped, s.status().Groups), "[32820901 32820902 32820903 32820904 32820905 32820907] 8")

		w.request("INVITE", mdn(0), "32820907", "c", 1, callExtension+offer("127.0.0.1", w, w))
		core.reply(core.expect("I g:1048584"), "100", "\n")
		core.order("P", "p:1048577", "o:gd\nc:a/m", "<dgna><G>1048584</G></dgna>")
		page = w.expect("MESSAGE")
		contains(page, "<GDN>32820907</GDN><GroupName>火&amp;7</GroupName><OprMode>2</OprMode>")
		w.reply(page, "200", "\n")
		core.expect("200")
		w.expect("SIP/2.0 404") // the group has gone with its last member
		equal(s.status().Groups, 7)

		core.order("P", "p:1048577", "o:gd\nc:a/m", "<dgna><G>1048578</G></dgna>")
		w.reply(w.expect("MESSAGE"), "486", "\n")
		contains(core.expect("486"), "<R>39</R>")
		equal(len(user().Regrouped), 5)
	})
}
