package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/certificate"
	"trunkgate/internal/sim"
)

const coreless = "50020200" // a user of an area without a core

func editOfLocalUser() gateway.UserEdit {
	return gateway.UserEdit{Name: new("值班;室"), Password: new(password), Groups: &[]string{shared, local}}
}

func (s *site) awaitRegistrations(n int) {
	s.eventually(fmt.Sprint(n, " registrations"), func(st admin.Status) bool { return st.Registrations == n })
}

func TestRegistrationThroughTheAuCKeepsItsSecrets(t *testing.T) {
	var mu sync.Mutex
	var toTerminals strings.Builder
	observe := func(w *sim.World) {
		w.Observe = func(p sim.Packet) {
			mu.Lock()
			defer mu.Unlock()
			if p.Inbound && !p.Radio {
				toTerminals.Write(p.Data)
			}
		}
	}
	run(t, setup{world: observe}, func(s *site) {
		s.provision(0)
		equal(refusal(s.handset(0, func(c *sim.TerminalConfig) { c.Key = "wrong" }).Register(s.ctx)), refused(403, 0x06))
		equal(s.status().Registrations, 0)
		terminal := s.handset(0)
		r := must(terminal.Register(s.ctx))
		subscriber := must(s.core.Subscriber(s.ctx, isi(0), true))
		equal(fmt.Sprint(r.AuthType, r.NetworkProven, r.Extension.Get("NAME")), "2 true队员0")
		equal(r.Extension.Get("TSArc"), subscriber.Vectors[1].TSArc)
		equal(subscriber.Attachments, "<attachgroup><AG>1048577</AG></attachgroup>")
		equal(must(terminal.Heartbeat(s.ctx)), 30)

		mu.Lock()
		seen := toTerminals.String()
		mu.Unlock()
		contains(seen, subscriber.Vectors[0].Rand, subscriber.Vectors[1].TSAuthCode)
		lacks(seen, "Digest", subscriber.Vectors[0].TSConfCode)
		for _, v := range subscriber.Vectors {
			lacks(seen, v.MSAuthCode, v.Stun, v.Kill, v.Revive)
			lacks(s.log.String(), v.Rand, v.TSAuthCode, v.MSAuthCode, v.TSConfCode, v.Stun, v.Kill, v.Revive, password)
		}
		check(terminal.Deregister(s.ctx))
		must(s.core.Subscriber(s.ctx, isi(0), false))
		equal(refusal(terminal.Heartbeat(s.ctx)), refused(403, 0x1A))
	})
}

func TestAPasswordIsNoUseWhileTheCoreAnswers(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.provision(0)
		w := s.wire(s.address("epoc.listen"))
		// Deregistration is always by digest, so it yields a good nonce.
		w.register(mdn(0), "Expires: 0")
		w.register(mdn(0), authorization(w.expect("SIP/2.0 401"), mdn(0), password, "auth", 1))
		contains(w.expect("SIP/2.0 401"), "AuthType=2")
		w.register(mdn(0), registerExtension+"MSAuthCode=000000")
		w.expect("SIP/2.0 403")
		w.register(mdn(0), registerExtension+"MSAuthCode=000000") // one challenge, one guess
		contains(w.expect("SIP/2.0 401"), "AuthType=2")
		equal(s.status().Registrations, 0)
	})
}

func TestUnknownUsers(t *testing.T) {
	run(t, setup{}, func(s *site) {
		equal(refusal(s.handset(0).Register(s.ctx)), refused(404, 0x0B))
		s.addUser(mdn(0), editOfLocalUser()) // known here, but not to the core
		equal(refusal(s.handset(0).Register(s.ctx)), refused(404, 0x0B))
		s.addUser(coreless, gateway.UserEdit{}) // no core and no password
		equal(refusal(s.handset(0, func(c *sim.TerminalConfig) { c.MDN, c.Password = coreless, "" }).Register(s.ctx)), refused(403, 0x06))
	})
}

