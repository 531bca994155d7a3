// Package loosesdp reads SDP as peers really write it, for the packages that
// give it meaning.
package loosesdp

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

const (
	maxLines      = 16
	maxAttributes = 4096 // octets, for each media line
)

// New returns a description with no media yet.
func New(host netip.Addr, id, version uint64) *sdp.SessionDescription {
	family := "IP4"
	if host.Is6() {
		family = "IP6"
	}
	return &sdp.SessionDescription{
		Origin:                sdp.Origin{Username: "-", SessionID: id, SessionVersion: version, NetworkType: "IN", AddressType: family, UnicastAddress: host.String()},
		SessionName:           "-",
		ConnectionInformation: &sdp.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: &sdp.Address{Address: host.String()}},
		TimeDescriptions:      []sdp.TimeDescription{{}},
	}
}

// Parse reads the lines that matter, in any order. Protocols come out in upper case.
func Parse(text []byte) (*sdp.SessionDescription, error) {
	var session sdp.SessionDescription
	strict, names := normalise(string(text))
	if err := session.UnmarshalString(strict); err != nil {
		return nil, fmt.Errorf("SDP: %w", err)
	}
	for i, m := range session.MediaDescriptions[:min(len(session.MediaDescriptions), len(names))] {
		m.MediaName.Media, m.MediaName.Protos = names[i].kind, strings.Split(names[i].protocol, "/")
	}
	if len(session.MediaDescriptions) > maxLines {
		return nil, fmt.Errorf("SDP: %d media lines, and at most %d are read", len(session.MediaDescriptions), maxLines)
	}
	return &session, nil
}

type lineName struct{ kind, protocol string }

// normalise gives a form that a strict parser takes. YJ/T 43.2 annex B writes
// "m= application … udp" and runs c= and t= together.
// That parser also refuses a whole description for one line of a kind or a
// protocol that it does not know, so those are returned beside the text.
func normalise(text string) (strict string, names []lineName) {
	sections := []struct{ media, title, connection, bandwidth, attributes string }{{}}
	for line := range strings.Lines(text) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		fields, last := strings.Fields(value), &sections[len(sections)-1]
		switch whole := kind + "=" + strings.Join(fields, " ") + "\r\n"; {
		case len(fields) == 0:
		case kind == "c" && len(fields) >= 3:
			last.connection = "c=" + strings.Join(fields[:3], " ") + "\r\n"
		case kind == "i":
			last.title = whole
		case kind == "b" && isBandwidth(value):
			last.bandwidth = whole
		case kind == "a" && len(last.attributes) < maxAttributes:
			last.attributes += whole
		case kind == "m" && len(fields) >= 3:
			names = append(names, lineName{strings.ToLower(fields[0]), strings.ToUpper(fields[2])})
			fields[0], fields[2] = "audio", "UDP"
			sections = append(sections, sections[0])
			last = &sections[len(sections)-1]
			last.media, last.title, last.connection, last.bandwidth, last.attributes = "m="+strings.Join(fields, " ")+"\r\n", "", "", "", ""
		}
	}
	var b strings.Builder
	b.WriteString("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\n" + sections[0].connection + "t=0 0\r\n" + sections[0].attributes)
	for _, s := range sections[1:] {
		b.WriteString(s.media + s.title + s.connection + s.bandwidth + s.attributes)
	}
	return b.String(), names
}

func isBandwidth(value string) bool {
	digits, ok := strings.CutPrefix(value, "AS:")
	return ok && digits != "" && len(digits) < 10 && strings.Trim(digits, "0123456789") == ""
}

// Host returns the first address given. For a name or nothing it returns the
// unspecified address, which leaves a stream to find its peer by latching.
func Host(connections ...*sdp.ConnectionInformation) netip.Addr {
	for _, c := range connections {
		if c != nil && c.Address != nil {
			if address, err := netip.ParseAddr(c.Address.Address); err == nil {
				return address.Unmap()
			}
			break
		}
	}
	return netip.IPv4Unspecified()
}

// Held reports whether the first address given is the unspecified one, which
// is the old way of putting a stream on hold (RFC 3264 8.4).
func Held(connections ...*sdp.ConnectionInformation) bool {
	for _, c := range connections {
		if c != nil && c.Address != nil {
			address, err := netip.ParseAddr(c.Address.Address)
			return err == nil && address.IsUnspecified()
		}
	}
	return false
}

// Reports returns where a stream's RTCP goes: to the port, and perhaps the
// address, of a=rtcp (RFC 3605), or else to the next port (RFC 3550 clause 11).
func Reports(attributes []sdp.Attribute, rtp netip.AddrPort) netip.AddrPort {
	for _, a := range attributes {
		if a.Key != "rtcp" {
			continue
		}
		fields := strings.Fields(a.Value)
		if len(fields) == 0 {
			continue
		}
		port, err := strconv.ParseUint(fields[0], 10, 16)
		if err != nil {
			continue
		}
		host, err := netip.ParseAddr(fields[len(fields)-1])
		if err != nil || host.IsUnspecified() {
			host = rtp.Addr()
		}
		return netip.AddrPortFrom(host.Unmap(), uint16(port))
	}
	return netip.AddrPortFrom(rtp.Addr(), rtp.Port()+1)
}

// SSRC returns the first source that a stream announces (RFC 5576 4.1), or 0.
func SSRC(attributes []sdp.Attribute) uint32 {
	for _, a := range attributes {
		if a.Key != "ssrc" {
			continue
		}
		text, _, _ := strings.Cut(a.Value, " ")
		if ssrc, err := strconv.ParseUint(text, 10, 32); err == nil {
			return uint32(ssrc)
		}
	}
	return 0
}

// Exactly returns the rest of the attribute key:format.
func Exactly(attributes []sdp.Attribute, key, format string) string {
	for _, a := range attributes {
		if subject, rest, _ := strings.Cut(strings.TrimSpace(a.Value), " "); a.Key == key && strings.EqualFold(subject, format) {
			return rest
		}
	}
	return ""
}

// About is Exactly in lower case.
func About(attributes []sdp.Attribute, key, format string) string {
	return strings.ToLower(Exactly(attributes, key, format))
}

// Parameter finds a value in a list such as "a=1; b=2".
func Parameter(list, name string) string {
	for item := range strings.SplitSeq(list, ";") {
		if key, value, _ := strings.Cut(item, "="); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
