package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/journal"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
)

func TestSystemAuthenticationOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		for _, c := range [][4]string{
			{"200 OK", "pttSysAuth;MSAuthCode=0Fee", "200", "A:d=0Fee\r\n"},
			{"432 Sequence Number Out of Sync", "pttSysAuth;Cause=6", "432", "C:r=6"},
			{"403 Authentication Failed", "pttSysAuth;Cause=6", "403", "C:r=6"},
			{"200 OK", "pttSysAuth", "403", "C:r=6"},
		} {
			core.order("N", "p:1048577", "o:aa\nW:i=0a0a,0b,0c0c0c,5ec2e7,70ce17", "")
			notify := w.expect("NOTIFY")
			contains(notify, "Ptt-Extension: pttSysAuth;Rand=0a0a;SEQL=0b;TSAuthCode=0c0c0c\r\n")
			lacks(notify+s.log.String(), "5ec2e7", "70ce17")
			w.reply(notify, c[0], "Ptt-Extension: "+c[1]+"\n\n")
			contains(core.expect(c[2]), c[3])
		}
	})
}

func (s *site) state(n int) string {
	return must(admin.Get[admin.User](s.ctx, s.client, "/v1/users/"+mdn(n))).State
}

// awaitAudit waits until the audit log reads so without its provisioning, an entry a line.
func (s *site) awaitAudit(want string) {
	s.eventually("the audit log to be\n"+want, func(admin.Status) bool {
		var got strings.Builder
		for _, e := range slices.Backward(must(admin.Get[journal.Page[audit.Entry]](s.ctx, s.client, "/v1/audit")).Entries) {
			if e.After == nil {
				fmt.Fprintln(&got, e.Action, e.By, e.Target, e.Outcome)
			}
		}
		return got.String() == want
	})
}

func TestStunKillAndReviveOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		core.order("P", "p:1048577", "o:st", "")
		core.expect("403") // no token
		equal(s.state(0), "active")
		for _, c := range [][4]string{
			{"st", "stun", "403", "stunned"},   // refusing does not help
			{"rv", "revive", "403", "stunned"}, // the token was wrong
			{"rv", "revive", "200", "active"},
			{"kl", "kill", "200", "killed"},
		} {
			core.order("P", "p:1048577", "o:"+c[0]+"\nA:t=15452dcb20", "")
			order := w.expect("PUBLISH")
			contains(order, "\r\nEvent: "+c[1]+"\r\n", "\r\nAuthorization: token=15452dcb20\r\n", "From: <sip:328100@")
			w.reply(order, c[2], "\n")
			core.expect(c[2])
			equal(s.state(0), c[3])
		}
		contains(core.expect("R"), ";e=0")
		w.register(mdn(0), registerExtension)
		contains(w.expect("SIP/2.0 403"), "Cause=168")
		core.order("P", "p:1048577", "o:rv\nA:t=15452dcb20", "")
		contains(core.expect("403"), "C:r=168")
		s.awaitAudit("stun 328100 32820200 not_permitted\nrevive 328100 32820200 not_permitted\nrevive 328100 32820200 done\n" +
			"kill 328100 32820200 done\nrevive 328100 32820200 barred\n")
		lacks(s.log.String()+string(must(os.ReadFile(filepath.Join(s.config.DataDir, "raft.db")))), "15452dcb20")
	})
}

func TestAStunnedTerminalThatIgnoresTheOrder(t *testing.T) {
	runBinary(t, setup{epoc: withHTTPS}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		rogue, other := b.terminal(0), b.terminal(1)
		calls := b.call(shared, sim.CallOptions{Talk: true}, rogue, other)
		check(b.core.Order(b.ctx, isi(0), "st"))
		equal(must(calls[0].Ended(b.ctx)), 0xA8)
		must(calls[0].Talk(b.ctx, b.speech(100*ms)))
		calls[0].Send(tbcp.Message{Type: tbcp.Request})
		b.speak(b.grant(calls[1]), b.radios())
		b.heard(nil, calls[0], calls[1])

		_ = b.signal(syscall.SIGKILL)
		b.serve()
		b.awaitLink("up")
		rogue = b.handset(0)
		rogue.SetPosition(position.Fix{Valid: true, Longitude: 119}, b.address("epoc.location_listen"))
		must(rogue.Register(b.ctx))
		equal(refusal(rogue.Call(b.ctx, local, sim.CallOptions{Emergency: true})), refused(403, 0xA8))
		equal(refusal(0, rogue.Write(b.ctx, radio, "?")), refused(403, 0xA8))
		equal(refusal(0, b.core.Write(b.ctx, radioAddress, "p:1048577", "secret")), refused(403, 0xA8))
		equal(len(must(b.core.Locate(b.ctx, isi(0)))), 61)
		check(b.core.Order(b.ctx, isi(0), "rv"))
		must(rogue.Call(b.ctx, local, sim.CallOptions{}))
	})
}

