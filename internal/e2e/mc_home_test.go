package e2e

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

func queueing(c *sim.TerminalConfig) { c.Floor.Queuing = true }

func fromHome(caller, target string) sim.MCOptions {
	return sim.MCOptions{Info: mcbody.Info{Caller: caller, Target: target, Group: theirsID}, Formats: pcma, Focus: true}
}

func TestAPeerDecidesTheFloorOfItsOwnGroup(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		handsets := []*sim.Terminal{s.terminalInTheirs(0), s.terminalInTheirs(1, queueing)}
		published := must(s.lowalt.Next(s.ctx, sip.PUBLISH, "mcpttURI>"+ourID(mdn(1))))
		doc := must(published.Body.Presence())
		equal(fmt.Sprint(doc.Entity, doc.Tuples[0].ID, len(doc.Tuples[0].Affiliations), " ", headerOf(published, "Expires")), theirsID+ourID(mdn(1))+"1 4294967295")

		s.lowalt.Behave(sim.MCBehaviour{Grant: true, Refuse: func(r sim.MCRequest) (int, sipstack.Content) {
			if r.Info.Kind == mcbody.Prearranged {
				return 404, sipstack.With("Warning", `399 mc "118 the group identity indicated in the request is a chat group"`)
			}
			return 0, sipstack.Content{}
		}})
		calls, home := s.call(theirs, sim.CallOptions{Talk: true}, handsets...), must(s.lowalt.Invited(s.ctx, theirsID))
		equal(home.Invitation.Info, mcbody.Info{Service: mcbody.Voice, Kind: "chat", Target: theirsID, Caller: ourID(mdn(0))})
		lacks(headerOf(home.Invitation, "Contact"), "isfocus")

		verdict := make(chan tbcp.Message)
		go func() { m, _ := calls[1].Press(s.ctx, tbcp.NoPriority); verdict <- m }()
		asked := s.told(home, mcpt.Request)
		equal(asked.Text(mcpt.UserID), ourID(mdn(1)))
		home.Send(mcpt.Message{Type: mcpt.QueuePositionInfo}.WithOctets(mcpt.QueueInfo, 3, 8).WithTrack(asked.Track()))
		equal((<-verdict).Position, 3)
		s.sayALaw(calls[0], home, calls[1])
		equal(len(s.told(home, mcpt.Release).Track().References), 0)
		home.Send(mcpt.Message{Type: mcpt.Granted, WantsAck: true}.WithTrack(asked.Track()))
		equal(s.told(home, mcpt.Ack).Acknowledges(mcpt.Granted), true)
		s.next(calls[1], tbcp.Granted)

		home.Send(mcpt.Message{Type: mcpt.Revoke}.WithNumber(mcpt.RejectCause, 4).WithTrack(asked.Track()))
		home.Send(mcpt.Message{Type: mcpt.Taken}.WithText(mcpt.Talker, s.lowalt.User("chief")))
		equal(s.next(calls[1], tbcp.Revoke).RevokeReason, tbcp.RevokePreEmpted)
		equal(s.sees(calls[0], theirs).Name, "chief")
		words := s.aLaw(60 * ms)
		check(home.Talk(s.ctx, words))
		s.heard(words, calls[0], calls[1])
		home.Send(mcpt.Message{Type: mcpt.Idle})

		equal(s.press(calls[0]).DenyReason, tbcp.DenyServerError) // the home says nothing
		equal(s.status().Counters["mcx_floor_timeouts"], 1)
		check(handsets[1].Deregister(s.ctx))
		for headerOf(must(s.lowalt.Next(s.ctx, sip.PUBLISH, "mcpttURI>"+ourID(mdn(1)))), "Expires") != "0" {
			t.Log("an earlier one")
		}
		home.HangUp()
		must(calls[0].Ended(s.ctx))
	})
}

func TestAHomesInvitationsForManyUsersMakeOneLeg(t *testing.T) {
	runMC(t, setup{mcx: "heartbeat: 300ms"}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		handsets, chief := []*sim.Terminal{s.terminalInTheirs(0), s.terminalInTheirs(1)}, s.lowalt.User("chief")
		home, echo := must(s.lowalt.Call(s.ctx, fromHome(chief, ourID(mdn(0))))), must(s.lowalt.Call(s.ctx, fromHome(chief, ourID(mdn(1)))))
		contains(string(echo.Answer.Body()), "a=inactive", "m=application 0 ")
		a, b := must(handsets[0].Joined(s.ctx, theirs)), must(handsets[1].Joined(s.ctx, theirs))
		words := s.aLaw(200 * ms)
		check(home.Talk(s.ctx, words)) // its Taken is lost
		s.heard(words, a, b)
		home.Send(mcpt.Message{Type: mcpt.Idle})

		b = must(handsets[1].Call(s.ctx, theirs, sim.CallOptions{Emergency: true}))
		upgrade := must(home.Reinvited(s.ctx)).Info
		equal(upgrade.Caller+" "+string(upgrade.Emergency), ourID(mdn(1))+" true")

		s.lowalt.SetDead(true)
		s.alarm("peer_down")
		s.sayALaw(s.grant(b), a)
		s.lowalt.SetDead(false)
		equal(must(s.lowalt.Invited(s.ctx, theirsID)).Invitation.Info.Emergency, mcbody.True)
	})
}

