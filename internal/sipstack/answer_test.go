package sipstack

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

// A postbox is a socket that keeps the destinations of what is written to it.
type postbox struct {
	PacketConn
	to []string
}

func (p *postbox) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	p.to = append(p.to, to.String())
	return len(data), nil
}

func optionsWith(vias ...string) []byte {
	return []byte("OPTIONS sip:x SIP/2.0\r\nVia: " + strings.Join(vias, "\r\nVia: ") +
		"\r\nFrom: <sip:u@x>;tag=a\r\nTo: <sip:g@x>\r\nCall-ID: c\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n")
}

func TestAnAnswerGoesWhereViaSaysUnlessThatCouldBeANeighbour(t *testing.T) {
	const source = "192.0.2.2:40000"
	for _, c := range []struct {
		sentBy     string
		configured bool
		want       []string
	}{
		{"192.0.2.2:40000", false, []string{source}},
		{"192.0.2.2", false, []string{"192.0.2.2:5060", source}},
		{"192.0.2.2:5070", false, []string{"192.0.2.2:5070", source}},
		{"192.0.2.2:5070;rport", false, []string{source}},
		{"192.0.2.2:5070;maddr=203.0.113.9", false, []string{"192.0.2.2:5070", source}},
		{"phone.example:5070", false, []string{"192.0.2.2:5070", source}},
		{"198.51.100.9:5060", false, []string{source}},
		{"198.51.100.9:5100", true, []string{"192.0.2.2:5100", source}},
		{"core.example", true, []string{source}},
	} {
		r, box := newRig(t), new(postbox)
		r.udp = box
		r.Trusted = func(netip.AddrPort) bool { return c.configured }
		r.Stack.Request = func(in *Incoming) { in.RespondOnce(sip.StatusOK, Content{}) }
		r.receive(optionsWith("SIP/2.0/UDP "+c.sentBy), Flow{Transport: UDP, Remote: netip.MustParseAddrPort(source)}, nil)
		r.Loop.Advance(0)
		if !slices.Equal(box.to, c.want) {
			t.Errorf("Via %s was answered at %v, want %v", c.sentBy, box.to, c.want)
		}
	}
}

func TestAnApproachOutlastsItsRegistrationForTheLastRequests(t *testing.T) {
	r, box := newRig(t), new(postbox)
	r.udp = box
	r.SetApproach(peer, Approach{Port: 5070})
	r.DropApproach(peer)
	r.SendRaw(peer, nil)
	r.Loop.Advance(time.Hour)
	r.SendRaw(peer, nil)
	if want := []string{"192.0.2.2:5070", "192.0.2.2:5060", "192.0.2.2:5060"}; !slices.Equal(box.to, want) {
		t.Errorf("sent to %v, want %v", box.to, want)
	}
}

func TestAnAnswerGoesOnANewConnectionWhenItsOwnHasClosed(t *testing.T) {
	for _, answeredFirst := range []bool{false, true} {
		requests, closed := make(chan *Incoming, 1), make(chan Flow, 1)
		s, _ := realStack(t, func(in *Incoming) { in.Hold(); requests <- in })
		s.Loop.Do(func() {
			s.Closed = func(f Flow) { closed <- f }
			s.Dialect = func(netip.AddrPort) *Dialect { return &Dialect{T1: time.Minute} }
		})
		ours, theirs := must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort))), must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort)))
		defer func() { _ = theirs.Close() }()
		s.ServeStream(ours, TCP)
		first := must(net.Dial("tcp", ours.Addr().String()))
		must(first.Write(optionsWith("SIP/2.0/TCP " + theirs.Addr().String())))
		in := <-requests
		answer := func() { in.Respond(sip.StatusOK, Content{}) }
		if answeredFirst { // and never read
			s.Loop.Do(answer)
		}
		_ = first.Close()
		<-closed
		s.Loop.Do(answer)

		_ = theirs.SetDeadline(time.Now().Add(20 * time.Second))
		second := must(theirs.Accept())
		if got := must(readMessage(bufio.NewReader(second), maxMessage)); !strings.HasPrefix(string(got), "SIP/2.0 200") {
			t.Errorf("the new connection brought %q", got)
		}
		_ = second.Close()
	}
}

func TestAFoldedContentLengthFramesItsBody(t *testing.T) {
	for _, header := range []string{"Content-Length:\r\n 4", "l: \r\n\t4\r\nSubject: a\r\n 77", "Content-Length :\r\n4", "Subject: a\r\n l: 9\r\nl: 4"} {
		text := strings.Replace(string(optionsWith("SIP/2.0/TCP x")), "Content-Length: 0", header, 1) + "body"
		data, err := readMessage(bufio.NewReader(strings.NewReader(text+"NEXT")), maxMessage)
		if err != nil || string(data) != text {
			t.Fatalf("%q framed %q: %v", header, data, err)
		}
		if m, err := new(Dialect).Decode(data); err != nil || string(m.Body()) != "body" {
			t.Errorf("%q was read as %v: %v", header, m, err)
		}
	}
}

var proxy = netip.MustParseAddrPort("192.0.2.2:5060")

