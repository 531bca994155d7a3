package pocsdp

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pion/sdp/v3"

	"trunkgate/internal/loosesdp"
)

// ErrVoiceClosed comes with a whole description whose audio has port 0. That
// cannot begin a call, but it may take the voice out of one (RFC 3264 8.2).
var ErrVoiceClosed = errors.New("SDP: the m=audio line has port 0")

// Decode reads a description. Formats that the gateway cannot carry are left out.
func Decode(text []byte) (Description, error) {
	session, err := loosesdp.Parse(text)
	if err != nil {
		return Description{}, err
	}
	d := Description{Direction: SendRecv}
	d.readAttributes(session.Attributes)
	closed := false
	voice := voiceLine(session.MediaDescriptions)
	for _, m := range session.MediaDescriptions {
		name := m.MediaName
		address := netip.AddrPortFrom(loosesdp.Host(m.ConnectionInformation, session.ConnectionInformation), uint16(name.Port.Value))
		switch open := address.Port() != 0; {
		case m == voice:
			d.Voice, d.Formats, d.Layout = address, readFormats(m), append(d.Layout, Line{Voice: true})
			d.Reports, d.SSRC = loosesdp.Reports(m.Attributes, address), loosesdp.SSRC(m.Attributes)
			d.Held = loosesdp.Held(m.ConnectionInformation, session.ConnectionInformation)
			d.readAttributes(m.Attributes)
		case open && !d.Control.IsValid() && name.Media == "application" && len(name.Formats) > 0 && strings.EqualFold(name.Formats[0], "TBCP"):
			d.Control, d.Floor, d.Layout = address, floorParameters(m), append(d.Layout, Line{Control: true})
		default:
			closed = closed || !open && name.Media == "audio"
			name.Port = sdp.RangedPort{}
			d.Layout = append(d.Layout, Line{Refused: &name})
		}
	}
	switch {
	case d.Voice.IsValid():
		return d, nil
	case closed:
		d.Held = true
		return d, ErrVoiceClosed
	}
	return d, errors.New("SDP: no m=audio line with RTP/AVP and a port")
}

// voiceLine returns the first open audio line that has a format for the gateway, or else the first open one.
func voiceLine(lines []*sdp.MediaDescription) (first *sdp.MediaDescription) {
	for _, m := range lines {
		name := m.MediaName
		if uint16(name.Port.Value) == 0 || name.Media != "audio" || strings.Join(name.Protos, "/") != "RTP/AVP" {
			continue
		}
		if len(readFormats(m)) > 0 {
			return m
		}
		first = cmp.Or(first, m)
	}
	return first
}

func (d *Description) readAttributes(attributes []sdp.Attribute) {
	for _, a := range attributes {
		if slices.Contains([]Direction{SendRecv, SendOnly, RecvOnly, Inactive}, Direction(a.Key)) {
			d.Direction = Direction(a.Key)
		}
		if a.Key != "ptime" {
			continue
		}
		if milliseconds, err := strconv.ParseUint(strings.TrimSpace(a.Value), 10, 16); err == nil {
			d.PacketTime = time.Duration(milliseconds) * time.Millisecond
		}
	}
}

func floorParameters(m *sdp.MediaDescription) Floor {
	list := loosesdp.About(m.Attributes, "fmtp", "TBCP")
	f := Floor{Queuing: loosesdp.Parameter(list, "queuing") == "1", Timestamp: loosesdp.Parameter(list, "timestamp") == "1", Granted: loosesdp.Parameter(list, "tb_granted") == "1"}
	for _, name := range []string{"priority", "tb_priority"} {
		if level, err := strconv.ParseUint(loosesdp.Parameter(list, name), 10, 2); err == nil {
			f.HasPriority, f.Priority = true, int(level)
		}
	}
	return f
}
