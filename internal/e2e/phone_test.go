package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"
)

// wireAt returns a literal peer on another loopback address.
func (s *site) wireAt(host string, peer netip.AddrPort) *wire {
	elsewhere := &site{t: s.t, host: netip.MustParseAddr(host)}
	return elsewhere.wire(peer)
}

// A phone is a literal terminal whose Via and Contact the test chooses. Behind
// a proxy its wire is the proxy's, and its Via has the proxy's above it.
type phone struct {
	*wire
	number, via, contact string
}

// phone returns one of the user without a core. It is not behind NAT.
func (s *site) phone(host string) *phone {
	w := s.wireAt(host, s.address("epoc.listen"))
	return &phone{w, coreless, "SIP/2.0/UDP " + w.address.String(), "<sip:" + coreless + "@" + w.address.String() + ">"}
}

// text returns a request. What follows its usual headers must hold the blank line.
func (p *phone) text(method, uri, to, callID string, seq int, rest string) string {
	p.serial++
	via := strings.Replace(p.via+"\n", "\n", fmt.Sprintf(";branch=z9hG4bK%d\n", p.serial), 1)
	if p.contact != "" {
		rest = "Contact: " + p.contact + "\n" + rest
	}
	text := fmt.Sprintf("%s %s SIP/2.0\nVia: %sFrom: <sip:%s@x>;tag=a\nTo: %s\nCall-ID: %s\nCSeq: %d %[1]s\n%[8]s",
		method, uri, via, p.number, to, callID, seq, rest)
	return strings.ReplaceAll(text, "\n", "\r\n")
}

// finalAnswer passes over provisional answers, and repeats of earlier ones.
func (p *phone) finalAnswer(request string) string {
	for {
		answer := p.expect("SIP/2.0 ")
		same := func(name string) bool { return header(answer, name) == header(request, name) }
		if !strings.HasPrefix(answer, "SIP/2.0 1") && same("Call-ID") && same("CSeq") {
			return answer
		}
	}
}

// ask sends a request outside a dialog, and returns its final answer.
func (p *phone) ask(method, uri, rest string) string {
	request := p.text(method, uri, "<"+uri+">", fmt.Sprint(p.address.Port(), "-", p.serial), 1, rest)
	p.sendRaw(request)
	return p.finalAnswer(request)
}

// within sends a request in the dialog that an answer to the phone's INVITE began.
func (p *phone) within(answer, method string, seq int) string {
	request := p.text(method, "sip:x", header(answer, "To"), header(answer, "Call-ID"), seq, "\n")
	p.sendRaw(request)
	if method == "ACK" {
		return ""
	}
	return p.finalAnswer(request)
}

// logIn sends a REGISTER with the first headers, and answers its challenge with the second.
func (p *phone) logIn(first, second string) string {
	challenge := p.ask("REGISTER", "sip:192.0.2.100", first+"\n")
	if !strings.HasPrefix(challenge, "SIP/2.0 401") {
		return challenge
	}
	return p.ask("REGISTER", "sip:192.0.2.100", authorization(challenge, p.number, password, "auth", 1)+"\n"+second+"\n")
}

// loggedIn registers as the device, saying no more in each REGISTER than YJ/T 43.2 demands.
func (p *phone) loggedIn(device string) *phone {
	contains(p.logIn("Ptt-Extension: pttRegister;UEID="+device+";Version=7\n", "Ptt-Extension: pttRegister;IMSI=460\n"), "SIP/2.0 200")
	return p
}

const hello = "Ptt-Extension: pttMessage\nContent-Type: text/plain;charset=UTF-8\nContent-Length: 5\n\nhello"

// overTCP sends a request on a connection of its own, and returns the head of the first answer.
func overTCP(from string, to netip.AddrPort, request string) string {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	conn := must(dialer.Dial("tcp", to.String()))
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	must(conn.Write([]byte(request)))
	answer, buffer := "", make([]byte, 4096)
	for !strings.Contains(answer, "\r\n\r\n") {
		answer += string(buffer[:must(conn.Read(buffer))])
	}
	return answer
}
