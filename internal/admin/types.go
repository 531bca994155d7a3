// Package admin is the daemon's HTTP API and the client that the CLI uses.
//
// Routes and JSON fields are public interface: add to them, never change them.
package admin

import (
	"net/netip"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/media"
	"trunkgate/internal/view"
	"trunkgate/mcx"
	"trunkgate/pdt"
)

// Status is the state of the box.
type Status struct {
	Role  string `json:"role"`
	Ready bool   `json:"ready"`
	// ReadOnly says why provisioning is refused, if it is.
	ReadOnly string    `json:"read_only"`
	Started  time.Time `json:"started"`
	// Listening holds the address of each listener, by its configuration key.
	Listening map[string]netip.AddrPort `json:"listening"`
	Cores     []pdt.CoreStatus          `json:"cores"`
	Peers     []mcx.PeerStatus          `json:"peers"`
	// Transcodes lists the codecs that can be converted into each other.
	Transcodes []media.Codec `json:"transcodes"`

	view.Load
	Alarms  int    `json:"alarms"`
	Version string `json:"version"`
	// EngineID is that of the SNMP agent, if there is one.
	EngineID string `json:"snmp_engine_id,omitempty"`

	Resources Resources         `json:"resources"`
	Counters  map[string]uint64 `json:"counters"`
}

// Resources is what the daemon holds. On an idle box it returns to where it began.
type Resources struct {
	Dialogs      int `json:"dialogs"`
	MediaStreams int `json:"media_streams"`
	MediaPorts   int `json:"media_ports"`
	Timers       int `json:"timers"`
	Goroutines   int `json:"goroutines"`
	// Resident is the process's memory in octets, and CPU the seconds of processor time that it has used.
	Resident uint64  `json:"resident"`
	CPU      float64 `json:"cpu"`
}

// User is a user as operators see it: without its digest.
type User struct {
	MDN         string   `json:"mdn"`
	ISI         uint32   `json:"isi"`
	Name        string   `json:"name"`
	Groups      []string `json:"groups"`
	Priority    int      `json:"priority"`
	HasPassword bool     `json:"has_password"`
	Registered  bool     `json:"registered"`
	Permissions []string `json:"permissions"`
	State       string   `json:"state"`
	// Regrouped lists the groups that a dispatcher has added.
	Regrouped []string `json:"regrouped"`
	MCID      string   `json:"mc_id"`
}

// Group is a group with its members.
type Group struct {
	GDN     string   `json:"gdn"`
	GSI     uint32   `json:"gsi"`
	Name    string   `json:"name"`
	Home    string   `json:"home"`
	Members []string `json:"members"`
	Dynamic bool     `json:"dynamic"`
	MCID    string   `json:"mc_id"`
}

// NewUser is the body that adds a user.
type NewUser struct {
	MDN string `json:"mdn"`
	gateway.UserEdit
}

// NewGroup is the body that adds a group.
type NewGroup struct {
	GDN string `json:"gdn"`
	gateway.GroupEdit
}

// Reloaded names the keys that a reload has put in force, and those that differ but wait for a restart.
type Reloaded struct {
	Applied  []string `json:"applied"`
	Restart  []string `json:"need_restart"`
	Warnings []string `json:"warnings"`
}

// Problem is the body of every answer that is not a success.
type Problem struct {
	Message string `json:"error"`
	Field   string `json:"field,omitempty"`
}

func (p *Problem) Error() string { return p.Message }

// None is the body of a request or an answer that has nothing to say.
type None struct{}
