package e2e

import (
	"cmp"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"time"
)

// A wire is a peer that shares no code with the gateway: it writes literal
// octets and looks at those that come back.
type wire struct {
	conn    *net.UDPConn
	address netip.AddrPort
	peer    netip.AddrPort
	backlog []string
	serial  int
}

func (s *site) wire(peer netip.AddrPort) *wire {
	conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(cmp.Or(s.host, netip.MustParseAddr("127.0.0.1")), 0))))
	s.t.Cleanup(func() { _ = conn.Close() })
	return &wire{conn: conn, address: netip.MustParseAddrPort(conn.LocalAddr().String()), peer: peer}
}

func (w *wire) sendRaw(data string) { must(w.conn.WriteToUDPAddrPort([]byte(data), w.peer)) }

func (w *wire) send(format string, args ...any) {
	w.sendRaw(strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "\r\n"))
}

func octets(text string) string {
	return string(must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))))
}

// await returns the first datagram that begins so, keeping the others for later.
func (w *wire) await(prefix string, patience time.Duration) (string, bool) {
	_ = w.conn.SetReadDeadline(time.Now().Add(patience))
	for i, buffer := 0, make([]byte, 65535); ; i++ {
		if i == len(w.backlog) {
			n, from, err := w.conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return "", false
			}
			if w.peer.IsValid() && from != w.peer {
				check(fmt.Errorf("a datagram came from %s, not from %s", from, w.peer))
			}
			w.peer, w.backlog = from, append(w.backlog, string(buffer[:n]))
		}
		if message := w.backlog[i]; strings.HasPrefix(message, prefix) {
			w.backlog = append(w.backlog[:i], w.backlog[i+1:]...)
			return message, true
		}
	}
}

func (w *wire) expect(prefix string) string {
	message, ok := w.await(prefix, 15*time.Second)
	if !ok {
		check(fmt.Errorf("no %q came, only %q", prefix, w.backlog))
	}
	return message
}

// accepted returns the 200 with that CSeq, passing over repeats of earlier ones.
func (w *wire) accepted(seq int) string {
	for {
		if message := w.expect("SIP/2.0 200"); strings.HasPrefix(header(message, "CSeq"), fmt.Sprint(seq, " ")) {
			return message
		}
	}
}

func (w *wire) expectNo(prefix string) {
	if message, ok := w.await(prefix, 300*ms); ok {
		check(fmt.Errorf("unexpected %q", message))
	}
}

// find returns what the pattern's group matches.
func find(text, pattern string) string {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		check(fmt.Errorf("no %s in:\n%s", pattern, text))
	}
	return match[1]
}

func header(message, name string) string { return find(message, `\n`+name+`: ?([^\r]*)`) }

func portIn(message, pattern string) netip.AddrPort {
	return netip.MustParseAddrPort("127.0.0.1:" + find(message, pattern))
}

// reply answers a request in the dialect that it came in.
func (w *wire) reply(request, status, rest string) {
	names, start, tag := []string{"Via", "From", "Call-ID", "CSeq", "To"}, "SIP/2.0 "+status, ";tag="
	if !strings.Contains(request, "SIP/2.0") {
		names, start, tag = []string{"i", "f", "Q", "v", "t"}, status, ";g="
	}
	for _, name := range names {
		start += "\n" + name + ":" + header(request, name)
	}
	if !strings.Contains(header(request, names[4]), tag) {
		start += tag + "far"
	}
	w.send("%s\n%s", start, rest)
}

// request is written as loosely as the examples of YJ/T 43.2: no branch, and a
// private address in Via and Contact.
func (w *wire) request(method, from, to, callID string, seq int, rest string) {
	w.send("%s sip:%s@192.0.2.100 SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.141\nFrom: <sip:%s@192.0.2.141>;tag=xxxx\nTo: <sip:%[2]s@192.0.2.100>\n"+
		"Call-ID: %[4]s\nCSeq: %d %[1]s\nContact: <sip:%[3]s@192.0.2.141>\n%[6]s", method, to, from, callID, seq, rest)
}

// register sends one REGISTER, with a To tag, another number in To and a new Call-ID.
func (w *wire) register(number, rest string) {
	w.serial++
	w.send("REGISTER sip:192.0.2.100 SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.141;branch=z9hG4bKxxxx\nFrom: <sip:%s@192.0.2.100>;tag=xxxx\n"+
		"To: <sip:32820299@192.0.2.100>;tag=xxxx\nCSeq: 1 REGISTER\nCall-ID: r%d\nContact: <sip:%[1]s@192.0.2.141>\n%[3]s\n\n", number, w.serial, rest)
}

func md5Hex(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}

// authorization follows RFC 2617 3.2.2 by hand, folded as in the standard's example.
func authorization(challenge, number, secret, qop string, count int) string {
	nonce, nc, a2 := find(challenge, `nonce="(.*?)"`), fmt.Sprintf("%08x", count), "REGISTER:sip:192.0.2.100"
	if qop == "auth-int" {
		a2 += ":" + md5Hex("")
	}
	response := md5Hex(md5Hex(number, find(challenge, `realm="(.*?)"`), secret), nonce, nc, "0a4f113b", qop, md5Hex(a2))
	return fmt.Sprintf("Authorization: Digest username=\"%s\",\nnonce=\"%s\",\nnc=%s,\ncnonce=\"0a4f113b\",\nresponse=\"%s\",\nuri=\"sip:192.0.2.100\",\nqop=%s",
		number, nonce, nc, response, qop)
}

const registerExtension = "Ptt-Extension: pttRegister; UEID = 1; Version = 2; IMSI = 3;"

// rawTerminal registers a user that has no core, by digest.
func (s *site) rawTerminal(number string) *wire {
	s.addUser(number, editOfLocalUser())
	w := s.wire(s.address("epoc.listen"))
	w.register(number, registerExtension)
	w.register(number, authorization(w.expect("SIP/2.0 401"), number, password, "auth", 1))
	w.expect("SIP/2.0 200")
	return w
}

// offer is SDP in the manner of annex B.
func offer(host string, voice, control *wire) string {
	return fmt.Sprintf("Content-Type: application/sdp\n\nv=0\no=2 1 2 IN IP4 %s\ns=x\nc=IN IP4 %[1]s t=0 0\n"+
		"m=audio %d RTP/AVP 18 100 126\na=rtpmap:126 AMR/8000/1\na=ptime:20\nm= application %d udp TBCP\n", host, voice.address.Port(), control.address.Port())
}
