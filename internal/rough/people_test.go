package rough

import "time"

// One group has each kind of home.
const (
	radioGroup   = "32820900"
	localGroup   = "7001"
	partnerGroup = "7002"

	radioGroupAddress = 1048577
	radioGroupURI     = "g:1048577"
)

var groupNumbers = []string{radioGroup, localGroup, partnerGroup}

type group struct {
	number string
	uri    string // in MC systems
	// home is the user who talks at the group's home. A local group has none.
	home *person
}

func (w *world) group(number string) *group {
	for _, g := range w.groups {
		if g.number == number {
			return g
		}
	}
	return nil
}

// A person uses a terminal, an MC client or a radio.
type person struct {
	name    string
	number  string // empty for those whom only their home knows
	address uint32
	uri     string // in MC systems
	peer    string // the party in the ladder that carries its packets
	device  device
	// barred holds when the person lost the right to each group, and to all of them under "".
	barred map[string]time.Time
	// served holds the transactions in which it has been invited, admitted or written to.
	served map[string]bool
	// ordered is when the person was last given an order. Orders are spaced so that copies cannot overtake them.
	ordered time.Time
}

// A device is what a person holds.
type device interface {
	// press asks for the floor, in a new call if need be, and talks if that is granted.
	press(*wish)
	leave(*group)
	inCall(*group) bool
}

// A wish is one press of the button.
type wish struct {
	group                           *group
	emergency, encrypted, broadcast bool
	length                          time.Duration // of the talk, which can be cut short by setting it to 0
	burst                           *burst        // the latest that it led to
}

func (w *world) entitled(p *person, g *group) bool {
	if p.number == "" {
		return g.home == p
	}
	return w.site.entitled(p.number, g.number)
}
