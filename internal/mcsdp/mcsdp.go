// Package mcsdp reads and writes the SDP of MCPTT and MCVideo (TS 24.380
// clause 14, TS 24.581 clause 14). Lines keep their attributes, so that a
// description can cross the gateway with only its addresses changed.
package mcsdp

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pion/sdp/v3"

	"trunkgate/internal/loosesdp"
)

// ContentType is that of a description.
const ContentType = "application/sdp"

// The kinds of line, and the protocols that the gateway ends.
const (
	Audio       = "audio"
	Video       = "video"
	Application = "application"

	AVP = "RTP/AVP"
	UDP = "udp"
)

// A Description is an offer or an answer.
type Description struct {
	ID      uint64 `json:"id,omitempty"`
	Version uint64 `json:"version,omitempty"`
	Lines   []Line `json:"lines"`
}

// A Line is one media line. One with port 0 is refused.
type Line struct {
	Kind     string         `json:"kind"`
	Protocol string         `json:"protocol"`
	Formats  []string       `json:"formats"`
	Address  netip.AddrPort `json:"address"`
	// Reports is where RTCP goes. It is not written: ours is always the next port.
	Reports netip.AddrPort `json:"reports,omitzero"`
	// Held says that its address was all zeros, the older way to hold a stream (RFC 3264 8.4).
	Held       bool            `json:"held,omitempty"`
	Title      string          `json:"title,omitempty"`
	Bandwidth  []sdp.Bandwidth `json:"bandwidth,omitempty"`
	Attributes []sdp.Attribute `json:"attributes,omitempty"`
}

var directions = []string{"sendrecv", "sendonly", "recvonly", "inactive"}

// Decode reads a description. Attributes that name transport addresses are dropped.
func Decode(text []byte) (Description, error) {
	session, err := loosesdp.Parse(text)
	if err != nil {
		return Description{}, err
	}
	var d Description
	for _, m := range session.MediaDescriptions {
		host, port := loosesdp.Host(m.ConnectionInformation, session.ConnectionInformation), uint16(m.MediaName.Port.Value)
		l := Line{
			Kind: m.MediaName.Media, Protocol: strings.Join(m.MediaName.Protos, "/"), Formats: m.MediaName.Formats,
			Address: netip.AddrPortFrom(host, port), Bandwidth: m.Bandwidth,
		}
		l.Reports = loosesdp.Reports(m.Attributes, l.Address)
		l.Held = l.Kind != Application && loosesdp.Held(m.ConnectionInformation, session.ConnectionInformation)
		if l.Protocol == "UDP" {
			l.Protocol = UDP
		}
		if m.MediaTitle != nil {
			l.Title = string(*m.MediaTitle)
		}
		for _, a := range m.Attributes {
			if a.Key != "rtcp" && !strings.Contains(a.Key, "candidate") && !strings.HasPrefix(a.Key, "ice-") {
				l.Attributes = append(l.Attributes, a)
			}
		}
		for _, a := range session.Attributes {
			if slices.Contains(directions, a.Key) && !slices.ContainsFunc(directions, l.has) || a.Key == "key-mgmt" {
				l.Attributes = append(l.Attributes, a)
			}
		}
		if l.Held {
			l = l.deafened()
		}
		d.Lines = append(d.Lines, l)
	}
	return d, nil
}

// deafened returns the line with a direction that receives nothing. Unlike an
// address, a direction survives when the gateway passes the line on as its own.
func (l Line) deafened() Line {
	if l.has("recvonly") || l.has("inactive") {
		return l.Undirected().With("inactive", "")
	}
	return l.Undirected().With("sendonly", "")
}

// Undirected returns the line without a direction, so that it both sends and receives.
func (l Line) Undirected() Line {
	l.Attributes = slices.DeleteFunc(slices.Clone(l.Attributes), func(a sdp.Attribute) bool {
		return slices.Contains(directions, a.Key)
	})
	return l
}

