package lobby

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"trunkgate/internal/counter"
)

func TestAFullLobbyMakesRoomAtTheCostOfWhoeverHoldsMost(t *testing.T) {
	plain, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var counters counter.Set
	l := &Listener{Listener: plain, Size: 3, Dropped: counters.Counter("dropped"), Favoured: func(a netip.Addr) bool { return a.As4()[3] == 9 }}
	t.Cleanup(func() { _ = l.Close() })
	var clients, accepted []net.Conn
	connect := func(hosts ...byte) {
		for _, host := range hosts {
			client, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}).Dial("tcp", l.Addr().String())
			if err != nil {
				t.Skip("this system has one loopback address:", err)
			}
			server, _ := l.Accept()
			clients, accepted = append(clients, client), append(accepted, server)
			t.Cleanup(func() { _ = errors.Join(client.Close(), server.Close()) })
		}
	}
	connect(2, 3, 3, 9, 9, 9) // the favoured take no room of the others'
	Admit(accepted[1])
	connect(3, 3, 4)
	open := ""
	for _, client := range clients {
		_ = client.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
		_, err := client.Read(make([]byte, 1))
		open += map[bool]string{true: "o", false: "x"}[errors.Is(err, os.ErrDeadlineExceeded)]
	}
	if open != "ooxoooxoo" || counters.Values()["dropped"] != 2 {
		t.Errorf("open are %s, with %v", open, counters.Values())
	}
	for _, c := range accepted {
		_ = c.Close()
	}
	if l.ordinary+l.favoured+len(l.held) != 0 {
		t.Errorf("it still holds %+v", l)
	}
}

func TestHandshakesAreSpreadOutAndOneSourceGetsHalf(t *testing.T) {
	p, now := newPacer(time.Millisecond), time.Unix(1, 0)
	turns := func(host byte) (n int, last time.Duration) {
		for range 10_000 {
			if wait, ok := p.turn(netip.AddrFrom4([4]byte{192, 0, 2, host}), now); ok {
				n, last = n+1, wait
			}
		}
		return n, last
	}
	if got := fmt.Sprint(turns(1)) + ", " + fmt.Sprint(turns(2)) + ", " + fmt.Sprint(turns(3)); got != "2500 2.499s, 2500 4.999s, 1 5s" {
		t.Error(got)
	}
}