func TestAnOrderHoldsForATerminalThatIsOffAndOnlyFromItsOwnCore(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.provision(0)
		s.awaitLink("up")
		equal(refusal(0, s.core.Order(s.ctx, isi(0), "kl")), refused(480, 0x22))
		equal(refusal(s.handset(0).Register(s.ctx)), refused(403, 0xA8))
		s.corelessTerminal()
		s.core.Subscribe(6684673, "")
		equal(refusal(0, s.core.Order(s.ctx, 6684673, "kl")), refused(403, 0x0F))
	})
}

func TestAmbientListeningIsOffUnlessConfigured(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.terminal(0)
		equal(refusal(s.core.Listen(s.ctx, sim.Dispatcher, isi(0))), refused(501, 0x0C))
		s.awaitAudit("ambient_listening 328100 32820200 refused: unsupported_service\n")
	})
}

func TestAmbientListening(t *testing.T) {
	run(t, setup{top: "ambient_listening: {dispatchers: [328100], max_duration: 3s}"}, func(s *site) {
		terminal := s.terminal(0, behindNAT)
		equal(refusal(s.core.Listen(s.ctx, radioAddress, isi(0))), refused(403, 0x0F))
		dispatcher := must(s.core.Listen(s.ctx, sim.Dispatcher, isi(0)))
		s.awaitAudit("ambient_listening 32820823 32820200 refused: not_permitted\nambient_listening 328100 32820200 begun\n")
		call, words := must(terminal.Joined(s.ctx, "328100")), s.speech(180*ms)
		contains(call.Extension().String(), "CallType=15;", "CallerMDN=328100")
		equal(call.Server().Direction == pocsdp.RecvOnly && !call.Server().Control.IsValid(), true)
		must(dispatcher.Talk(s.ctx, sim.Dispatcher, s.speech(120*ms)))
		must(call.Talk(s.ctx, words))
		equal(string(s.heard(words, dispatcher)[0].GetExtension(2)), octets("030000 107ee1 100001"))
		s.heard(nil, call)
		equal(must(call.Ended(s.ctx)), 0x09)
		must(dispatcher.Ended(s.ctx))
		s.awaitAudit("ambient_listening 32820823 32820200 refused: not_permitted\nambient_listening 328100 32820200 begun\nambient_listening 328100 32820200 ended: inactive\n")

		// With no way to record it, it does not happen.
		check(os.Rename(filepath.Join(s.config.DataDir, "audit"), filepath.Join(s.config.DataDir, "moved")))
		equal(refusal(s.core.Listen(s.ctx, sim.Dispatcher, isi(0))), refused(503, 0x05))
		s.awaitNoCalls()
	})
}

func TestAnEncryptedCallPassesUntouched(t *testing.T) {
	run(t, setup{}, func(s *site) {
		unsealed := s.terminal(2)
		calls := s.call(shared, sim.CallOptions{Talk: true, Encrypted: true}, s.terminal(0), s.terminal(1))
		equal(calls[1].Extension().Get("e2ee") == "1" && s.radios().Info().Encrypted, true)
		sealed := []byte("seventeen octets!")
		must(calls[0].Talk(s.ctx, sealed)) // as packets of 6, 6 and 5
		heard := s.heard(sealed, calls[1], s.radios())
		equal(len(heard) == 3 && heard[0].GetExtension(2)[2] == 0x40, true)
		equal(s.radios().Press(radioAddress, 14), true)
		must(s.radios().Talk(s.ctx, radioAddress, sealed))
		equal(len(s.heard(sealed, calls[0], calls[1])), 1)
		equal(refusal(unsealed.Call(s.ctx, shared, sim.CallOptions{})), refused(488, 0x45))
	})
}

func TestADualModeTerminalIsNeverRegisteredOnBothSides(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w, other := s.literalRegistration(core), s.corelessTerminal()
		core.order("P", "p:1048577", "o:ds", "")
		core.expect("200")
		kick := w.expect("PUBLISH")
		contains(kick, "pttKickOff;Cause=25")
		w.reply(kick, "200", "\n")
		core.expectNo("R") // that would end its registration on the radio side
		equal(len(s.registrations()), 1)
		go func() { _ = other.Write(s.ctx, mdn(0), "x") }()
		core.reply(core.expect("M p:1048577"), "200", "\n")

		// It comes back and leaves again, and the news overtakes the core's 200.
		for _, leaves := range []bool{true, false} {
			w.register(mdn(0), registerExtension)
			core.reply(core.expect("R"), "401", "W:i=01,02,03,04\n\n")
			w.expect("SIP/2.0 401")
			w.register(mdn(0), registerExtension+"MSAuthCode=04")
			request := core.expect("R")
			if leaves {
				core.order("P", "p:1048577", "o:ds", "")
				core.expect("200")
			}
			core.reply(request, "200", "\n")
			w.expect(map[bool]string{true: "SIP/2.0 403", false: "SIP/2.0 200"}[leaves])
		}
		equal(len(s.registrations()), 2)
	})
}
