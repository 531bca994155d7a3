package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/mmsg"
	"trunkgate/internal/sim"
)

var flooder = netip.MustParseAddr("127.0.0.66")

// flood sends at most n datagrams from one stranger, at that rate, to the targets in turn.
func flood(ctx context.Context, targets []netip.AddrPort, n, rate int, datagram func(i int) []byte) (sent int) {
	const batch = 50
	conn, out := must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(flooder, 0)))), mmsg.NewWriter(batch)
	defer func() { _ = conn.Close() }()
	for began := time.Now(); sent < n && ctx.Err() == nil; time.Sleep(time.Until(began.Add(time.Duration(sent) * time.Second / time.Duration(rate)))) {
		for range batch {
			out.Add(datagram(sent), targets[sent%len(targets)], false)
			sent++
		}
		check(must(conn.SyscallConn()).Control(func(fd uintptr) { out.Send(int(fd)) }))
	}
	return sent
}

var noise = func() []byte {
	octets := make([]byte, 4096)
	must(rand.NewChaCha8([32]byte{}).Read(octets))
	return octets
}()

func junk(i int) []byte { return noise[i%2048:][:i%1400] }

// badRegistration names a real user, so that the gateway must challenge it.
func badRegistration(number string) func(int) []byte {
	return func(i int) []byte {
		return fmt.Appendf(nil, "REGISTER sip:127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%d;rport\r\nFrom: <sip:%s@x>;tag=1\r\nTo: <sip:%[3]s@x>\r\nCall-ID: %[2]d\r\nCSeq: 1 REGISTER\r\n"+
			"Contact: <sip:%[3]s@%[1]s>\r\n"+
			`Authorization: Digest username="%[3]s", nonce="00", uri="sip:x", response="00"`+"\r\n\r\n", flooder, i, number)
	}
}

// dawdle opens connections that begin a message and never finish it.
func dawdle(to netip.AddrPort, n int, beginning string) (hangUp func()) {
	var conns []net.Conn
	for range n {
		if conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: flooder.AsSlice()}, Timeout: 5 * time.Second}).Dial("tcp", to.String()); err == nil {
			_, _ = io.WriteString(conn, beginning) // it may have been closed already
			conns = append(conns, conn)
		}
	}
	return func() {
		for _, conn := range conns {
			_ = conn.(*net.TCPConn).SetLinger(0) // so that its port is free at once
			_ = conn.Close()
		}
	}
}

// udpPorts returns a box's listeners, and its first media ports.
func udpPorts(st admin.Status, firstMedia uint16) (ports []netip.AddrPort) {
	for key, address := range st.Listening {
		if key != "admin.listen" && !strings.Contains(key, "tls") && !strings.Contains(key, "https") {
			ports = append(ports, address)
		}
	}
	for port := firstMedia; port < firstMedia+4; port++ {
		ports = append(ports, netip.AddrPortFrom(st.Listening["epoc.listen"].Addr(), port))
	}
	return ports
}

// persistentTerminal registers again after a 503, which is a stranger's due while the processors cannot keep up.
func (s *site) persistentTerminal(n int, options ...option) *sim.Terminal {
	s.provision(n)
	terminal := s.handset(n, options...)
	for {
		_, err := terminal.Register(s.ctx)
		if r, refused := errors.AsType[sim.Refusal](err); !refused || r.Status != 503 {
			check(err)
			return terminal
		}
	}
}

func TestCallsGoOnAndHelpGetsThroughAFloodOfJunkBadRegistrationsAndSlowClients(t *testing.T) {
	runBinary(t, setup{serial: true, floor: endless, epoc: `location_listen: "127.0.0.1:0"`, top: `snmp: {listen: "127.0.0.1:0", community: example-community}` + "\n"}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		first, second := b.terminal(0), b.terminal(1)
		calls, st := b.call(shared, sim.CallOptions{Talk: true}, first, second), b.status()
		sip := st.Listening["epoc.listen"]
		defer dawdle(sip, 4200, "REGISTER sip:x SIP/2.0\r\nVia: ")()
		defer dawdle(st.Listening["admin.listen"], 300, "GET /healthz HTTP/1.1\r\nHost: ")()
		newVisitor(b.web()).gets(200, "GET /healthz", "")

		ctx, stop := context.WithCancel(b.ctx)
		var flooding sync.WaitGroup
		defer flooding.Wait()
		defer stop()
		flooding.Go(func() { flood(ctx, udpPorts(st, calls[0].Server().Voice.Port()), 1_000_000, 20_000, junk) })
		flooding.Go(func() { flood(ctx, []netip.AddrPort{sip}, 1_000_000, 20_000, badRegistration(mdn(0))) })
		b.alarm("overload")
		b.speak(calls[0], calls[1], b.radios())
		newcomer := b.persistentTerminal(2, func(c *sim.TerminalConfig) { c.Transport = "TCP" })
		help := b.call(local, sim.CallOptions{Talk: true, Emergency: true}, newcomer, b.persistentTerminal(3))
		b.speak(help[0], help[1])
		equal(b.press(calls[1]).Type, tbcp.Granted)

		counts := b.status().Counters
		for _, name := range []string{
			"epoc_dropped_overload", "epoc_dropped_malformed", "epoc_dropped_connections", "epoc_dropped_location", "admin_dropped_connections",
			"pdt_dropped_unknown_source", "media_dropped_wrong_source", "snmp_dropped_malformed",
		} {
			equal(fmt.Sprint(name, counts[name] > 0), fmt.Sprint(name, true))
		}
	})
}

func TestAStrangersHugeMessageEndsItsConnectionAtOnce(t *testing.T) {
	run(t, setup{}, func(s *site) {
		for _, beginning := range []string{"REGISTER sip:x SIP/2.0\r\nContent-Length: 9000\r\n\r\n", "REGISTER sip:" + strings.Repeat("x", 10_000)} {
			conn := must(net.Dial("tcp", s.address("epoc.listen").String()))
			must(io.WriteString(conn, beginning))
			check(conn.SetReadDeadline(time.Now().Add(5 * time.Second))) // half of what a slow message is given
			_, err := io.Copy(io.Discard, conn)
			equal(os.IsTimeout(err), false)
			check(conn.Close())
		}
		equal(s.status().Counters["epoc_dropped_malformed"], 2)
		contains(newVisitor(fmt.Sprint("http://", s.address("admin.listen"))).gets(400, "POST /v1/session", `{"name":"`+strings.Repeat("x", 100_000)), "larger than the limit")
	})
}
