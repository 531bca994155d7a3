// Package trace reads the tap: it finds whose each message is, describes it,
// masks its secrets, and exports it by HEP.
package trace

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"trunkgate/internal/profile"
	"trunkgate/internal/tap"
)

const (
	linkEPoC = "epoc"
	linkPDT  = "pdt"
	linkMCX  = "mcx"

	maxEvents  = 2000
	maxDialogs = 20_000
)

// Settings is the trace section of the configuration.
type Settings struct {
	BufferMB int          `yaml:"buffer_mb"`
	HEP      *HEPSettings `yaml:"hep"`
}

// A Peer is a core, an MC system or a PoC server.
type Peer struct {
	Name, Link string
	Address    netip.AddrPort
	Profile    *profile.Profile // a core's
}

// An Event is one message, with its secrets masked.
type Event struct {
	Number uint64    `json:"number"`
	Time   time.Time `json:"time"`
	Link   string    `json:"link"` // epoc, pdt or mcx
	Floor  bool      `json:"floor"`
	Out    bool      `json:"out"`
	// Party is the far end: a terminal's number, or the name of a core or a peer.
	Party     string         `json:"party"`
	Transport string         `json:"transport"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	Summary   string         `json:"summary"`
	Data      []byte         `json:"data"`
}

// A Filter chooses messages by whom they name: numbers, MC IDs, and p: or g: with an address.
// With no names, it matches all.
type Filter struct {
	Names []string
	// Homes holds more names, each of which counts only on the link to that core or peer.
	Homes map[string]string
	Since time.Time
	// Call, if not 0, keeps only that call's floor messages, and the dialogs that began from Since to Ended.
	Call  uint32
	Ended time.Time
}

// A label is what is known of a packet from those before it, since only a dialog's first message names everybody.
type label struct {
	names []string
	// began is when its dialog did. It is zero outside calls.
	began time.Time
}

// A Page is the matching events up to some number.
type Page struct {
	Events []Event `json:"events"`
	// Next is the number to ask after. More says that there are further events already.
	Next uint64 `json:"next"`
	More bool   `json:"more"`
	// Missed counts the messages, of anybody's, that had left the buffer before they were asked for.
	Missed uint64 `json:"missed"`
	// Oldest is when the oldest message in the buffer came.
	Oldest time.Time `json:"oldest,omitzero"`
	// Dropped says that there were older ones.
	Dropped bool `json:"-"`
}

// A Reader is safe for concurrent use.
type Reader struct {
	Ring  *tap.Ring
	Peers []Peer

	mu         sync.Mutex
	labels     []label // of each packet from first on
	first      uint64
	young, old map[string]label // by Call-ID
}

// peerOf takes the exact address, or else the host: a connection comes from any port.
func (r *Reader) peerOf(p *tap.Packet) Peer {
	var found Peer
	for _, peer := range r.Peers {
		switch {
		case p.Leg != nil && peer.Name == p.Leg.Via, peer.Link == p.Link && peer.Address == p.Remote:
			return peer
		case peer.Link == p.Link && peer.Address.Addr() == p.Remote.Addr() && p.Link != linkEPoC:
			found = peer
		}
	}
	return found
}

func (r *Reader) labelOf(p *tap.Packet) label {
	if p.Leg != nil {
		return label{names: []string{p.Leg.Group, p.Leg.Number, p.Leg.URI}}
	}
	m := messageIn(p)
	dialog := p.Link + m.headers["call-id"]
	l, known := r.young[dialog]
	if !known {
		l = r.old[dialog]
	}
	if _, method, _ := strings.Cut(m.headers["cseq"], " "); l.began.IsZero() && slices.Contains([]string{"INVITE", "ACK", "BYE", "CANCEL", "UPDATE", "INFO"}, method) {
		l.began = p.Time
	}
	const mostNames, longest = 24, 256
	for _, name := range m.names(p.Link) {
		if name != "" && len(name) < longest && len(l.names) < mostNames && !slices.Contains(l.names, name) {
			l.names = append(slices.Clip(l.names), strings.Clone(name))
		}
	}
	if r.young == nil || len(r.young) >= maxDialogs {
		r.young, r.old = map[string]label{}, r.young
	}
	if len(dialog) < longest {
		r.young[dialog] = l
	}
	return l
}

// Read returns the matching events after that number. 0 is from the oldest that is kept.
func (r *Reader) Read(f Filter, after uint64) Page {
	r.mu.Lock()
	defer r.mu.Unlock()
	packets, last := r.Ring.After(0)
	page, first := Page{Events: []Event{}, Next: last}, last+1-uint64(len(packets))
	r.labels, r.first = r.labels[min(first-r.first, uint64(len(r.labels))):], first
	for _, p := range packets[len(r.labels):] {
		r.labels = append(r.labels, r.labelOf(p))
	}
	if page.Dropped = first > 1; after != 0 && after < first {
		page.Missed = first - 1 - after
	}
	for i, p := range packets {
		if page.Oldest = packets[0].Time; p.Number <= after || !r.matches(f, p, r.labels[i]) {
			continue
		}
		if page.More = len(page.Events) == maxEvents; page.More {
			page.Next = p.Number - 1
			break
		}
		page.Events = append(page.Events, r.describe(p))
	}
	return page
}

func (r *Reader) matches(f Filter, p *tap.Packet, l label) bool {
	switch {
	case f.Call != 0 && p.Leg != nil:
		return p.Leg.Call == f.Call
	case p.Time.Before(f.Since), f.Call != 0 && (l.began.Before(f.Since) || !f.Ended.IsZero() && l.began.After(f.Ended)):
		return false
	}
	return len(f.Names) == 0 || slices.ContainsFunc(l.names, func(name string) bool {
		home, homed := f.Homes[name]
		return name != "" && (slices.Contains(f.Names, name) || homed && home == r.peerOf(p).Name)
	})
}

func (r *Reader) masked(p *tap.Packet) *tap.Packet {
	var plain []string
	if p.Link == linkPDT {
		c := cmp.Or(r.peerOf(p).Profile, new(profile.Default()))
		plain = []string{c.FloorItem, c.BroadcastItem, c.EncryptedItem, c.CauseItem, c.ListenItem, c.CycleItem, c.DurationItem}
	}
	masked := *p
	masked.Data = mask(p.Data, plain)
	return &masked
}

func (r *Reader) describe(p *tap.Packet) Event {
	peer := r.peerOf(p)
	e := Event{Number: p.Number, Time: p.Time, Link: p.Link, Floor: p.Leg != nil, Out: p.Out, Transport: p.Transport, Local: p.Local, Remote: p.Remote, Data: p.Data}
	if e.Floor {
		e.Link, e.Summary = describeFloor(p.Data, peer.Profile)
		e.Link, e.Party = cmp.Or(e.Link, peer.Link, linkEPoC), cmp.Or(p.Leg.Via, p.Leg.Number)
	} else {
		p = r.masked(p)
		m := messageIn(p)
		e.Data, e.Summary, e.Party = p.Data, m.summary(), cmp.Or(peer.Name, nameIn(m.headers[map[bool]string{true: "from", false: "to"}[m.isAnswer() == p.Out]]))
	}
	e.Party, e.Summary = printable(cmp.Or(e.Party, p.Remote.String()), 40), printable(e.Summary, 120)
	return e
}

// printable keeps what a peer has sent from steering the operator's terminal.
func printable(text string, most int) string {
	runes := []rune(text)
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, string(runes[:min(len(runes), most)]))
}
