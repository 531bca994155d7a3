package rate

import (
	"net/netip"
	"time"
)

// One handset needs little. A carrier's NAT brings thousands from one address.
var (
	handset, allHandsets = Limit{Every: 100 * time.Millisecond, Burst: 20}, Limit{Every: 200 * time.Microsecond, Burst: 20_000}
	nat, allNATs         = Limit{Every: 400 * time.Microsecond, Burst: 10_000}, Limit{Every: 133 * time.Microsecond, Burst: 20_000}
)

// A Crowd limits what strangers may bring: each address, and all together. Addresses that bring
// little have a budget apart, which a flood from a few others cannot spend. The zero value is ready.
type Crowd struct {
	light, heavy       Table[netip.Prefix]
	allLight, allHeavy Bucket
}

// Take counts one event from an address, if it is allowed.
func (c *Crowd) Take(from netip.Addr, now time.Time) bool {
	const remembered = 20_000
	if c.light.Size == 0 {
		c.light, c.heavy = Table[netip.Prefix]{Limit: handset, Size: remembered}, Table[netip.Prefix]{Limit: nat, Size: remembered}
	}
	source := Source(from)
	return c.light.Take(source, now) && c.allLight.Take(allHandsets, 1, now) || c.heavy.Take(source, now) && c.allHeavy.Take(allNATs, 1, now)
}

// Source is what counts as one sender: an IPv4 address, or the /64 that one IPv6 host can fill.
func Source(address netip.Addr) netip.Prefix {
	source, _ := address.Prefix(min(address.BitLen(), 64))
	return source
}
