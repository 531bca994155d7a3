package gateway

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"trunkgate/internal/position"
	"trunkgate/internal/rate"
)

const (
	// maxRadios bounds the positions that are held beyond one for each user.
	maxRadios = 100_000
	// radioSilence is the age at which a radio's position may give way to another's.
	radioSilence = 24 * time.Hour
	// radioSavePause bounds how often a radio's position is replicated.
	radioSavePause = 5 * time.Minute
	// overtakingTime is how long after a report an older one can still be on its way.
	overtakingTime = 5 * time.Second
)

var (
	sweepLimit  = rate.Limit{Every: time.Minute, Burst: 1}
	reportLimit = rate.Limit{Every: 100 * time.Millisecond, Burst: 100}
	// saveLimit bounds how often a user's position is replicated.
	saveLimit = rate.Limit{Every: 30 * time.Second, Burst: 3}
)

// A Position is a user's or a radio's latest report.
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
// if the sender has no right to give it, or has given a later one.
func (g *Gateway) Report(mdn string, from netip.Addr, fix position.Fix) bool {
	r := g.registrations[mdn]
	if r == nil || r.Contact.Remote.Addr() != from || r.user.NoLocation || !r.reports.Take(reportLimit, 1, g.loop.Now()) {
		return false
	}
	if g.overtaken(mdn, fix) {
		return false
	}
	g.locate(r.user, Position{fix, g.loop.Now()}, r.savedReports.Take(saveLimit, 1, g.loop.Now()))
	g.catchUp(r)
	return true
}

// overtaken reports whether a later fix has just arrived. After a while an earlier
// time is believed, since the sender's clock may have been set.
func (g *Gateway) overtaken(number string, fix position.Fix) bool {
	last := g.positions[number]
	recent := g.loop.Now().Sub(last.Received) < overtakingTime
	return recent && last.Valid && fix.Valid && slices.Compare(fix.Clock[:], last.Clock[:]) < 0
}

func (g *Gateway) locate(user User, p Position, save bool) {
	g.positions[user.MDN] = p
	if save {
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

// Positions returns the latest report of each user and radio, by its number.
func (g *Gateway) Positions() map[string]Position { return maps.Clone(g.positions) }

// ReportRadio takes a position that a core has pushed (YJ/T 43.2 annex E). It
// reports false if that core has no right to give it, or there is no room.
//
// Any core may give a radio's, since radios roam. A user's counts only from its
// own core and while it is not registered here, as when a dual-mode terminal is
// on the radio side. Nothing is passed on, so no position can go in a circle.
func (g *Gateway) ReportRadio(from Home, number string, fix position.Fix) bool {
	who, isGroup, known := g.Directory.Recipient(number)
	if known {
		number = who.Number
	}
	user, isUser := g.Directory.User(number)
	last, located := g.positions[number]
	switch {
	case isGroup, g.overtaken(number, fix):
		return false
	case isUser && (user.NoLocation || g.homeOf(user) != from || g.registrations[number] != nil):
		return false
	case !isUser && !located && !g.roomForRadio():
		return false
	}
	now := g.loop.Now()
	g.positions[number] = Position{fix, now}
	if now.Truncate(radioSavePause).After(last.Received) {
		g.replica.mark(positionsTable, number)
	}
	return true
}

// roomForRadio reports whether one more radio's position fits. When the table is
// full, radios that have long been silent leave it.
func (g *Gateway) roomForRadio() bool {
	users, _ := g.Directory.Size()
	now := g.loop.Now()
	if len(g.positions) >= users+maxRadios && g.orders.sweeps.Take(sweepLimit, 1, now) {
		for number, p := range g.positions {
			if _, isUser := g.Directory.User(number); !isUser && now.Sub(p.Received) > radioSilence {
				delete(g.positions, number)
				g.replica.mark(positionsTable, number)
			}
		}
	}
	return len(g.positions) < users+maxRadios
}
