package e2e

import (
	"strings"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

const callExtension = "Ptt-Extension:pttCall; CallType = 03H; PrioAttribute = 0; e2ee = 0; pttRequest\n"

func TestALiteralTerminalBehindNATCallsTalksAndIsReleased(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, member := s.rawTerminal(coreless), s.terminal(0)
		padding := "X-Padding: " + strings.Repeat("x", 4000) + "\n"
		w.request("INVITE", coreless, local, "c", 1, callExtension+padding+offer("192.0.2.141", w, w))
		answer := w.expect("SIP/2.0 200")
		contains(answer, "Ptt-Extension: pttAccept;", " RTP/AVP 100\r\na=rtpmap:100 NVOC/8000\r\n")
		w.request("ACK", coreless, local, "c", 1, "\n")
		voice, control := s.wire(portIn(answer, `m=audio (\d+)`)), s.wire(portIn(answer, `m=application (\d+) udp TBCP`))
		control.sendRaw(octets("80cc0002 11111111 506f4331"))
		equal(control.expect(octets("81cc0003"))[8:], octets("506f4331 6502001e"))
		voice.sendRaw(octets("80e40001 00000000 00000009 010203040506"))
		control.sendRaw(octets("84cc0003 11111111 506f4331 00010000"))
		control.expect(octets("85cc0002"))
		call := must(member.Joined(s.ctx, local))
		s.heard([]byte{1, 2, 3, 4, 5, 6}, call)

		must(s.grant(call).Talk(s.ctx, []byte("frame!")))
		contains(control.expect(octets("82cc")), "\x01\x16sip:32820200@127.0.0.1\x02\x07队员0")
		equal(voice.expect(octets("80e4"))[12:], "frame!")

		w.send("BYE %s@192.0.2.100 SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.141\nFrom: <sip:%s@192.0.2.100>;tag=xxxx\nTo: <sip:%[1]s@192.0.2.100>\n"+
			"Call-ID: c\nCSeq: 2 BYE\nPtt-Extension: pttRelease;Cause=0x24\n\n", local, coreless)
		w.accepted(2)
		equal(must(call.Ended(s.ctx)), 0x24)
	})
}

func TestInvitationsAndByesFollowTheFlowNotTheContact(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w := s.rawTerminal(coreless)
		call := s.call(local, sim.CallOptions{}, s.terminal(0))[0]
		invite := w.expect("INVITE sip:" + coreless + "@192.0.2.141 SIP/2.0")
		w.reply(invite, "183", "\n")
		for range 2 { // as if the first ACK were lost
			w.reply(invite, "200", "Contact: <"+coreless+"@192.0.2.142>\n"+offer("192.0.2.141", w, w))
			w.expect("ACK sip:" + coreless + "@192.0.2.142 ")
		}
		check(call.Release(s.ctx))
		bye := w.expect("BYE sip:" + coreless + "@192.0.2.142 ")
		contains(bye, "Ptt-Extension: pttRelease;Cause=36\r\n", ";tag=far")
		w.reply(bye, "200", "\n")
	})
}

func TestACallerThatNeverAcknowledgesFreesBothLegs(t *testing.T) {
	run(t, setup{epoc: "t1: 40ms"}, func(s *site) {
		w := s.rawTerminal(coreless)
		w.request("INVITE", coreless, shared, "c", 1, callExtension+offer("127.0.0.1", w, w))
		radios := s.radios()
		for range 3 {
			w.expect("SIP/2.0 200")
		}
		w.expect("BYE ")
		equal(must(radios.Ended(s.ctx)), 0x23)
		s.awaitNoCalls()
	})
}

func TestCancelReachesTheCore(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.core.Behave(sim.Behaviour{AnswerDelay: time.Minute})
		w := s.rawTerminal(coreless)
		w.request("INVITE", coreless, shared, "c", 1, callExtension+offer("127.0.0.1", w, w))
		w.expect("SIP/2.0 100")
		w.request("CANCEL", coreless, shared, "c", 1, "\n")
		contains(w.expect("SIP/2.0 200"), "CSeq: 1 CANCEL")
		contains(w.expect("SIP/2.0 487"), "CSeq: 1 INVITE")
		s.awaitNoCalls() // the dialog with the core ends only on its 487
	})
}

