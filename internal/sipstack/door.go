package sipstack

import (
	"bytes"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/lobby"
	"trunkgate/internal/loop"
	"trunkgate/internal/rate"
)

const (
	// maxFromStranger is ample for a REGISTER, which is all that a stranger can want.
	maxFromStranger = 8 << 10
	// A request is overdue if it has waited this long for the loop, with
	// overdueBacklog more behind it. One stall of the machine is no overload.
	overdue, overdueStranger = 200 * time.Millisecond, 500 * time.Millisecond
	overdueBacklog           = 100
)

// userLimit bounds a flow for each user on it. It allows for being invited to 256 groups at once.
var userLimit = rate.Limit{Every: 2 * time.Millisecond, Burst: 2000}

// lastPlacesLimit is what one address may bring while the strangers' queue is nearly full.
var lastPlacesLimit = rate.Limit{Every: 100 * time.Millisecond, Burst: 20}

// A door decides, before any parsing, what a public stack takes in.
type door struct {
	sync.Mutex
	known      map[Flow]*allowance
	strangers  rate.Crowd
	lastPlaces rate.Table[netip.Prefix]
}

type allowance struct {
	users int
	rate.Bucket
}

// Know says how many users have proved that they are on a flow.
func (s *Stack) Know(flow Flow, users int) {
	if c := s.conns[flow]; c != nil && users > 0 {
		lobby.Admit(c.conn)
	}
	s.door.Lock()
	defer s.door.Unlock()
	switch a := s.door.known[flow]; {
	case users == 0:
		delete(s.door.known, flow)
	case a == nil:
		s.door.known[flow] = &allowance{users: users}
	default:
		a.users = users
	}
}

// Knows reports whether any user has proved that it is on a flow.
func (s *Stack) Knows(flow Flow) bool {
	s.door.Lock()
	defer s.door.Unlock()
	return s.door.known[flow] != nil
}

// configured reports whether a flow is that of a peer or a proxy that the operator has named.
func (s *Stack) configured(flow Flow) bool {
	if flow.Proxy.IsValid() {
		return false
	}
	return s.Trusted == nil || s.Trusted(flow.Remote) || slices.Contains(s.Proxies, flow.Remote)
}

// sizeLimit is that of the next message on a connection.
func (s *Stack) sizeLimit(flow Flow) int {
	s.door.Lock()
	defer s.door.Unlock()
	if s.configured(flow) || s.isProxyHost(flow.Remote.Addr()) || s.door.known[flow] != nil {
		return maxMessage
	}
	return maxFromStranger
}

// letIn counts what it refuses.
func (s *Stack) letIn(data []byte, flow Flow, now time.Time) (in, stranger bool) {
	if s.configured(flow) {
		return true, false
	}
	s.door.Lock()
	defer s.door.Unlock()
	a := s.door.known[flow]
	switch {
	case a != nil:
		in = a.Take(rate.Limit{Every: userLimit.Every / time.Duration(a.users), Burst: userLimit.Burst * a.users}, 1, now)
	case len(data) > maxFromStranger || !bytes.Contains(data[:min(len(data), 512)], sipVersion):
		s.malformed.Inc() // and spends nobody's allowance
		return false, true
	default:
		in = s.hasRoomFor(flow.Remote.Addr(), now) && s.door.strangers.Take(flow.Remote.Addr(), now)
	}
	if !in {
		s.overload.Inc()
	}
	return in, a == nil
}

// hasRoomFor keeps the last quarter of the strangers' queue for addresses that bring little.
func (s *Stack) hasRoomFor(stranger netip.Addr, now time.Time) bool {
	_, waiting := s.Loop.Backlog()
	if waiting < loop.IdleLength*3/4 {
		return true
	}
	return waiting < loop.IdleLength && s.door.lastPlaces.Take(rate.Source(stranger), now)
}

// canWait reports whether a message is new work that may be turned away. What
// ends or keeps up old work never is, and nor is a call for help.
func (s *Stack) canWait(m sip.Message) bool {
	req, ok := m.(*sip.Request)
	return ok && s.Urgent != nil && tagOf(req.To().Params) == "" && (req.IsInvite() || req.Method == sip.REGISTER || req.Method == sip.MESSAGE) && !s.Urgent(req)
}

// turnAway spreads the retries, so that they do not come back as one wave.
func (in *Incoming) turnAway() {
	in.stack.overload.Inc()
	in.RespondOnce(sip.StatusServiceUnavailable, With("Retry-After", strconv.Itoa(2+in.stack.Loop.Random().IntN(9))))
}
