package pocsdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pion/sdp/v3"

	"trunkgate/internal/media"
)

const maxLines = 16

// Decode reads a description. Formats that the gateway cannot carry are left out.
func Decode(text []byte) (Description, error) {
	var session sdp.SessionDescription
	if err := session.UnmarshalString(normalise(string(text))); err != nil {
		return Description{}, fmt.Errorf("SDP: %w", err)
	}
	if len(session.MediaDescriptions) > maxLines {
		return Description{}, fmt.Errorf("SDP: %d media lines, and at most %d are read", len(session.MediaDescriptions), maxLines)
	}
	d := Description{Direction: SendRecv}
	d.readAttributes(session.Attributes)
	for _, m := range session.MediaDescriptions {
		name := m.MediaName
		address := netip.AddrPortFrom(host(m.ConnectionInformation, session.ConnectionInformation), uint16(name.Port.Value))
		switch open := address.Port() != 0; {
		case open && !d.Voice.IsValid() && name.Media == "audio" && strings.Join(name.Protos, "/") == "RTP/AVP":
			d.Voice, d.Formats, d.Layout = address, formats(m), append(d.Layout, Line{Voice: true})
			d.readAttributes(m.Attributes)
		case open && !d.Control.IsValid() && name.Media == "application" && len(name.Formats) > 0 && strings.EqualFold(name.Formats[0], "TBCP"):
			d.Control, d.Floor, d.Layout = address, floorParameters(m), append(d.Layout, Line{Control: true})
		default:
			name.Port = sdp.RangedPort{}
			d.Layout = append(d.Layout, Line{Refused: &name})
		}
	}
	if !d.Voice.IsValid() {
		return d, errors.New("SDP: no m=audio line with RTP/AVP and a port")
	}
	return d, nil
}

// normalise keeps the lines that matter, in a form that a strict parser takes.
// Annex B writes "m= application … udp" and runs c= and t= together.
func normalise(text string) string {
	sections := []struct{ media, connection, attributes string }{{}}
	for line := range strings.Lines(text) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		fields, last := strings.Fields(value), &sections[len(sections)-1]
		switch {
		case kind == "c" && len(fields) >= 3:
			last.connection = "c=" + strings.Join(fields[:3], " ") + "\r\n"
		case kind == "a" && len(fields) > 0 && len(last.attributes) < 4096:
			last.attributes += "a=" + strings.Join(fields, " ") + "\r\n"
		case kind == "m" && len(fields) >= 3:
			fields[2] = strings.ToUpper(fields[2])
			sections = append(sections, sections[0])
			last = &sections[len(sections)-1]
			last.media, last.connection, last.attributes = "m="+strings.Join(fields, " ")+"\r\n", "", ""
		}
	}
	var b strings.Builder
	b.WriteString("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\n" + sections[0].connection + "t=0 0\r\n" + sections[0].attributes)
	for _, s := range sections[1:] {
		b.WriteString(s.media + s.connection + s.attributes)
	}
	return b.String()
}

// host returns the unspecified address for a name or nothing, which leaves the
// stream to find its peer by latching.
func host(connections ...*sdp.ConnectionInformation) netip.Addr {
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

func (d *Description) readAttributes(attributes []sdp.Attribute) {
	for _, a := range attributes {
		if slices.Contains([]Direction{SendRecv, SendOnly, RecvOnly, Inactive}, Direction(a.Key)) {
			d.Direction = Direction(a.Key)
		}
		if milliseconds, err := strconv.ParseUint(strings.TrimSpace(a.Value), 10, 16); a.Key == "ptime" && err == nil {
			d.PacketTime = time.Duration(milliseconds) * time.Millisecond
		}
	}
}

// about returns the rest of the attribute key:format, in lower case.
func about(m *sdp.MediaDescription, key, format string) string {
	for _, a := range m.Attributes {
		if subject, rest, _ := strings.Cut(strings.TrimSpace(a.Value), " "); a.Key == key && strings.EqualFold(subject, format) {
			return strings.ToLower(rest)
		}
	}
	return ""
}

func parameter(list, name string) string {
	for item := range strings.SplitSeq(list, ";") {
		if key, value, _ := strings.Cut(item, "="); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func formats(m *sdp.MediaDescription) []Format {
	var list []Format
	for _, text := range m.MediaName.Formats[:min(len(m.MediaName.Formats), 128)] {
		payloadType, err := strconv.ParseUint(text, 10, 7)
		encoding := strings.TrimSuffix(about(m, "rtpmap", text), "/1")
		format := Format{PayloadType: uint8(payloadType), Codec: media.NVOC}
		switch {
		case err != nil:
			continue
		case encoding == "pcma/8000", encoding == "" && payloadType == PCMAType:
			format.Codec = media.PCMA
		case encoding != "nvoc/8000" && (encoding != "" || payloadType != NVOCType):
			continue
		case parameter(about(m, "fmtp", text), "fec") == "1":
			format.Codec = media.NVOCFEC
		}
		list = append(list, format)
	}
	return list
}

func floorParameters(m *sdp.MediaDescription) Floor {
	list := about(m, "fmtp", "TBCP")
	f := Floor{Queuing: parameter(list, "queuing") == "1", Timestamp: parameter(list, "timestamp") == "1", Granted: parameter(list, "tb_granted") == "1"}
	for _, name := range []string{"priority", "tb_priority"} {
		if level, err := strconv.ParseUint(parameter(list, name), 10, 2); err == nil {
			f.HasPriority, f.Priority = true, int(level)
		}
	}
	return f
}