// The low-altitude standard's 11.3.3.1, with the group's home on either side.
func TestAnMCGroupIsBoundToAPDTGroup(t *testing.T) {
	const address = sharedAddress + 1
	t.Run("home at the core", func(t *testing.T) {
		runMCBinary(t, setup{lowalt: "fallback: " + mdn(20)}, func(b *box, s *mcSite) {
			b.cli("group add --gdn " + theirsWithRadios + " --mc-id " + theirsID)
			b.cli("user add --mdn " + mdn(20))
			radios := must(s.core.Call(s.ctx, address, sim.RadioCallInfo{Caller: radioAddress, Priority: 8, Codec: media.PCMA, CallInfo: profile.CallInfo{Floor: true}}))
			whole := must(s.lowalt.Invited(s.ctx, theirsID))
			equal(whole.Invitation.Info.Group, ourID(theirsWithRadios))
			words := s.aLaw(120 * ms)
			must(radios.Talk(s.ctx, radioAddress, words))
			s.heard(words, whole)
			radios.LetGo()
			whole.Send(mcpt.Message{Type: mcpt.Request}.WithText(mcpt.UserID, s.lowalt.User("pilot")))
			s.told(whole, mcpt.Granted)
			s.say(whole, s.aLaw(120*ms), radios)
			check(radios.Holder(s.ctx, 0))
			equal(refusal(s.lowalt.Call(s.ctx, fromHome(s.lowalt.User("pilot"), ourID(mdn(0))))), refused(482, 100))
			s.alarm("group_home_conflict")
		})
	})
	t.Run("home at the MC system", func(t *testing.T) {
		runMCBinary(t, setup{lowalt: "fallback: " + mdn(20)}, func(b *box, s *mcSite) {
			contains(b.exits(1, "group add --gdn "+theirsWithRadios+" --home lowalt --mc-id sip:fire@rail.example"), "domains of lowalt")
			b.cli("group add --gdn " + theirsWithRadios + " --home lowalt --mc-id " + theirsID)
			b.cli("user add --mdn " + mdn(20))
			must(s.lowalt.Next(s.ctx, sip.PUBLISH, ourID(theirsWithRadios)))
			pilot := s.lowalt.User("pilot")
			home, radios := must(s.lowalt.Call(s.ctx, fromHome(pilot, ourID(theirsWithRadios)))), must(s.core.Joined(s.ctx, address))
			home.Send(mcpt.Message{Type: mcpt.Taken}.WithText(mcpt.Talker, pilot))
			check(radios.Holder(s.ctx, isi(20)))
			words := s.aLaw(120 * ms)
			check(home.Talk(s.ctx, words))
			equal(s.heard(words, radios)[0].Source, isi(20))
			home.Send(mcpt.Message{Type: mcpt.Idle})
			check(radios.Holder(s.ctx, 0))

			equal(radios.Press(radioAddress, 8), true)
			asked := s.told(home, mcpt.Request)
			equal(asked.Text(mcpt.UserID), ourID(radio))
			words = s.aLaw(120 * ms)
			must(radios.Talk(s.ctx, radioAddress, words)) // held until the home has spoken
			home.Send(mcpt.Message{Type: mcpt.Granted}.WithTrack(asked.Track()))
			s.heard(words, home)
			radios.LetGo()
			s.told(home, mcpt.Release)
			home.HangUp()
			must(radios.Ended(s.ctx))
			s.awaitNoCalls()

			radios = must(s.core.Call(s.ctx, address, sim.RadioCallInfo{Caller: radioAddress, Priority: 8, Codec: media.PCMA, CallInfo: profile.CallInfo{Floor: true}}))
			home = must(s.lowalt.Invited(s.ctx, theirsID))
			equal(home.Invitation.Info.Caller, ourID(theirsWithRadios))
			home.Send(mcpt.Message{Type: mcpt.Granted}.WithTrack(s.told(home, mcpt.Request).Track()))
			words = s.aLaw(120 * ms)
			must(radios.Talk(s.ctx, radioAddress, words))
			s.heard(words, home)
		})
	})
}

// linked starts two gateways, each the other's peer, on addresses of their own.
func linked(t *testing.T, n int, section func(self, other string) string, test func(north, south *site)) {
	hosts := map[string]string{"north": fmt.Sprintf("127.77.%d.1", n), "south": fmt.Sprintf("127.77.%d.2", n)}
	start := func(s *site, self, other string) {
		s.start(setup{top: fmt.Sprintf("transcoding: {worker: %q}\nmcx: {listen: \"%s:5090\", media_address: %[2]s, domain: %s.example, heartbeat: 500ms, %s}\n",
			worker(), hosts[self], self, fmt.Sprintf(section(self, other), other, hosts[other], hosts[self]))})
	}
	prepare(t, setup{}, func(north *site) {
		start(north, "north", "south")
		prepare(t, setup{serial: true}, func(south *site) {
			start(south, "south", "north")
			test(north, south)
		})
	})
}