func TestACoreThatSkipsTheChallengeIsBelievedOnlyForARefresh(t *testing.T) {
	run(t, setup{}, func(s *site) {
		owner := s.terminal(0)
		s.core.Behave(sim.Behaviour{SkipChallenge: true})
		equal(refusal(s.handset(0).Register(s.ctx)), refused(403, 0x06))
		must(owner.Register(s.ctx))
		must(s.core.Subscriber(s.ctx, isi(0), true))
	})
}

func TestACoreWithoutAnAuCCanBeAllowed(t *testing.T) {
	run(t, setup{core: "allow_unauthenticated: true"}, func(s *site) {
		s.core.Behave(sim.Behaviour{SkipChallenge: true})
		equal(must(s.terminal(0).Heartbeat(s.ctx)), 30)
	})
}

func TestDigestInTheFormsOfTheStandardsExamples(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		w := s.wire(s.address("epoc.listen"))
		for _, qop := range []string{"auth", "auth-int"} {
			w.register(coreless, registerExtension)
			challenge := w.expect("SIP/2.0 401 Unauthorized\r\n")
			contains(challenge, "Ptt-Extension: pttRegister;AuthType=1\r\n", `realm="trunkgate"`, `qop="auth,auth-int"`, ";received=127.0.0.1")
			w.register(coreless, authorization(challenge, coreless, password, qop, 1)+"\nExpires: 9999\n"+registerExtension+"\nSecDev = 1")
			contains(w.expect("SIP/2.0 200 OK\r\n"), "Ptt-Extension: pttRegister;NAME=值班%3B室;GrpUpdate=1\r\n", "Expires: 3600\r\n")
		}
		w.sendRaw("OPTIONS 192.0.2.100 SIP/2.0\nFrom: <sip:" + coreless + "@192.0.2.100>;tag=x\nTo: <sip:1@192.0.2.100>;\nCSeq: 1 OPTIONS\n" +
			"Call-ID: h\nVia: SIP/2.0/UDP192.0.2.141\nptt-extension: PTTHEARTBEAT ; imsi=1\n\n")
		contains(w.expect("SIP/2.0 200"), "Ptt-Extension: pttHeartBeat;LifeTime=30\r\n")

		w.register(coreless, "Expires: 0\nPtt-Extension: pttKickOff;IMSI=1")
		challenge := w.expect("SIP/2.0 401")
		w.register(coreless, authorization(challenge, coreless, "wrong", "auth", 1)+"\nExpires: 0")
		w.expect("SIP/2.0 403")
		equal(s.status().Registrations, 1)
		w.register(coreless, authorization(challenge, coreless, password, "auth", 2)+"\nExpires: 0")
		contains(w.expect("SIP/2.0 200"), "Ptt-Extension: pttRegister")
		equal(s.status().Registrations, 0)
	})
}

func TestADigestCannotBeReplayed(t *testing.T) {
	run(t, setup{epoc: "nonce_lifetime: 3s"}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		w, thief := s.wire(s.address("epoc.listen")), s.wire(s.address("epoc.listen"))
		w.register(coreless, registerExtension)
		challenge := w.expect("SIP/2.0 401")
		answer := authorization(challenge, coreless, password, "auth", 1)
		thief.register(coreless, answer)
		thief.expect("SIP/2.0 401")
		w.register(coreless, answer)
		accepted := w.expect("SIP/2.0 200")
		w.serial-- // the same request again is a repeat, not a replay
		w.register(coreless, answer)
		equal(w.expect("SIP/2.0"), accepted)
		w.register(coreless, answer)
		contains(w.expect("SIP/2.0 401"), "stale=true")
		w.register(coreless, authorization(challenge, coreless, password, "auth", 2))
		w.expect("SIP/2.0 200")
		time.Sleep(3 * time.Second)
		w.register(coreless, authorization(challenge, coreless, password, "auth", 3))
		contains(w.expect("SIP/2.0 401"), "stale=true")
	})
}