func TestReInviteMovesTheMediaWithOrWithoutAnOffer(t *testing.T) {
	run(t, setup{}, func(s *site) {
		s.addUser(coreless, editOfLocalUser())
		w := s.wire(s.address("epoc.listen"))
		direct := func(method string, seq int, toTag, rest string) {
			w.send("%s sip:%s@127.0.0.1 SIP/2.0\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%[1]s%[4]d\nFrom: <sip:%[5]s@x>;tag=a\nTo: <sip:%[2]s@x>%[6]s\n"+
				"Call-ID: c\nCSeq: %[4]d %[1]s\nContact: <sip:%[5]s@%[3]s>\n%[7]s", method, local, w.address, seq, coreless, toTag, rest)
		}
		direct("REGISTER", 1, "", "\n")
		direct("REGISTER", 2, "", authorization(w.expect("SIP/2.0 401"), coreless, password, "auth", 1)+"\n\n")
		w.expect("SIP/2.0 200")
		member, ends := s.terminal(0), []*wire{s.wire(w.peer), s.wire(w.peer), s.wire(w.peer)}
		direct("INVITE", 3, "", offer("127.0.0.1", ends[0], ends[0]))
		answer := w.expect("SIP/2.0 200")
		tag, talker := find(header(answer, "To"), `(;tag=.*)`), s.grant(must(member.Joined(s.ctx, local)))
		reaches := func(end *wire, seq int, ack string) {
			direct("ACK", seq, tag, ack)
			direct("OPTIONS", seq+1, tag, "\n")
			w.accepted(seq + 1) // the ACK before it has been handled
			end.peer = portIn(answer, `m=audio (\d+)`)
			must(talker.Talk(s.ctx, []byte("frame!")))
			equal(end.expect("\x80")[12:], "frame!")
		}
		silent := s.wire(w.peer)
		direct("INVITE", 4, tag, offer("127.0.0.1", ends[1], silent))
		equal(portIn(w.accepted(4), `m=audio (\d+)`), portIn(answer, `m=audio (\d+)`))
		direct("ACK", 3, tag, "\n")
		reaches(ends[1], 4, "\n")

		direct("INVITE", 6, tag, "\n")
		equal(portIn(w.accepted(6), `m=audio (\d+)`), portIn(answer, `m=audio (\d+)`))
		reaches(ends[2], 6, offer("127.0.0.1", ends[2], silent))
		ends[1].expectNo("\x80")

		direct("INVITE", 8, tag, strings.Replace(offer("127.0.0.1", ends[0], silent), " 100 ", " ", 1))
		w.expect("SIP/2.0 488")
		reaches(ends[2], 8, "\n")
	})
}

func TestOneTerminalCannotEndAnothersLeg(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, other := s.rawTerminal(coreless), s.rawTerminal("50020201")
		w.request("INVITE", coreless, shared, "c", 1, callExtension+offer("127.0.0.1", w, w))
		w.expect("SIP/2.0 200")
		other.request("BYE", coreless, shared, "c", 2, "Ptt-Extension: pttRelease\n\n")
		other.expect("SIP/2.0 481")
		equal(s.status().Calls, 1)
	})
}

func TestJunkOnEveryPortDisturbsNoCall(t *testing.T) {
	run(t, setup{}, func(s *site) {
		calls := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0), s.terminal(1))
		for _, w := range []*wire{s.wire(s.address("epoc.listen")), s.wire(s.address("pdt.listen")), s.wire(calls[0].Server().Voice)} {
			for n := range 50 {
				w.sendRaw(string(s.speech(time.Duration(n+1) * 100 * ms)))
			}
		}
		calls[1].Send(tbcp.Message{Type: tbcp.Granted})
		s.eventually("all of it to be counted", func(st admin.Status) bool {
			c := st.Counters
			return c["epoc_dropped_malformed"] == 50 && c["pdt_dropped_unknown_source"] == 50 && c["media_dropped_wrong_source"] == 50 && c["epoc_dropped_bad_floor"] == 1
		})
		s.speak(calls[0], calls[1], s.radios())
	})
}
