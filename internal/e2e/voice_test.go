package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
)

// softphone is SDP with no floor line.
func softphone(host string, port uint16, formats, more string) string {
	return fmt.Sprintf("Content-Type: application/sdp\n\nv=0\no=- 1 1 IN IP4 192.0.2.141\ns=-\nc=IN IP4 %s\nt=0 0\n"+
		"m=audio %d RTP/AVP %s\n%s", host, port, formats, more)
}

// inviteRaw has a terminal with PCMA call the local group, and returns the INVITE that a literal member gets.
func (s *site) inviteRaw() (talker *sim.Call, member *wire, invite string) {
	member = s.rawTerminal(coreless)
	talker = s.call(local, sim.CallOptions{Talk: true}, s.terminal(0, withPCMA))[0]
	return talker, member, member.expect("INVITE ")
}

func TestAMemberWithOnlyPCMUAndNoFloorLineListensUntilItHolds(t *testing.T) {
	run(t, setup{}, func(s *site) {
		talker, w, invite := s.inviteRaw()
		contains(invite, " RTP/AVP 8 0")
		voice := s.wire(portIn(invite, `m=audio (\d+)`))
		port := voice.address.Port()
		w.reply(invite, "200", softphone("127.0.0.1", port, "0", "m=application 0 udp TBCP\n"))
		w.expect("ACK ")
		voice.sendRaw("")
		seq := 0
		offer := func(body string) string {
			seq++
			w.send("UPDATE sip:%s@127.0.0.1 SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.141;branch=z9hG4bKu%d\nFrom: %s;tag=far\nTo: %s\n"+
				"Call-ID: %s\nCSeq: %[2]d UPDATE\n%[6]s", local, 100+seq, header(invite, "To"), header(invite, "From"), header(invite, "Call-ID"), body)
			return w.accepted(100 + seq)
		}
		hears := func() {
			must(talker.Talk(s.ctx, []byte(strings.Repeat("\xaa", 160))))
			equal(voice.expect("\x80\x80")[12:], strings.Repeat("\x80", 160))
		}
		hears()
		for _, hold := range []string{
			softphone("0.0.0.0", port, "0", ""), softphone("127.0.0.1", 0, "0", ""), softphone("127.0.0.1", port, "0", "a=inactive\n"),
		} {
			offer(hold)
			must(talker.Talk(s.ctx, []byte(strings.Repeat("\xd5", 160))))
			voice.expectNo("\x80")
			contains(offer(softphone("127.0.0.1", port, "0", "")), " RTP/AVP 0\r\n")
			hears()
		}
	})
}

func TestACallerWithOnlyAMRIsAnsweredInItsOwnTerms(t *testing.T) {
	run(t, setup{}, func(s *site) {
		w, member := s.rawTerminal(coreless), s.terminal(0, func(c *sim.TerminalConfig) { c.Codecs = []media.Codec{media.AMR} })
		amr := "a=rtpmap:126 AMR/8000/1\na=fmtp:126 max-kbps=4.75; octet-align=1\nm=application 2000 udp TBCP\n"
		w.request("INVITE", coreless, local, "c", 1, callExtension+softphone("192.0.2.141", 21000, "18 126", amr))
		answer := w.expect("SIP/2.0 200")
		contains(answer, " RTP/AVP 126\r\na=rtpmap:126 AMR/8000\r\na=fmtp:126 max-kbps=4.75; octet-align=1\r\n")
		w.request("ACK", coreless, local, "c", 1, "\n")
		call := must(member.Joined(s.ctx, local))
		s.wire(portIn(answer, `m=audio (\d+)`)).sendRaw(octets("80fe0001 00000000 00000009 f004 ffffffffffffffffffffff fe"))
		s.heard([]byte(octets("f07f ffffffffffffffffffffff 80")), call) // the same frame, in the other packing
	})
}

func TestAListenerWhoseNATChangesIsFoundByANewOffer(t *testing.T) {
	run(t, setup{}, func(s *site) {
		talker, w, invite := s.inviteRaw()
		private := softphone("192.0.2.141", 21000, "8", "m=application 2000 udp TBCP\n")
		w.reply(invite, "200", private)
		w.expect("ACK ")
		hears := func(invite string) {
			voice := s.wire(portIn(invite, `m=audio (\d+)`))
			voice.sendRaw("")
			s.awaitLatch(voice)
			must(talker.Talk(s.ctx, []byte(strings.Repeat("\xaa", 160))))
			equal(voice.expect("\x80")[12:], strings.Repeat("\xaa", 160))
		}
		hears(invite)
		s.wire(portIn(invite, `m=audio (\d+)`)).sendRaw("") // a keep-alive through a new mapping
		again := w.expect("INVITE ")
		for header(again, "CSeq") == header(invite, "CSeq") {
			again = w.expect("INVITE ")
		}
		w.reply(again, "200", private)
		lacks(again, find(invite, `(m=audio \d+)`))
		hears(again)
	})
}

// awaitLatch waits until some leg's voice goes to that peer.
func (s *site) awaitLatch(peer *wire) {
	s.eventually("a latch on "+peer.address.String(), func(admin.Status) bool {
		for _, call := range must(admin.Get[[]admin.LiveCall](s.ctx, s.client, "/v1/calls")) {
			if slices.ContainsFunc(call.Legs, func(l admin.Leg) bool { return l.Remote == peer.address }) {
				return true
			}
		}
		return false
	})
}