func plainLink(transport string) func(_, _ string) string {
	return func(_, _ string) string {
		return `files_listen: "%[3]s:0", peers: [{name: %[1]s, address: "%[2]s:5090", domains: [%[1]s.example], fallback: ` + mdn(20) + ", transport: " + transport + "}]"
	}
}

func shareAGroup(north, south *site) {
	north.addUser(mdn(20), gateway.UserEdit{Groups: &[]string{shared}})
	south.addTheirs("north", "sip:"+shared+"@north.example")
	here, there := north.terminal(0, withPCMA), []*sim.Terminal{south.terminalInTheirs(1), south.terminalInTheirs(2)}
	north.eventually("both affiliations", func(st admin.Status) bool { return st.Peers[0].Affiliations == 2 && st.Peers[0].Link == "up" })
	south.eventually("the link", func(st admin.Status) bool { return st.Peers[0].Link == "up" })

	calls, radios := south.call(theirs, sim.CallOptions{Talk: true}, there...), north.radios()
	calls = append(calls, must(here.Joined(north.ctx, shared)))
	equal(north.sees(calls[2], mdn(20)).Name, mdn(1))
	equal(south.press(calls[1]).Type, tbcp.Deny)
	south.sayALaw(calls[0], calls[1], calls[2], radios)
	check(radios.Holder(north.ctx, 0))
	south.sayALaw(south.grant(calls[1]), calls[0], calls[2], radios)
	check(radios.Holder(north.ctx, 0))
	south.sayALaw(south.grant(calls[2]), calls[0], calls[1], radios)
	south.silent(calls[2])

	check(there[0].Write(south.ctx, theirs, "北门"))
	for _, reader := range []*sim.Terminal{here, there[1]} {
		equal(must(reader.Read(south.ctx)).Text, "北门")
		never(south, reader.Read)
	}
	never(south, there[0].Read)
	check(here.Write(north.ctx, shared, "南门"))
	for _, reader := range there {
		equal(must(reader.Read(south.ctx)).Text, "南门")
		never(south, reader.Read)
	}
	radios.Release(0)
	north.awaitNoCalls()
	south.awaitNoCalls()

	caller := north.call(shared, sim.CallOptions{Talk: true}, here)[0]
	north.sayALaw(caller, must(there[0].Joined(south.ctx, theirs)), must(there[1].Joined(south.ctx, theirs)))
}

func TestTwoGatewaysShareAGroupWithoutALoop(t *testing.T) {
	for i, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) { linked(t, i, plainLink(transport), shareAGroup) })
	}
}

func TestTwoGatewaysThatEachTakeTheOtherForHomeDoNotLoop(t *testing.T) {
	linked(t, 2, plainLink("udp"), func(north, south *site) {
		north.addTheirs("south", "sip:"+theirs+"@south.example")
		south.addTheirs("north", "sip:"+theirs+"@north.example")
		bystander := south.terminalInTheirs(2)
		calls := north.call(theirs, sim.CallOptions{Talk: true}, north.terminalInTheirs(0), north.terminalInTheirs(1))
		north.sayALaw(calls[0], calls[1])
		south.alarm("group_home_conflict")
		never(south, func(ctx context.Context) (*sim.Call, error) { return bystander.Joined(ctx, theirs) })
	})
}

// writeCertificate writes one for an address, with its key, to a file of that name.
func writeCertificate(dir, name string) []byte {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.ParseIP(name)}, NotAfter: time.Now().Add(time.Hour)}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
	check(os.WriteFile(filepath.Join(dir, name), append(key, certificate...), 0o600))
	return certificate
}

func TestPeersOverMutualTLS(t *testing.T) {
	dir := t.TempDir()
	var authorities []byte
	for _, name := range []string{"127.77.3.1", "127.77.3.2", "127.77.4.1", "127.77.4.2"} {
		authorities = append(authorities, writeCertificate(dir, name)...)
	}
	check(os.WriteFile(filepath.Join(dir, "ca"), authorities, 0o600))
	link := func(certificate string) string {
		return `tls_listen: "%[3]s:5091", ca: ` + dir + `/ca, certificate: ` + dir + "/" + certificate + `, key: ` + dir + "/" + certificate +
			`, peers: [{name: %[1]s, address: "%[2]s:5091", domains: [%[1]s.example], transport: tls, fallback: ` + mdn(20) + "}]"
	}
	t.Run("trusted", func(t *testing.T) { linked(t, 3, func(_, _ string) string { return link("%[3]s") }, shareAGroup) })
	t.Run("with another peer's certificate", func(t *testing.T) {
		linked(t, 4, func(self, _ string) string {
			return link(map[string]string{"north": "%[3]s", "south": "127.77.3.2"}[self])
		}, func(north, south *site) {
			north.alarm("peer_down") // it will not take south as a server
			south.alarm("peer_down") // nor as a client
		})
	})
}
