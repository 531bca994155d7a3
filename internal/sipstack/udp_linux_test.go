package sipstack

import (
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
)

func TestASocketOnEveryAddressSendsFromTheOneThatWasAsked(t *testing.T) {
	for _, family := range []string{"udp4", "udp"} {
		counters, dialect := new(counter.Set), &Dialect{T1: time.Minute}
		s := New(Config{
			Name: "sip", Loop: loop.Start(slog.Default(), counters), Log: slog.Default(), Counters: counters,
			Via:     func(Flow) (string, int) { return "127.0.0.1", 5060 },
			Dialect: func(netip.AddrPort) *Dialect { return dialect },
		})
		s.Request = func(in *Incoming) {
			in.RespondOnce(sip.StatusOK, Content{})
			s.Send(Outgoing{Flow: in.Flow, Method: sip.MESSAGE, URI: "sip:x", From: "sip:x", To: "sip:x"}, nil)
		}
		conn := must(net.ListenUDP(family, &net.UDPAddr{}))
		s.Loop.Do(func() { s.ServeUDP(conn) })
		t.Cleanup(func() { s.Close(); s.Loop.Stop() })

		client, buffer := must(ListenUDP(anyPort)), make([]byte, 2000)
		t.Cleanup(func() { _ = client.Close() })
		_ = client.SetDeadline(time.Now().Add(20 * time.Second))
		for _, host := range []string{"127.0.0.2", "127.0.0.9"} {
			asked := netip.AddrPortFrom(netip.MustParseAddr(host), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
			must(client.WriteToUDPAddrPort(optionsWith("SIP/2.0/UDP x;rport"), asked))
			for _, want := range []string{"SIP/2.0 200", "MESSAGE"} {
				n, from, err := client.ReadFromUDPAddrPort(buffer)
				if err != nil || from != asked || !strings.HasPrefix(string(buffer[:n]), want) {
					t.Fatalf("%s: want %s from %s, got %.12q from %s: %v", family, want, asked, buffer[:n], from, err)
				}
			}
		}
	}
}