func TestPasswordGuessingIsSlowed(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		w := s.wire(s.address("epoc.listen"))
		w.register(coreless, registerExtension)
		challenge := w.expect("SIP/2.0 401")
		for range 10 {
			w.register(coreless, authorization(challenge, coreless, "guess", "auth", 1))
			w.expect("SIP/2.0 403")
		}
		w.register(coreless, authorization(challenge, coreless, password, "auth", 1))
		contains(w.expect("SIP/2.0 503"), "Retry-After")
		s.rawTerminal("50020201") // a neighbour behind the same NAT
	})
}

func TestARegistrationExpiresUnlessRefreshed(t *testing.T) {
	run(t, setup{}, func(s *site) {
		terminal := s.terminal(0, func(c *sim.TerminalConfig) { c.Expires = 2 * time.Second })
		for range 3 {
			time.Sleep(800 * ms)
			must(terminal.Heartbeat(s.ctx))
			equal(must(terminal.Register(s.ctx)).Expires, "2")
		}
		must(s.core.Subscriber(s.ctx, isi(0), false))
		equal(refusal(terminal.Heartbeat(s.ctx)), refused(403, 0x1A))
	})
}

func TestMissedHeartbeatsEndARegistrationAndItsLegs(t *testing.T) {
	run(t, setup{epoc: "heartbeat: 1s"}, func(s *site) {
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1)}
		calls := s.call(local, sim.CallOptions{}, terminals...)
		equal(must(terminals[1].Heartbeat(s.ctx)), 1)
		equal(must(calls[1].Ended(s.ctx)), 0x19)
		must(s.core.Subscriber(s.ctx, isi(1), false))
		equal(s.status().Registrations, 1)
	})
}

func TestTheServerKicksOff(t *testing.T) {
	run(t, setup{}, func(s *site) {
		deleted, renumbered, replaced := s.terminal(0), s.terminal(1), s.terminal(2)
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/users/"+mdn(0), admin.None{}))
		equal(must(deleted.Next(s.ctx, "pttKickOff")).Get("Cause"), "11")
		s.setUser(1, gateway.UserEdit{ISI: new(int64(isi(50)))})
		equal(must(renumbered.Next(s.ctx, "pttKickOff")).Get("Cause"), "26")
		must(s.core.Subscriber(s.ctx, isi(0), false))
		must(s.core.Subscriber(s.ctx, isi(1), false))
		must(s.handset(2, func(c *sim.TerminalConfig) { c.Device = "another" }).Register(s.ctx))
		equal(must(replaced.Next(s.ctx, "pttKickOff")).Get("Cause"), "25")
		equal(refusal(replaced.Heartbeat(s.ctx)), refused(403, 0x1A))
		must(s.core.Subscriber(s.ctx, isi(2), true))
	})
}

func (s *site) trust() *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(s.config.DataDir, certificate.File))))
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}
}

func behindNAT(c *sim.TerminalConfig) { c.Private = netip.MustParseAddr("192.0.2.7") }

func TestTerminalsOnUDPTCPAndTLSTalkFromBehindNAT(t *testing.T) {
	run(t, setup{epoc: `tls_listen: "127.0.0.1:0"`}, func(s *site) {
		terminals := []*sim.Terminal{
			s.terminal(0, behindNAT, func(c *sim.TerminalConfig) { c.Transport = "TCP" }),
			s.terminal(1, behindNAT, func(c *sim.TerminalConfig) {
				c.Transport, c.Server, c.TLS = "TLS", s.address("epoc.tls_listen"), s.trust()
			}),
			s.terminal(2, behindNAT),
		}
		calls := s.call(shared, sim.CallOptions{Talk: true}, terminals...)
		s.speak(calls[0], calls[1], calls[2], s.radios())
		s.speak(s.grant(calls[1]), calls[0], calls[2], s.radios())
		check(calls[0].Release(s.ctx))
		must(calls[1].Ended(s.ctx))
		must(calls[2].Ended(s.ctx))
		terminals[0].SwitchOff()
		must(s.core.Subscriber(s.ctx, isi(0), false))
		s.awaitRegistrations(2)
	})
}
