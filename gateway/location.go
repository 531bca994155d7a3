package gateway

import (
	"maps"
	"net/netip"
	"time"

	"trunkgate/internal/position"
	"trunkgate/internal/rate"
)

var (
	reportLimit = rate.Limit{Every: 100 * time.Millisecond, Burst: 100}
	// saveLimit bounds how often a user's position is replicated.
	saveLimit = rate.Limit{Every: 30 * time.Second, Burst: 3}
)

// A Position is a user's latest report.
type Position struct {
	position.Fix
	Received time.Time `json:"received"`
}

// Reporting overrides for a while how often a terminal reports (YJ/T 43.2 9.2.8.3).
type Reporting struct {
	// Reset returns the terminal to its own configuration; the rest is then unused.
	Reset bool `json:"reset,omitempty"`
	// All are in seconds. A Cycle of 0 stops reports. Slow and Fast are optional
	// cycles for a terminal that is moving slowly or fast.
	Cycle    uint16 `json:"cycle"`
	Duration uint32 `json:"duration"`
	Slow     uint16 `json:"slow,omitempty"`
	Fast     uint16 `json:"fast,omitempty"`
}

// Report takes a position, and passes it to the user's home. It reports false
// if the sender has no right to give it.
func (g *Gateway) Report(mdn string, from netip.Addr, fix position.Fix) bool {
	r := g.registrations[mdn]
	if r == nil || r.Contact.Remote.Addr() != from || r.user.NoLocation || !r.reports.Take(reportLimit, 1, g.loop.Now()) {
		return false
	}
	g.locate(r.user, Position{fix, g.loop.Now()}, r.savedReports.Take(saveLimit, 1, g.loop.Now()))
	return true
}

func (g *Gateway) locate(user User, p Position, save bool) {
	if g.positions[user.MDN] = p; save {
		g.replica.mark(positionsTable, user.MDN)
	}
	if home := g.homeOf(user); home != nil {
		home.Report(user.party(), p.Fix)
	}
}

// Position returns a user's latest report, which outlasts its registration.
func (g *Gateway) Position(mdn string) (Position, bool) {
	p, ok := g.positions[mdn]
	return p, ok
}

// Positions returns the latest report of each user.
func (g *Gateway) Positions() map[string]Position { return maps.Clone(g.positions) }

// Locate asks a terminal for one report, or changes its reporting if that is
// not nil. A stunned terminal can still be located.
func (g *Gateway) Locate(mdn string, by Party, reporting *Reporting, done func(Cause)) {
	user, _ := g.Directory.User(mdn)
	guest, isGuest := g.guestAt(user)
	switch r := g.registrations[mdn]; {
	case r == nil && !isGuest:
		done(CauseOffline)
	case user.NoLocation:
		done(CauseNotSubscribed)
	case r == nil && reporting != nil:
		done(CauseUnsupported)
	case r == nil:
		g.partners.Locate(guest, done)
	default:
		g.access.Locate(r.Registration, by, reporting, done)
	}
}
