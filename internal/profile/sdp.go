package profile

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// Description is what pSDP says of one end of a call.
type Description struct {
	Address     netip.AddrPort
	PayloadType uint8
	Codec       string // NVOC or PCMA
	FEC         bool
	PacketTime  time.Duration // 0 if not given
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
func (p *Profile) SDP() SDPLayout { return provisionalSDP{} }

type provisionalSDP struct{}

func (provisionalSDP) Encode(d Description) []byte {
	text := fmt.Appendf(nil, "o=%s\r\nm=%d %d %s\r\na=ptime:%d\r\n", d.Address.Addr(), d.Address.Port(), d.PayloadType, d.Codec, d.PacketTime.Milliseconds())
	if d.FEC {
		text = append(text, "a=fec\r\n"...)
	}
	return text
}

func (provisionalSDP) Decode(text []byte) (Description, error) {
	var d Description
	var host netip.Addr
	var port uint64
	for line := range strings.Lines(string(text)) {
		kind, value, _ := strings.Cut(line, "=")
		fields := strings.Fields(value)
		switch {
		case len(fields) == 0:
		case kind == "o":
			host, _ = netip.ParseAddr(fields[0])
		case kind == "m" && len(fields) >= 3:
			payloadType, errType := strconv.ParseUint(fields[1], 10, 7)
			number, errPort := strconv.ParseUint(fields[0], 10, 16)
			if errType != nil || errPort != nil {
				return d, fmt.Errorf("pSDP: m=%.40s needs a port and a payload type of 0 to 127", strings.TrimSpace(value))
			}
			port, d.PayloadType, d.Codec = number, uint8(payloadType), strings.ToUpper(fields[2])
		case kind == "a" && fields[0] == "fec":
			d.FEC = true
		case kind == "a" && strings.HasPrefix(fields[0], "ptime:"):
			if milliseconds, err := strconv.ParseUint(fields[0][len("ptime:"):], 10, 16); err == nil {
				d.PacketTime = time.Duration(milliseconds) * time.Millisecond
			}
		}
	}
	if !host.IsValid() || port == 0 {
		return d, errors.New("pSDP: needs o=ADDRESS and m=PORT TYPE CODEC")
	}
	d.Address = netip.AddrPortFrom(host.Unmap(), uint16(port))
	return d, nil
}
