// Package view is what SNMP, the metrics and the console all read: the state of one member at one moment.
package view

import (
	"time"

	"trunkgate/ha"
	"trunkgate/internal/alarm"
	"trunkgate/internal/counter"
)

// A View is plain data. Only an active box has peers and load.
type View struct {
	ha.Status
	Version string    `json:"version"`
	Time    time.Time `json:"time"`
	Started time.Time `json:"started"`
	Peers   []Peer    `json:"peers"`
	Load
	Counters  map[string]uint64  `json:"counters"`
	Latencies map[string]Latency `json:"latencies"`
	Alarms    []alarm.Alarm      `json:"alarms"`
	// Past holds the latest alarms that have cleared.
	Past []alarm.Alarm `json:"-"`
}

// A Peer is a system that the gateway depends on.
type Peer struct {
	Kind    string `json:"kind"` // core, peer or pcf
	Name    string `json:"name"`
	Address string `json:"address"`
	Link    string `json:"link"` // starting, up or down
}

// Load is how many there are of each thing now.
type Load struct {
	Users         int `json:"users"`
	Groups        int `json:"groups"`
	Registrations int `json:"registrations"`
	Calls         int `json:"calls"`
	Legs          int `json:"legs"`
	Links         int `json:"links"`
	// Bearers counts the sessions that the PCF has of ours, or may have.
	Bearers int `json:"bearers"`
}

// A Latency is a histogram since the start, with the bounds that the last minute's events kept to.
type Latency struct {
	counter.Spread `json:"-"`
	P50            int64 `json:"p50_us"`
	P95            int64 `json:"p95_us"`
	P99            int64 `json:"p99_us"`
}

// Measures says what each histogram times.
var Measures = map[string]string{
	"call_setup":    "From taking up a group call's INVITE to its 200, with the wait for the group's home.",
	"floor_grant":   "From taking up a floor request to its grant, with the wait for the group's home. Grants from the queue are left out.",
	"media_forward": "From waking for a packet to having sent every copy of it, without transcoding.",
}

// A Sample is the traffic of a few seconds.
type Sample struct {
	Time          time.Time `json:"time"`
	Registrations int       `json:"registrations"`
	Calls         int       `json:"calls"`
	Links         int       `json:"links"`
	// These are each second's.
	Packets  float64 `json:"packets_sent"`
	Messages float64 `json:"messages"`
	Drops    float64 `json:"drops"`
}
