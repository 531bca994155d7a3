// Package loosesdp reads SDP as peers really write it, for the packages that
// give it meaning.
package loosesdp

import (
	"fmt"
	"net/netip"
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
	if err := session.UnmarshalString(normalise(string(text))); err != nil {
		return nil, fmt.Errorf("SDP: %w", err)
	}
	if len(session.MediaDescriptions) > maxLines {
		return nil, fmt.Errorf("SDP: %d media lines, and at most %d are read", len(session.MediaDescriptions), maxLines)
	}
	return &session, nil
}

// normalise gives a form that a strict parser takes. YJ/T 43.2 annex B writes
// "m= application … udp" and runs c= and t= together.
func normalise(text string) string {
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
			fields[2] = strings.ToUpper(fields[2])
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
	return b.String()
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
