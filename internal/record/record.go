// Package record describes what is left of each call, command link and message
// (the low-altitude standard's 6.3.1, 6.3.2 c and 9.3 c).
package record

import (
	"time"

	"trunkgate/internal/journal"
)

// Log holds the records. Their JSON is covered by the journal's format version.
type Log = journal.Journal[Record]

// The types of record.
const (
	Group     = "group"
	Private   = "private"
	Video     = "video"
	Listening = "ambient_listening"
	Link      = "link"
	Message   = "message"
	Status    = "status"
)

// Types lists them all.
var Types = []string{Group, Private, Video, Listening, Link, Message, Status}

// Delivered is the cause of a message that arrived.
const Delivered = "delivered"

// Settings is the records section of the configuration.
type Settings struct {
	KeepDays int `yaml:"keep_days"`
	MaxMB    int `yaml:"max_mb"`
	// MessageText keeps what messages said, and not only that they were sent.
	MessageText bool `yaml:"message_text"`
}

// A Party is known by a number, an MC ID, or both.
type Party struct {
	Number string `json:"number,omitempty"`
	MCID   string `json:"mc_id,omitempty"`
}

func (p Party) String() string {
	if p.Number != "" {
		return p.Number
	}
	return p.MCID
}

// A Record is one call, link or message, or one attempt that was refused.
type Record struct {
	ID      uint32    `json:"id,omitempty"` // as `call list` showed it; it comes again in time
	Type    string    `json:"type"`
	Started time.Time `json:"started"`
	Ended   time.Time `json:"ended"`
	From    Party     `json:"from"`
	// To is who was called, if that was not a Group.
	To    Party  `json:"to,omitzero"`
	Group string `json:"group,omitempty"`
	// Connected says that the call or link came up, or that the message arrived.
	Connected bool   `json:"connected"`
	Cause     string `json:"cause"`
	Side      string `json:"side"`

	Emergency bool   `json:"emergency,omitempty"`
	Encrypted bool   `json:"encrypted,omitempty"`
	Priority  int    `json:"priority,omitempty"`
	Codec     string `json:"codec,omitempty"`
	Text      string `json:"text,omitempty"` // or a status message's code
	Tally
	Legs []Leg `json:"legs,omitempty"`
}

// A Leg is one party's part in a call.
type Leg struct {
	Party
	// Via is the core, the peer or the PoC server that the leg went to.
	Via      string `json:"via,omitempty"`
	Answered bool   `json:"answered"`
	// Left is the time from the call's start until the leg ended.
	Left  int64  `json:"left_ms"`
	Cause string `json:"cause"`
	Side  string `json:"side"`
	Packets
	Quality
}

// Packets counts media as the gateway saw it, without floor messages.
type Packets struct {
	Received uint64 `json:"packets_received,omitempty"`
	Sent     uint64 `json:"packets_sent,omitempty"`
}

// A Filter chooses records. An empty field matches any. User is a number or an MC ID.
type Filter struct{ User, Group, Type, Cause, ID string }

// Terms returns those that find the records.
func (f Filter) Terms() []string {
	return journal.Terms("id", f.ID, "user", f.User, "group", f.Group, "cause", f.Cause, "type", f.Type)
}

// The places of a record's figures in journal.Amounts.
const (
	lasted = iota
	talked
	received
	sent
)

// Facts is part of journal.Entry.
func (r Record) Facts() journal.Facts {
	f := journal.Facts{Time: r.Started, Class: classOf(r), Terms: Filter{Group: r.Group, Type: r.Type, Cause: r.Cause, ID: r.id()}.Terms()}
	involve := func(p Party) { f.Terms = append(f.Terms, journal.Terms("user", p.Number, "user", p.MCID)...) }
	involve(r.From)
	involve(r.To)
	for _, l := range r.Legs {
		involve(l.Party)
	}
	for _, t := range r.Talkers {
		involve(t.Party)
		f.Amounts[talked] += uint64(max(t.Talked, 0))
	}
	f.Amounts[lasted], f.Amounts[received], f.Amounts[sent] = uint64(max(r.Ended.Sub(r.Started).Milliseconds(), 0)), r.Received, r.Sent
	return f
}
