package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/capture"
	"trunkgate/internal/profile"
	"trunkgate/internal/ptcheck"
	"trunkgate/internal/sim"
)

// finalAnswer returns the final answer to the core's request with that Call-ID and CSeq.
func (w *wire) finalAnswer(id string, seq int) string {
	for {
		m := w.expect("")
		if m[0] >= '2' && m[0] <= '6' && header(m, "i") == id && strings.HasPrefix(header(m, "Q"), fmt.Sprint(seq, " ")) {
			return m
		}
	}
}

func TestDecodePassesJustWhatTheDaemonServes(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		s.provision(0)
		const node, user, radio = "s:gw.pdt.cn", "p:1048577", "p:1049200"
		for i, c := range []struct{ start, from, to, rest, status string }{
			{"O " + node, "s:escc", "-", "o:hb\n", "200"},
			{"N " + node, "s:escc", "-", "o:hb\n", "200"},
			{"P " + node, "s:escc", "-", "o:hb;id=1\n", "200"},
			{"Q " + node, "s:escc", "-", "o:hb\n", "200"},
			{"M " + node, "s:escc", "-", "o:hb\n", "200"},
			{"T " + node, "s:escc", "-", "o:hb\n", "200"},
			{"R " + node, "s:escc", "+", "m:<s:escc;m=127.0.0.1:5080>\nua:1 x\n", "200"},
			{"N " + node, "s:escc", "-", "o:rs\n", "200"},
			{"Q " + user, radio, "-", "o:ds\n", "200"},
			{"R " + radio, radio, "-;e=1", "", "501"},
			{"R " + radio, radio, "-", "", "501"},
			{"N " + user, radio, "-", "", "501"},
			{"F " + user, radio, "-", "", "501"},
			{"I " + user, radio, "-", "", "501"},
			{"I g:1048577", "s:escc", "-", "", "400"},
			{"P " + user, radio, "-", "o:zz\n", "489"},
			{"P " + node, radio, "-", "o:ds\n", "404"},
			{"O " + user, radio, "-", "o:st\n", "403"},
			{"P " + user, radio, "-", "o:ga\n", "400"},
			{"N " + user, radio, "-", "o:aa\n", "400"},
			{"P " + user, radio, "-", "o:ej\n", "400"},
			{"M " + user, radio, "-", "o:gg\nC:c=5\n", "400"},
			{"M " + node, radio, "-", "c:t/p\n", "404"},
		} {
			text := fmt.Sprintf("%s\ni:d%d\nf:<%s>;g=1\nt:%s\nQ:1 %s\nv:escc;b=%d\n%s\n", c.start, i, c.from, c.to, c.start[:1], i, c.rest)
			core.send("%s", text)
			status := core.finalAnswer(fmt.Sprint("d", i), 1)[:3]
			checker := ptcheck.New(new(profile.Default()), core.address)
			checker.Add(capture.Datagram{From: core.address, To: core.peer, Data: []byte(text)})
			if status != c.status || (len(checker.Findings) == 0) != (status == "200") {
				t.Errorf("%q got %s, want %s; decode finds %+v", text, status, c.status, checker.Findings)
			}
			lacks(fmt.Sprint(checker.Findings), "register_mark")
		}
	})
}

func TestACoreThatForgetsACallIsGivenItAndItsUsersAgain(t *testing.T) {
	run(t, setup{heartbeat: "5m"}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{}, s.terminal(0), s.terminal(1))
		s.radios()
		s.core.Die()
		s.core.Revive()
		for s.press(calls[0]).Type != tbcp.Granted { // on a slow machine the first press may be denied
			check(calls[0].LetGo(s.ctx))
		}
		check(s.radios().Holder(s.ctx, isi(0)))
		s.speak(calls[0], calls[1], s.radios())
		must(s.core.Subscriber(s.ctx, isi(1), true))

		s.core.Die() // and now its next call is of another kind
		s.core.Revive()
		s.radioCall(8, profile.CallInfo{Encrypted: true})
		equal(must(calls[1].Ended(s.ctx)), preEmptedCause)
	})
}

func TestACoreChangesItsCallWithinTheDialog(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		terminal, voice := s.corelessTerminal(), s.wire(netip.AddrPort{})
		sdp := fmt.Sprintf("c:a/s\n\no=127.0.0.1\nm=%d 100 NVOC\n", voice.address.Port())
		core.send("I g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:-\nQ:1 I\nv:escc;b=k1\nm:<s:escc;m=127.0.0.1:5080>\n\n")
		answer := core.finalAnswer("a1", 1)
		contains(answer, " 100 NVOC\r\n")
		within := func(method string, seq int, rest string) {
			core.send("%s s:gw.pdt.cn\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:%d %[1]s\nv:escc;b=%[1]s%[3]d\n%[4]s", method, header(answer, "t"), seq, rest)
		}
		within("A", 1, "c:a/s\n\no=127.0.0.1\nm=9 100 NVOC\n")
		call := must(terminal.Joined(s.ctx, shared))

		within("U", 2, "p:15\n"+sdp)
		contains(core.finalAnswer("a1", 2), "200\r\n", "\r\nm=")
		call.Send(tbcp.Message{Type: tbcp.Request})
		voice.expect("\x90\x64")
		equal(s.liveCall(shared).Emergency, true)

		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/calls/"+shared, admin.None{}))
		contains(core.expect("B "), "B s:escc;m=127.0.0.1:5080\r\n")
	})
}

