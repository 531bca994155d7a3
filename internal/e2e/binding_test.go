package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"trunkgate/gateway"
	"trunkgate/internal/config"
)

func TestOnlyARegisterWithAContactAndAnIMSIMakesABinding(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		p := s.phone("127.0.0.2")
		const claim = "Ptt-Extension: pttRegister;UEID=1;Version=1\n"
		contains(p.logIn(claim, claim), "SIP/2.0 400", "IMSI")
		contact := p.contact
		p.contact = ""
		contains(p.logIn(claim, claim), "SIP/2.0 400", "Contact")
		answer := p.logIn("", "")
		contains(answer, "SIP/2.0 200")
		lacks(answer, "Contact")
		p.contact = "*"
		contains(p.logIn("Expires: 60\n", ""), "SIP/2.0 400")
		equal(s.status().Registrations, 0)

		p.contact = contact
		contains(p.logIn("", "Expires: 99999999999\n"), "SIP/2.0 200", "Expires: 3600") // a plain SIP phone
		p.contact = ""
		contains(p.logIn("", ""), "SIP/2.0 200", "Contact: "+contact+";expires=")
	})
}

func TestADeregistrationRemovesOnlyTheBindingThatItNames(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		old := s.phone("127.0.0.2").loggedIn("1")
		present := s.phone("127.0.0.3").loggedIn("2")
		contains(old.expect("PUBLISH"), "pttKickOff")
		const leave = "Expires: 0\nPtt-Extension: pttKickOff;IMSI=460\n"
		contains(old.logIn(leave, leave), "SIP/2.0 200")
		equal(s.status().Registrations, 1)

		// A phone that has learnt its public address takes back the private one.
		present.contact = "<sip:" + coreless + "@192.0.2.7>;expires=0"
		contains(present.logIn("", ""), "SIP/2.0 200")
		equal(s.status().Registrations, 1)
		present.contact += ", <sip:" + coreless + "@192.0.2.8>;expires=60"
		contains(present.logIn("", ""), "@192.0.2.8>;expires=60")

		old.contact = "*"
		contains(old.logIn("Expires: 0\n", "Expires: 0\n"), "SIP/2.0 200")
		equal(s.status().Registrations, 0)
	})
}

func TestWhatATerminalSaysOnceIsRemembered(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		p := s.phone("127.0.0.2")
		checksum := md5Hex(md5Hex(shared+"0"+local+"1") + "urqBaQevSCFpjsMjD88eSDAZNvbY")
		first := "Ptt-Extension: pttRegister;UEID=86001;Version=7;AttachGrp=" + local + ";GrpUpCkm=" + checksum + "\n"
		const bare = "Ptt-Extension: pttRegister\n"
		for _, says := range [][2]string{{first, "Ptt-Extension: pttRegister;IMSI=460\n"}, {bare, bare}} {
			contains(p.logIn(says[0], says[1]), "SIP/2.0 200", "GrpUpdate=0")
			r := s.registrations()[0]
			equal(r.Device+" "+r.Version+" "+r.WorkGroup, "86001 7 "+local)
		}
		other := s.phone("127.0.0.3")
		contains(other.logIn("Ptt-Extension: pttRegister;UEID=86002\n", "Ptt-Extension: pttRegister;IMSI=460\n"), "GrpUpdate=1")
		equal(s.registrations()[0].Version, "")
	})
}

func TestANumberIsKnownHoweverItIsWritten(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.terminal(0)
		s.addUser(coreless, editOfLocalUser())
		p := s.phone("127.0.0.2").loggedIn("1")
		p.number = "+86" + coreless + ";phone-context=pdt.cn"
		for _, uri := range []string{"sip:%332820200@x", "tel:+86-3282-0200", "sip:8632820200@x", "sip:+86" + local + "@x"} {
			contains(p.ask("MESSAGE", uri, hello), "SIP/2.0 20")
		}
		contains(p.ask("MESSAGE", "tel:+32820200", hello), "SIP/2.0 404")
		contains(p.ask("OPTIONS", "sip:x", "\n"), "SIP/2.0 200", "Contact: <sip:"+p.peer.String()+">")
	})
}

func TestATerminalThatListensOnAnotherPortGetsAnswersAndRequestsThere(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		listening, p := s.phone("127.0.0.2"), s.phone("127.0.0.2")
		p.via, p.contact = listening.via, listening.contact
		p.loggedIn("1")
		listening.expect("SIP/2.0 401")
		listening.expect("SIP/2.0 200")
		s.phone("127.0.0.3").loggedIn("2")
		contains(listening.expect("PUBLISH"), "pttKickOff")
	})
}

func TestALargeRequestMayComeOverTCPFromATerminalRegisteredOverUDP(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.terminal(0)
		s.addUser(coreless, editOfLocalUser())
		p, to := s.phone("127.0.0.2").loggedIn("1"), "sip:"+mdn(0)+"@x"
		write := func(from, headers string) string {
			return overTCP(from, p.peer, p.text("MESSAGE", to, "<"+to+">", fmt.Sprint(p.serial), 1, headers+hello))
		}
		contains(write("127.0.0.2", ""), "SIP/2.0 200")
		contains(write("127.0.0.3", ""), "SIP/2.0 403")

		// Behind NAT its address is its neighbours' too.
		p.via = "SIP/2.0/UDP 192.0.2.7"
		p.loggedIn("1")
		challenge := write("127.0.0.2", "")
		contains(challenge, "SIP/2.0 401")
		credentials := func(secret string) string {
			nonce := find(challenge, `nonce="(.*?)"`)
			response := md5Hex(md5Hex(coreless, "trunkgate", secret), nonce, md5Hex("MESSAGE", to))
			return fmt.Sprintf("Authorization: Digest username=%q, nonce=%q, uri=%q, response=%q\n", coreless, nonce, to, response)
		}
		contains(write("127.0.0.2", credentials("guess")), "SIP/2.0 403")
		contains(write("127.0.0.2", credentials(password)), "SIP/2.0 200")
	})
}

func TestATerminalThatCouldHearNoVoiceIsRefused(t *testing.T) {
	prepare(t, setup{}, func(s *site) {
		text := strings.Replace(setup{}.text(t.TempDir(), s.core), `epoc: {listen: "127.0.0.1:0"`, `epoc: {listen: "[::1]:0"`, 1)
		s.config = must(config.Parse("test.yaml", text))
		s.boot()
		t.Cleanup(s.stop)
		s.addUser(coreless, gateway.UserEdit{Password: new(password)})
		p := s.phone(netip.IPv6Loopback().String())
		contains(p.logIn("", ""), "SIP/2.0 488", "Warning: 399")
	})
}
