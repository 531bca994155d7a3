package ha

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"trunkgate/internal/counter"
)

// DefaultTimeout is Settings.Timeout unless the configuration says otherwise.
const DefaultTimeout = 300 * time.Millisecond

// Settings is the ha section of the configuration.
type Settings struct {
	Node       string `yaml:"node"`
	Secret     string `yaml:"secret"`
	SecretFile string `yaml:"secret_file"`
	// Timeout is how long the active box may be silent before the other takes over.
	Timeout          time.Duration    `yaml:"timeout"`
	Members          []Member         `yaml:"members"`
	VirtualAddresses []VirtualAddress `yaml:"virtual_addresses"`
	// FenceCommand, in a pair without a witness, must make sure that the other box is off.
	FenceCommand []string `yaml:"fence_command"`
}

// A Member is a box or the witness.
type Member struct {
	Name    string         `yaml:"name"`
	Address netip.AddrPort `yaml:"address"`
	Witness bool           `yaml:"witness"`
}

// A VirtualAddress is held by whichever box is active.
type VirtualAddress struct {
	Address   netip.Prefix `yaml:"address"`
	Interface string       `yaml:"interface"`
}

// Self returns this box's own entry, and false if it has none.
func (s *Settings) Self() (Member, bool) {
	i := slices.IndexFunc(s.Members, func(m Member) bool { return m.Name == s.Node })
	if i < 0 {
		return Member{}, false
	}
	return s.Members[i], true
}

// Config describes a node.
type Config struct {
	Dir      string    // which must exist
	Cluster  *Settings // nil for a box on its own
	Log      *slog.Logger
	Counters *counter.Set
}

// A Tenure is one spell as the active box.
type Tenure struct {
	// Gate reports whether the box may send now. It is cheap, any goroutine may
	// call it, and once the tenure is over it stays false.
	Gate func() bool
	// Unsure says that the store could not be confirmed as current.
	Unsure bool
	// Skew is how far the clock of the box that was active before is ahead of ours, if that is known.
	Skew time.Duration
	// Announce draws the traffic to this box. Call it as soon as voice can flow.
	Announce func()
}

// A Service is what runs on the active box.
type Service interface {
	// Freeze stops its signalling and stores its state for the next box. Voice flows on.
	Freeze(timeout time.Duration)
	// Close drops it without a word to any peer.
	Close()
}
