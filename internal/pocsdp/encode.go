package pocsdp

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"

	"trunkgate/internal/loosesdp"
)

// Encode writes the description. Control shares Voice's address.
func (d Description) Encode() []byte {
	session := loosesdp.New(d.Voice.Addr(), d.ID, d.Version)
	layout := d.Layout
	if len(layout) == 0 {
		layout = []Line{{Voice: true}, {Control: d.Control.IsValid()}}
	}
	for _, line := range layout {
		switch {
		case line.Voice:
			session.WithMedia(d.voiceLine())
		case line.Control:
			session.WithMedia(d.controlLine())
		case line.Refused != nil:
			session.WithMedia(&sdp.MediaDescription{MediaName: *line.Refused})
		}
	}
	text, _ := session.Marshal() // it has no failure
	return text
}

func (d Description) voiceLine() *sdp.MediaDescription {
	m := &sdp.MediaDescription{MediaName: sdp.MediaName{Media: "audio", Port: sdp.RangedPort{Value: int(d.Voice.Port())}, Protos: []string{"RTP", "AVP"}}}
	for _, f := range d.Formats {
		f.addTo(m)
	}
	if d.Reports.IsValid() && d.Reports.Port() != d.Voice.Port()+1 {
		m.WithValueAttribute("rtcp", strconv.Itoa(int(d.Reports.Port())))
	}
	if d.PacketTime > 0 {
		m.WithValueAttribute("ptime", strconv.FormatInt(d.PacketTime.Milliseconds(), 10))
	}
	return m.WithPropertyAttribute(string(d.Direction))
}

func (d Description) controlLine() *sdp.MediaDescription {
	m := &sdp.MediaDescription{MediaName: sdp.MediaName{
		Media: "application", Port: sdp.RangedPort{Value: int(d.Control.Port())}, Protos: []string{"udp"}, Formats: []string{"TBCP"},
	}}
	var items []string
	add := func(set bool, item string) {
		if set {
			items = append(items, item)
		}
	}
	add(d.Floor.Queuing, "queuing=1")
	add(d.Floor.HasPriority, fmt.Sprintf("tb_priority=%d", d.Floor.Priority))
	add(d.Floor.Timestamp, "timestamp=1")
	add(d.Floor.Granted, "tb_granted=1")
	if len(items) > 0 {
		m.WithValueAttribute("fmtp", "TBCP "+strings.Join(items, "; "))
	}
	return m
}
