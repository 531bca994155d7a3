package rate

import (
	"net/netip"
	"testing"
	"time"
)

func TestAFloodLeavesACrowdItsAllowance(t *testing.T) {
	var c Crowd
	var flood, nat, handsets int
	count := func(n *int, from netip.Addr, now time.Time) {
		if c.Take(from, now) {
			*n++
		}
	}
	for ms := range 20_000 {
		now := time.Unix(1, 0).Add(time.Duration(ms) * time.Millisecond)
		for i := range 50 { // one IPv6 host with ever new addresses, and one IPv4 host
			count(&flood, netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 13: byte(i), byte(ms >> 8), byte(ms)}), now)
			count(&flood, netip.MustParseAddr("192.0.2.1"), now)
		}
		for range 2 { // a thousand registrations a second, each way
			count(&nat, netip.MustParseAddr("192.0.2.2"), now)
			count(&handsets, netip.AddrFrom4([4]byte{198, 18, byte(ms >> 8), byte(ms)}), now)
		}
	}
	if nat != 40_000 || handsets != 40_000 || flood > 125_000 {
		t.Errorf("it let in %d from the NAT, %d from handsets, and %d of two million", nat, handsets, flood)
	}
}