func TestACoreIsToldOfAnEmergencyAndCannotEndOneThatItHasNotHeardOf(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		terminal := s.corelessTerminal()
		core.send("I g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:-\nQ:1 I\nv:escc;b=k1\nc:a/s\n\no=127.0.0.1\nm=9 100 NVOC\n")
		to := header(core.finalAnswer("a1", 1), "t")
		core.send("A s:gw.pdt.cn\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:1 A\nv:escc;b=k2\n\n", to)
		must(terminal.Joined(s.ctx, shared))

		s.call(shared, help, terminal)
		contains(core.expect("I "), "\r\ni:a1\r\n", "\r\np:15\r\n")
		core.send("B s:gw.pdt.cn\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:2 B\nv:escc;b=k3\nC:r=0\n\n", to)
		contains(core.expect("I g:1048577"), "\r\np:15\r\n")
	})
}

func TestACoreEjectsOneTerminalAndItsCausesArePassedOn(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		terminal := s.corelessTerminal()
		core.send("I g:1048577\ni:a1\nf:<p:1049200>;g=x7\nt:-\nQ:1 I\nv:escc;b=k1\nc:a/s\n\no=127.0.0.1\nm=9 100 NVOC\n")
		to := header(core.finalAnswer("a1", 1), "t")
		call := must(terminal.Joined(s.ctx, shared))
		eject := func(id string) string {
			core.send("P p:6684673\ni:%s\nf:<p:1081057>;g=1\nt:-\nQ:1 P\nv:escc;b=%[1]s\no:ej\nC:g=1048577\n\n", id)
			return core.finalAnswer(id, 1)
		}
		contains(eject("e1"), "200\r\n")
		equal(must(call.Ended(s.ctx)), 0x25)
		must(terminal.Heartbeat(s.ctx))
		equal(s.status().Legs, 1)
		contains(eject("e2"), "\r\nC:r=22\r\n")

		call = must(terminal.Call(s.ctx, shared, sim.CallOptions{}))
		core.send("B s:gw.pdt.cn\ni:a1\nf:<p:1049200>;g=x7\nt:%s\nQ:2 B\nv:escc;b=k3\nC:r=24\n\n", to)
		equal(must(call.Ended(s.ctx)), 0x18)

		w := s.rawTerminal("50020201")
		for i, c := range [][3]string{{"403", "C:r=165\n", "Cause=165"}, {"403", "C:r=80\n", "Cause=80"}, {"404", "", "Cause=28"}} {
			w.request("INVITE", "50020201", shared, fmt.Sprint(i), 1, offer("127.0.0.1", w, w))
			invite := core.expect("I g:")
			core.reply(invite, c[0], c[1]+"\n")
			contains(w.expect("SIP/2.0 4"), c[2]+"\r\n")
			w.request("ACK", "50020201", shared, fmt.Sprint(i), 1, "\n")
			core.expect("A ")
			core.backlog, w.backlog = nil, nil
		}
	})
}

func TestACoresCauseForRefusingARegistrationReachesTheTerminal(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		for n, c := range [][3]string{{"403", "C:r=168\n", "168"}, {"403", "", "6"}, {"503", "C:r=4\n", "4"}, {"500", "", "3"}} {
			s.provision(n)
			w := s.wire(s.address("epoc.listen"))
			w.register(mdn(n), registerExtension)
			core.reply(core.expect(fmt.Sprint("R p:", isi(n))), c[0], c[1]+"\n")
			equal(find(w.expect("SIP/2.0 "+c[0][:1]), `Cause=(\d+)`), c[2])
		}
	})
}

func TestACoreMaySendFromAnotherPortThanItsViaNames(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		other := s.wire(core.peer)
		const beat = "O s:gw.pdt.cn\ni:%s\nf:<s:escc>;g=1\nt:-\nQ:1 O\nv:%s;b=1\no:hb\n\n"
		other.send(beat, "stranger", other.address)
		other.send(beat, "core", core.address)
		equal(header(core.expect("200"), "i"), "core")
		equal(s.status().Counters["pdt_dropped_unknown_source"], 1)
	})
}
