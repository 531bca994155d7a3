package profile

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Description is what pSDP says of one end of a call.
type Description struct {
	Address     netip.AddrPort
	PayloadType uint8
	Codec       string // NVOC, PCMA or PCMU
	FEC         bool
	PacketTime  time.Duration // 0 if not given
	// Deaf says that its author wants no voice: a=sendonly or a=inactive. It is only read.
	Deaf bool
}

// SDPLayout writes and reads pSDP.
type SDPLayout interface {
	Encode(Description) []byte
	Decode([]byte) (Description, error)
}

// SDP returns the profile's pSDP layout:
//
//	o=192.0.2.1
//	m=20000 100 NVOC
//	a=ptime:60
//	a=fec
func (p *Profile) SDP() SDPLayout { return provisionalSDP{p.PayloadType} }

type provisionalSDP struct {
	vocoderType uint8 // for a media line that names no payload type
}

// ErrClosed comes with a whole description whose port is 0. That cannot
// begin a call, but it may stop the voice in one.
var ErrClosed = errors.New("pSDP: the media port is 0")

func (provisionalSDP) Encode(d Description) []byte {
	text := fmt.Appendf(nil, "o=%s\r\nm=%d %d %s\r\na=ptime:%d\r\n", d.Address.Addr(), d.Address.Port(), d.PayloadType, d.Codec, d.PacketTime.Milliseconds())
	if d.FEC {
		text = append(text, "a=fec\r\n"...)
	}
	return text
}

// Decode takes more than Encode writes, since all that is known of real
// cores is that an address follows o= and a port follows m=.
func (layout provisionalSDP) Decode(text []byte) (Description, error) {
	var d Description
	var origin, connection netip.Addr
	var port uint16
	for line := range strings.Lines(string(text)) {
		kind, value, _ := strings.Cut(line, "=")
		fields := strings.Fields(value)
		switch {
		case len(fields) == 0:
		case kind == "o":
			origin = firstAddress(fields)
		case kind == "c":
			connection = firstAddress(fields)
		case kind == "m" && d.Codec == "":
			var err error
			if port, err = layout.readMedia(&d, fields); err != nil {
				return d, fmt.Errorf("pSDP: m=%.40s %w", strings.TrimSpace(value), err)
			}
		case kind == "a":
			d.readAttribute(fields[0])
		}
	}
	if !connection.IsValid() {
		connection = origin
	}
	if !connection.IsValid() || d.Codec == "" {
		return d, errors.New("pSDP: needs o=ADDRESS and m=PORT")
	}
	d.Address = netip.AddrPortFrom(connection, port)
	if port == 0 {
		return d, ErrClosed
	}
	return d, nil
}

func firstAddress(fields []string) netip.Addr {
	for _, field := range fields {
		if address, err := netip.ParseAddr(field); err == nil {
			return address.Unmap()
		}
	}
	return netip.Addr{}
}

// readMedia takes the first number for the port, and the second for the payload type. A
// codec that it does not know keeps its name, so that the call is refused and not garbled.
func (layout provisionalSDP) readMedia(d *Description, fields []string) (port uint16, err error) {
	var numbers []uint64
	var names []string
	for _, field := range fields {
		field = strings.ToUpper(field)
		name, _, _ := strings.Cut(field, "/")
		if number, err := strconv.ParseUint(field, 10, 64); err == nil {
			numbers = append(numbers, number)
		} else if !slices.Contains([]string{"", "A", "AUDIO", "RTP", "UDP"}, name) {
			names = append(names, name)
		}
	}
	if len(numbers) == 0 || numbers[0] > 65535 || len(numbers) > 1 && numbers[1] > 127 {
		return 0, errors.New("needs a port, and any payload type must be 0 to 127")
	}
	types := map[string]uint8{"PCMU": 0, "PCMA": 8}
	known := slices.IndexFunc(names, func(name string) bool { return name == "NVOC" || name == "PCMA" || name == "PCMU" })
	switch {
	case len(names) > 0:
		d.Codec = names[max(known, 0)]
	case len(numbers) > 1 && numbers[1] == uint64(types["PCMU"]):
		d.Codec = "PCMU"
	case len(numbers) > 1 && numbers[1] == uint64(types["PCMA"]):
		d.Codec = "PCMA"
	default:
		d.Codec = "NVOC"
	}
	d.PayloadType = layout.vocoderType
	if static, ok := types[d.Codec]; ok {
		d.PayloadType = static
	}
	if len(numbers) > 1 {
		d.PayloadType = uint8(numbers[1])
	}
	return uint16(numbers[0]), nil
}

func (d *Description) readAttribute(attribute string) {
	switch name, value, _ := strings.Cut(attribute, ":"); name {
	case "fec":
		d.FEC = true
	case "sendonly", "inactive":
		d.Deaf = true
	case "ptime":
		if milliseconds, err := strconv.ParseUint(value, 10, 16); err == nil {
			d.PacketTime = time.Duration(milliseconds) * time.Millisecond
		}
	}
}
