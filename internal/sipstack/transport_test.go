package sipstack

import (
	"bufio"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

func realStack(t *testing.T, request func(*Incoming)) (*Stack, netip.AddrPort) {
	counters, dialect := new(counter.Set), &Dialect{T1: DefaultT1}
	s := New(Config{
		Name: "sip", Loop: loop.Start(slog.Default(), counters), Log: slog.Default(), Counters: counters, Request: request,
		Via:     func(Flow) (string, int) { return "127.0.0.1", 5060 },
		Dialect: func(netip.AddrPort) *Dialect { return dialect },
	})
	conn := must(ListenUDP(anyPort))
	s.Loop.Do(func() { s.ServeUDP(conn) })
	t.Cleanup(func() { s.Close(); s.Loop.Stop() })
	return s, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func sendLarge(s *Stack, to netip.AddrPort, size int) *sip.Response {
	answer := make(chan *sip.Response, 1)
	s.Loop.Do(func() {
		s.Send(Outgoing{
			Flow: Flow{Transport: UDP, Remote: to}, Method: sip.MESSAGE, URI: "sip:x", From: "sip:x", To: "sip:x", Timeout: 10 * time.Second,
			Content: Content{}.WithBody("text/plain", make([]byte, size)),
		}, func(res *sip.Response) { answer <- res })
	})
	return <-answer
}

func TestLargeRequestsTryTCPAndFallBackToUDP(t *testing.T) {
	echo := func(in *Incoming) {
		in.Respond(200, With("Came-By", in.Flow.Transport+"/"+in.Via().Transport).WithBody("text/plain", in.Body()))
	}
	sender, _ := realStack(t, nil)
	_, udpOnly := realStack(t, echo)
	both, withTCP := realStack(t, echo)
	listener, err := net.Listen("tcp", withTCP.String())
	for ; err != nil; listener, err = net.Listen("tcp", withTCP.String()) { // that TCP port was taken
		both, withTCP = realStack(t, echo)
	}
	both.ServeStream(listener, TCP)
	for _, c := range []struct {
		to   netip.AddrPort
		size int
		want string
	}{{withTCP, 500, "UDP/UDP"}, {withTCP, 4000, "TCP/TCP"}, {withTCP, 4000, "TCP/TCP"}, {udpOnly, 4000, "UDP/UDP"}, {udpOnly, 8000, "UDP/UDP"}} {
		if res := sendLarge(sender, c.to, c.size); res == nil || Header(res, "Came-By") != c.want || len(res.Body()) != c.size {
			t.Errorf("%d octets, want %s: got %v", c.size, c.want, res)
		}
	}
}

func TestAConnectionGetsPongsAndIsClosedOnBadFraming(t *testing.T) {
	s, _ := realStack(t, nil)
	listener := must(net.Listen("tcp", anyPort.String()))
	s.ServeStream(listener, TCP)
	conn := must(net.Dial("tcp", listener.Addr().String()))
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	reader := bufio.NewReader(conn)
	must(conn.Write([]byte("\r\n\r\n")))
	if line := must(reader.ReadString('\n')); line != "\r\n" {
		t.Fatalf("the pong is %q", line)
	}
	must(conn.Write([]byte(tidy)))
	if res := must(readMessage(reader, maxMessage)); !strings.HasPrefix(string(res), "SIP/2.0 481") {
		t.Fatalf("got %s", res)
	}
	must(conn.Write([]byte(strings.Replace(tidy, "Length: 0", "Length: 99999999", 1))))
	if _, err := reader.ReadByte(); err == nil || strings.Contains(err.Error(), "timeout") {
		t.Fatalf("the connection stayed open: %v", err)
	}
}
