package mcx

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
)

// A lease is a publication that the home has granted for less time than was asked (RFC 3903 4.1).
type lease struct {
	tag     string
	renewal *loop.Timer
}

// beginLease follows a 2xx. It has the publication told again when half of its time has passed.
func (a *Adapter) beginLease(gdn string, pub publication, res *sip.Response) {
	x := &a.publisher
	x.endLease(pub)
	granted, _ := intervalIn(res, "Expires")
	if granted == 0 || granted > 2*latestRepublish { // Everything is told again sooner than that.
		return
	}
	renewal := a.loop.After(max(granted/2, time.Second), func() {
		if x.told[gdn][pub] {
			x.told[gdn][pub] = false
			a.GroupChanged(gdn)
		}
	})
	x.leases[pub] = lease{sipstack.Header(res, "SIP-ETag"), renewal}
}

// endLease returns the entity tag by which the home knows the publication, or "".
func (x *publisher) endLease(pub publication) string {
	ended := x.leases[pub]
	ended.renewal.Stop()
	delete(x.leases, pub)
	return ended.tag
}