func TestEachPeerBehindAProxyHasAFlowOfItsOwn(t *testing.T) {
	const top, through = "SIP/2.0/UDP 192.0.2.2", " through 192.0.2.2:5060"
	for _, c := range []struct {
		vias []string
		want string
	}{
		{[]string{top}, "UDP 192.0.2.2:5060 false"},
		{[]string{top, "SIP/2.0/UDP 198.51.100.9"}, "UDP 198.51.100.9:5060" + through + " false"},
		{[]string{top + ", SIP/2.0/UDP 10.0.0.1:7;received=203.0.113.1;rport=9"}, "UDP 203.0.113.1:9" + through + " false"},
		{[]string{top, "SIP/2.0/UDP a;received=2001:db8::1;rport=9"}, "UDP [2001:db8::1]:9" + through + " false"},
		{[]string{top, "SIP/2.0/TCP 192.0.2.3:5062;rport=41000", "SIP/2.0/UDP 198.51.100.9:7"}, "UDP 198.51.100.9:7" + through + " false"},
		{[]string{top, "SIP/2.0/UDP 203.0.113.66", "SIP/2.0/UDP 198.51.100.9"}, "UDP 203.0.113.66:5060" + through + " true"},
		{[]string{top, "SIP/2.0/UDP unstamped.example"}, "UDP 192.0.2.2:5060 true"},
	} {
		r := publicRig(t)
		r.Proxies = []netip.AddrPort{proxy, netip.MustParseAddrPort("192.0.2.3:5062")}
		r.Stack.Request = func(in *Incoming) { r.note(fmt.Sprint(in.Flow, " ", in.Forwarded())) }
		r.deliver(string(optionsWith(c.vias...)))
		r.finish(c.want)
	}
}

func TestAFloodBehindAProxySpendsOnlyItsOwnAllowance(t *testing.T) {
	r := publicRig(t)
	r.Proxies = []netip.AddrPort{proxy}
	flooder := Flow{Transport: UDP, Remote: netip.MustParseAddrPort("203.0.113.66:5060"), Proxy: proxy}
	r.Know(flooder, 1)
	r.Know(Flow{Transport: UDP, Remote: netip.MustParseAddrPort("198.51.100.9:5060"), Proxy: proxy}, 1)
	for in := true; in; { // until it has nothing left for an hour
		in, _ = r.letIn(nil, flooder, time.Now().Add(time.Hour))
	}
	r.Stack.Request = func(in *Incoming) { r.note(in.Flow.Remote.String()) }
	for _, host := range []string{"203.0.113.66", "203.0.113.7", "198.51.100.9"} {
		r.receive(optionsWith("SIP/2.0/UDP 192.0.2.2", "SIP/2.0/UDP "+host), peer, nil)
	}
	r.finish("198.51.100.9:5060 203.0.113.7:5060")
}

func TestOnlyItsSenderOrTheProxyItselfCancelsAnInvite(t *testing.T) {
	r := newRig(t)
	r.Proxies = []netip.AddrPort{proxy}
	send := func(method, branch, behind string) {
		r.deliver(fmt.Sprintf("%s sip:g@x SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.2;branch=%s\r\n%s"+
			"From: <sip:u@x>;tag=a\r\nTo: <sip:g@x>\r\nCall-ID: c\r\nCSeq: 1 %[1]s\r\n\r\n", method, branch, behind))
	}
	send("INVITE", "z9hG4bK1", "Via: SIP/2.0/UDP 198.51.100.9\r\n")
	send("CANCEL", "z9hG4bK1", "Via: SIP/2.0/UDP 203.0.113.66\r\n")
	send("CANCEL", "z9hG4bK2", "")
	send("CANCEL", "z9hG4bK1", "")
	send("ACK", "z9hG4bK1", "")
	r.finish("100 481 481 200 487 failed(true,false)")
}

func TestAFlowThroughAProxyOutlastsItsConnections(t *testing.T) {
	flows, closed := make(chan Flow, 1), make(chan Flow, 1)
	s, _ := realStack(t, func(in *Incoming) { flows <- in.Flow })
	ours, theirs := must(net.Listen("tcp", anyPort.String())), must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort)))
	defer func() { _ = theirs.Close() }()
	s.Loop.Do(func() {
		s.Proxies = []netip.AddrPort{netip.MustParseAddrPort(theirs.Addr().String())}
		s.Closed = func(f Flow) { closed <- f }
	})
	s.ServeStream(ours, TCP)
	first := must(net.Dial("tcp", ours.Addr().String()))
	must(first.Write(optionsWith("SIP/2.0/TCP "+theirs.Addr().String(), "SIP/2.0/UDP 198.51.100.9")))
	out := Outgoing{Flow: <-flows, Method: sip.MESSAGE, URI: "sip:u@198.51.100.9", From: "sip:x", To: "sip:x"}
	expectMessage := func(conn net.Conn) {
		_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
		if got := must(readMessage(bufio.NewReader(conn), maxMessage)); !strings.HasPrefix(string(got), "MESSAGE") {
			t.Errorf("the proxy got %q", got)
		}
		_ = conn.Close()
	}
	s.Loop.Do(func() { s.Send(out, nil) })
	expectMessage(first)
	<-closed
	s.Loop.Do(func() { s.Send(out, nil) })
	_ = theirs.SetDeadline(time.Now().Add(20 * time.Second))
	expectMessage(must(theirs.Accept()))
}
