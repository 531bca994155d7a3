// Package pocsdp reads and writes the SDP of the PU interface (YJ/T 43.2
// annex B): one audio stream, and a TBCP port for its floor.
package pocsdp

import (
	"net/netip"
	"time"

	"github.com/pion/sdp/v3"
)

// ContentType is that of a description.
const ContentType = "application/sdp"

// Direction is a stream's, as seen by the description's author.
type Direction string

// The directions.
const (
	SendRecv Direction = "sendrecv"
	SendOnly Direction = "sendonly"
	RecvOnly Direction = "recvonly"
	Inactive Direction = "inactive"
)

// Reverse returns the direction that answers d.
func (d Direction) Reverse() Direction {
	switch d {
	case SendOnly:
		return RecvOnly
	case RecvOnly:
		return SendOnly
	case SendRecv, Inactive:
	}
	return d
}

// Floor holds the parameters of a=fmtp:TBCP.
type Floor struct {
	Queuing     bool `json:"queuing,omitempty"`
	Timestamp   bool `json:"timestamp,omitempty"`
	Granted     bool `json:"granted,omitempty"`
	HasPriority bool `json:"has_priority,omitempty"`
	Priority    int  `json:"priority,omitempty"` // the highest level allowed; 0 listens only
}

// A Description is an offer or an answer.
type Description struct {
	ID         uint64         `json:"id"`
	Version    uint64         `json:"version"`
	Voice      netip.AddrPort `json:"voice"`
	Formats    []Format       `json:"formats"`
	PacketTime time.Duration  `json:"packet_time,omitempty"`
	Direction  Direction      `json:"direction"`
	Control    netip.AddrPort `json:"control"` // not valid without TBCP
	Floor      Floor          `json:"floor"`
	// Reports is where RTCP goes. It is written only if it is not the port after Voice.
	Reports netip.AddrPort `json:"reports,omitzero"`
	// Held says that the voice's address is 0.0.0.0, or its port 0. It is only read.
	Held bool `json:"held,omitempty"`
	// SSRC is that of a=ssrc, or 0. It is only read.
	SSRC uint32 `json:"ssrc,omitempty"`
	// Layout lists the media lines, which an answer must repeat in order. If
	// it is empty there is voice, then TBCP if Control is valid.
	Layout []Line `json:"layout,omitempty"`
}

// A Line is one media line: the voice, the floor, or one to refuse.
type Line struct {
	Voice   bool           `json:"voice,omitempty"`
	Control bool           `json:"control,omitempty"`
	Refused *sdp.MediaName `json:"refused,omitempty"`
}