// Encode writes the description, with every line at that host.
func (d Description) Encode(host netip.Addr) []byte {
	session := loosesdp.New(host, d.ID, d.Version)
	for _, l := range d.Lines {
		m := &sdp.MediaDescription{Bandwidth: l.Bandwidth, Attributes: l.Attributes, MediaName: sdp.MediaName{
			Media: l.Kind, Port: sdp.RangedPort{Value: int(l.Address.Port())}, Protos: []string{l.Protocol}, Formats: l.Formats,
		}}
		if l.Title != "" {
			m.MediaTitle = new(sdp.Information(l.Title))
		}
		session.WithMedia(m)
	}
	text, _ := session.Marshal() // it has no failure
	return text
}

// Find returns the first line of a kind that is open and that the gateway could
// end, with its index. That is -1 if there is none.
func (d Description) Find(kind string) (Line, int) {
	for i, l := range d.Lines {
		plain := l.Protocol == AVP || l.Protocol == AVP+"F"
		if kind == Application {
			plain = l.Protocol == UDP && len(l.Formats) > 0 && (strings.EqualFold(l.Formats[0], "MCPTT") || strings.EqualFold(l.Formats[0], "MCVideo"))
		}
		if l.Kind == kind && l.Open() && plain {
			return l, i
		}
	}
	return Line{}, -1
}

// Refusal returns an answer that refuses every line.
func (d Description) Refusal() []Line {
	lines := make([]Line, len(d.Lines))
	for i, l := range d.Lines {
		lines[i] = Line{Kind: l.Kind, Protocol: l.Protocol, Formats: l.Formats}
	}
	return lines
}

// Open reports whether the line has a port.
func (l Line) Open() bool { return l.Address.Port() != 0 }

// At returns the line with our port.
func (l Line) At(port uint16) Line {
	l.Address, l.Reports, l.Held = netip.AddrPortFrom(netip.IPv4Unspecified(), port), netip.AddrPort{}, false
	return l
}

// With returns the line with one more attribute.
func (l Line) With(key, value string) Line {
	l.Attributes = append(slices.Clip(l.Attributes), sdp.Attribute{Key: key, Value: value})
	return l
}

func (l Line) has(key string) bool {
	return slices.ContainsFunc(l.Attributes, func(a sdp.Attribute) bool { return a.Key == key })
}

// Receives reports whether the line's author wants media.
func (l Line) Receives() bool { return l.Open() && !l.has("sendonly") && !l.has("inactive") }

// Sends reports whether the line's author means to send media.
func (l Line) Sends() bool { return l.Open() && !l.has("recvonly") && !l.has("inactive") }

// Answering returns the line with the direction that answers the offer's.
func (l Line) Answering(offer Line) Line {
	switch {
	case offer.has("inactive"):
		return l.With("inactive", "")
	case offer.has("sendonly"):
		return l.With("recvonly", "")
	case offer.has("recvonly"):
		return l.With("sendonly", "")
	}
	return l
}

// ClockRate returns that of the line's first format, or 0 if it is no RTP line.
func (l Line) ClockRate() int {
	const staticAudio = 8000
	if len(l.Formats) == 0 || !strings.HasPrefix(l.Protocol, "RTP/") {
		return 0
	}
	_, parameters, _ := strings.Cut(loosesdp.About(l.Attributes, "rtpmap", l.Formats[0]), "/")
	text, _, _ := strings.Cut(parameters, "/")
	rate, err := strconv.ParseUint(text, 10, 20)
	if err != nil && l.Kind == Audio {
		return staticAudio
	}
	return int(rate)
}

// PacketTime returns the ptime, within the maxptime and our own bounds.
func (l Line) PacketTime() time.Duration {
	wanted, most := uint64(20), uint64(240)
	for _, a := range l.Attributes {
		switch n, err := strconv.ParseUint(strings.TrimSpace(a.Value), 10, 16); {
		case err == nil && a.Key == "ptime":
			wanted = n
		case err == nil && a.Key == "maxptime":
			most = min(n, most)
		}
	}
	return time.Duration(min(wanted, most)) * time.Millisecond
}
