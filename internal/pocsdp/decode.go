package pocsdp

import (
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pion/sdp/v3"

	"trunkgate/internal/loosesdp"
	"trunkgate/internal/media"
)

// Decode reads a description. Formats that the gateway cannot carry are left out.
func Decode(text []byte) (Description, error) {
	session, err := loosesdp.Parse(text)
	if err != nil {
		return Description{}, err
	}
	d := Description{Direction: SendRecv}
	d.readAttributes(session.Attributes)
	for _, m := range session.MediaDescriptions {
		name := m.MediaName
		address := netip.AddrPortFrom(loosesdp.Host(m.ConnectionInformation, session.ConnectionInformation), uint16(name.Port.Value))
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

func formats(m *sdp.MediaDescription) []Format {
	var list []Format
	for _, text := range m.MediaName.Formats[:min(len(m.MediaName.Formats), 128)] {
		payloadType, err := strconv.ParseUint(text, 10, 7)
		encoding := strings.TrimSuffix(loosesdp.About(m.Attributes, "rtpmap", text), "/1")
		format := Format{PayloadType: uint8(payloadType), Codec: media.NVOC}
		switch {
		case err != nil:
			continue
		case encoding == "pcma/8000", encoding == "" && payloadType == PCMAType:
			format.Codec = media.PCMA
		case encoding != "nvoc/8000" && (encoding != "" || payloadType != NVOCType):
			continue
		case loosesdp.Parameter(loosesdp.About(m.Attributes, "fmtp", text), "fec") == "1":
			format.Codec = media.NVOCFEC
		}
		list = append(list, format)
	}
	return list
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
