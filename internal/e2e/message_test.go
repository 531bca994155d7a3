package e2e

import (
	"fmt"
	"strings"
	"testing"

	"trunkgate/gateway"
	"trunkgate/internal/sim"
)

// 火警, in UTF-16 and in GB2312.
const fireUTF16, fireGB = "\x70\x6b\x8b\x66", "\xbb\xf0\xbe\xaf"

// write sends a terminal's MESSAGE.
func (w *wire) write(from, to, extension, contentType, body string) {
	w.serial++
	w.sendRaw(fmt.Sprintf("MESSAGE sip: %s@192.0.2.100 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.141\r\nFrom: <sip:%s@192.0.2.141>;tag=x\r\nTo: <sip:%[1]s@192.0.2.100>;\r\n"+
		"Call-ID: m%[3]d\r\nCSeq: 1 MESSAGE\r\nPtt-Extension: %s\r\nContent-Type: %s\r\n\r\n%s", to, from, w.serial, extension, contentType, body))
}

// order sends a core's request, from the dispatcher 328100.
func (w *wire) order(method, uri, headers, body string) {
	w.serial++
	w.sendRaw(strings.ReplaceAll(fmt.Sprintf("%s %s\ni:o%d\nf:<p:1081057>;g=x\nt:-\nQ:1 %[1]s\nv:escc;b=y\n%[4]s\n\n", method, uri, w.serial, headers), "\n", "\r\n") + body)
}

func bodyOf(message string) string {
	_, body, _ := strings.Cut(message, "\r\n\r\n")
	return body
}

const unicode16 = "text/plain;charset=UNICODE-16"

func TestMessagesFromATerminalToRadiosOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		for _, c := range []struct{ to, extension, contentType, body, uri, arrives string }{
			{radio, "MessageType=0;e2ee=0", unicode16, fireUTF16, "p:1049200", "c:t/p;s=GB2312\r\nl:4\r\n\r\n" + fireGB},
			{shared, "MessageType=1", unicode16, "\xff\xfe\x6b\x70", "g:1048577", "l:2\r\n\r\n\xbb\xf0"},
			{radio, "", unicode16, "\xfe\xff\x70\x6b", "p:1049200", "\r\n\r\n\xbb\xf0"},
			{radio, "", unicode16, "Hello", "p:1049200", "\r\n\r\nHello"},
			{radio, "", unicode16, "\x4f\x60\x59\x7d", "p:1049200", "\r\n\r\n\xc4\xe3\xba\xc3"}, // 你好, which looks like ASCII
			{radio, "", `text/plain; charset="utf-8"`, "火警", "p:1049200", fireGB},
			{radio, "", "text/plain;charset=GB18030", fireGB, "p:1049200", fireGB},
			{radio, "", "application/status", "17", "p:1049200", "c:a/z\r\nl:2\r\n\r\n17"},
			{shared, "", "application/status", "3\r\n", "g:1048577", "c:a/z\r\nl:1\r\n\r\n3"},
			{radio, "e2ee=1", unicode16, "\xd8\x00\n\xff\x00", "p:1049200", "C:e=1\r\nc:a/b\r\nl:5\r\n\r\n\xd8\x00\n\xff\x00"},
		} {
			w.write(mdn(0), c.to, "pttMessage;"+c.extension, c.contentType, c.body)
			message := core.expect("M " + c.uri + "\r\n")
			equal(message[len(message)-len(c.arrives):], c.arrives)
			contains(message, "f:<p:1048577>")
			core.reply(message, "200", "\n")
			contains(w.expect("SIP/2.0 200"), "Ptt-Extension: pttMessage\r\n")
		}

		w.write(mdn(0), radio, "pttMessage", unicode16, fireUTF16)
		core.reply(core.expect("M"), "480", "C:r=34\n\n")
		contains(w.expect("SIP/2.0 480"), "pttMessage;Cause=34")
		for _, c := range [][4]string{
			{radio, unicode16, "\xd8\x3d\xde\x92", "415"}, // GB2312 has no fire engine
			{radio, unicode16, "\xd8\x3d\xff", "415"},
			{radio, "image/png", "x", "415"},
			{radio, "application/status", "high", "400"},
			{radio, unicode16, strings.Repeat(fireUTF16, 1025), "413"},
			{"50020299", unicode16, fireUTF16, "404"},
		} {
			w.write(mdn(0), c[0], "pttMessage", c[1], c[2])
			contains(w.expect("SIP/2.0 "+c[3]), "pttMessage;Cause=")
		}
		core.expectNo("M")
	})
}

func TestMessagesFromRadiosToATerminalOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		for _, c := range []struct{ uri, headers, body, from, extension, contentType, arrives string }{
			{"p:1048577", "c:t/p;s=GB2312", fireGB, "328100", "MessageType=0;e2ee=0", unicode16, fireUTF16},
			{"g:1048577", "c:t/p", "\x95\x30\x8d\x32", shared, "MessageType=1;e2ee=0;CallerMDN=328100", unicode16, "\xd8\x3d\xde\x92"},
			{"p:1048577", "c:a/z", "9", "328100", "MessageType=0;e2ee=0", "application/status", "9"},
			{"g:1048577", "c:a/z", "10", shared, "MessageType=1;e2ee=0;CallerMDN=328100", "application/status", "10"},
			{"p:1048577", "C:e=1\nc:a/b", "\xff\r\n\r\n\x00", "328100", "MessageType=0;e2ee=1", unicode16, "\xff\r\n\r\n\x00"},
		} {
			core.order("M", c.uri, c.headers, c.body)
			message := w.expect("MESSAGE sip:32820200@192.0.2.141 ")
			contains(message, "From: <sip:"+c.from+"@", "Ptt-Extension: pttMessage;"+c.extension+"\r\n", "Content-Type: "+c.contentType+"\r\n")
			equal(bodyOf(message), c.arrives)
			w.reply(message, "200", "\n")
			core.expect("200")
		}
		core.order("M", "p:1048577", "c:t/p", fireGB)
		message := w.expect("MESSAGE")
		core.expectNo("200") // not before the terminal has it
		w.reply(message, "486", "\n")
		contains(core.expect("486"), "C:r=39")
		s.provision(1)
		for uri, want := range map[string]string{"p:1048578": "480", "p:1048590": "404", "g:1048590": "404"} {
			core.order("M", uri, "c:t/p", fireGB)
			core.expect(want)
		}
	})
}

func TestMessagesAmongTerminalsAndTheirOutcome(t *testing.T) {
	run(t, setup{epoc: "t1: 100ms"}, func(s *site) {
		sender, second, third := s.terminal(0), s.terminal(1), s.terminal(2)
		check(sender.Write(s.ctx, mdn(1), "🚒"))
		equal(must(second.Read(s.ctx)), sim.Text{From: mdn(0), Text: "🚒"})
		equal(refusal(0, sender.Write(s.ctx, shared, "🚒")), refused(415, 0x44)) // so nobody gets it
		check(sender.Write(s.ctx, shared, "撤离"))
		for _, text := range []sim.Text{must(second.Read(s.ctx)), must(third.Read(s.ctx))} {
			equal(text, sim.Text{From: mdn(0), Text: "撤离"})
		}
		equal(must(s.core.Read(s.ctx)), sim.Text{From: "1048577", Text: "撤离"})

		third.SwitchOff()
		equal(refusal(0, sender.Write(s.ctx, mdn(2), "?")), refused(408, 0x23))
		check(sender.Write(s.ctx, local, "one member is silent"))
		second.AnswerWith(486, 0)
		check(sender.Write(s.ctx, local, "the system has it, whatever the members answer"))
		s.setUser(0, gateway.UserEdit{Groups: &[]string{}})
		equal(refusal(0, sender.Write(s.ctx, local, "?")), refused(403, 0x20))
		equal(refusal(0, s.handset(1).Write(s.ctx, mdn(0), "?")), refused(403, 0x1A))
	})
}

func TestCharacterSetsCanBeConfigured(t *testing.T) {
	withLiteralCore(t, setup{epoc: "text_encoding: utf-16le", core: "profile: {charset: GB18030}"}, func(s *site, core *wire) {
		w := s.literalRegistration(core)
		w.write(mdn(0), radio, "pttMessage", unicode16, "\x3d\xd8\x92\xde")
		contains(core.expect("M"), "c:t/p;s=GB18030\r\nl:4\r\n\r\n\x95\x30\x8d\x32")
		core.order("M", "p:1048577", "c:t/p", fireGB)
		equal(bodyOf(w.expect("MESSAGE")), "\x6b\x70\x66\x8b")
	})
}
