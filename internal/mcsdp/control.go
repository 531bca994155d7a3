package mcsdp

import (
	"slices"
	"strconv"
	"strings"

	"trunkgate/internal/loosesdp"
)

// Control holds the parameters of floor or transmission control.
type Control struct {
	Queueing        bool
	Priority        int // 0 if none is given
	Granted         bool
	ImplicitRequest bool
	// SSRC is the one that the reader must put in its control packets; 0 for any.
	SSRC uint32
}

// Control reads an application line.
func (l Line) Control() Control {
	var c Control
	if len(l.Formats) == 0 {
		return c
	}
	separator := func(r rune) bool { return r == ';' || r == ':' || r == ' ' }
	for _, item := range strings.FieldsFunc(loosesdp.About(l.Attributes, "fmtp", l.Formats[0]), separator) {
		name, text, _ := strings.Cut(item, "=")
		switch value, _ := strconv.ParseUint(text, 10, 32); name {
		case "mc_queueing":
			c.Queueing = true
		case "mc_priority":
			c.Priority = int(min(value, 255))
		case "mc_granted":
			c.Granted = true
		case "mc_implicit_request":
			c.ImplicitRequest = true
		case "mc_floor_ssrc", "mc_transmission_ssrc":
			c.SSRC = uint32(value)
		}
	}
	return c
}

// Line returns the application line for MCPTT or MCVideo, without its port.
func (c Control) Line(format string) Line {
	l := Line{Kind: Application, Protocol: UDP, Formats: []string{format}}
	items := appendIf(nil, c.Queueing, "mc_queueing")
	items = appendIf(items, c.Priority > 0, "mc_priority="+strconv.Itoa(c.Priority))
	items = appendIf(items, c.Granted, "mc_granted")
	if items = appendIf(items, c.ImplicitRequest, "mc_implicit_request"); len(items) > 0 {
		l = l.With("fmtp", format+" "+strings.Join(items, ";"))
	}
	return l
}

// WithSSRC returns a control line with one more parameter, such as mc_video_ssrc, which
// tells a sender that is granted in the answer what SSRC to use.
func (l Line) WithSSRC(name string, ssrc uint32) Line {
	item := name + "=" + strconv.FormatUint(uint64(ssrc), 10)
	l.Attributes = slices.Clone(l.Attributes)
	for i, a := range l.Attributes {
		if a.Key == "fmtp" {
			l.Attributes[i].Value += ";" + item
			return l
		}
	}
	return l.With("fmtp", l.Formats[0]+" "+item)
}
