package mcsdp

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"trunkgate/internal/loosesdp"
)

// A picture is one H.264 or H.265 format of a video line.
type picture struct {
	format, encoding string
	payloadType      uint8
	mode             string // packetization-mode, for H.264
	profile          string // profile_idc for H.264, or profile-id for H.265
}

// The packetization modes of RFC 6184 5.4 that need no reordering.
const (
	singleUnits    = "0"
	nonInterleaved = "1"
)

// pictures fills in the defaults of RFC 6184 8.1 and RFC 7798 7.1.
func (l Line) pictures() []picture {
	var list []picture
	for _, text := range l.Formats[:min(len(l.Formats), maxFormats)] {
		number, err := strconv.ParseUint(text, 10, 7)
		if err != nil {
			continue
		}
		p := picture{format: text, payloadType: uint8(number)}
		p.encoding, _, _ = strings.Cut(strings.ToUpper(loosesdp.About(l.Attributes, "rtpmap", text)), "/")
		parameters := loosesdp.About(l.Attributes, "fmtp", text)
		switch p.encoding {
		case "H264":
			profile := cmp.Or(loosesdp.Parameter(parameters, "profile-level-id"), "42")
			p.profile = profile[:min(len(profile), 2)]
			p.mode = cmp.Or(loosesdp.Parameter(parameters, "packetization-mode"), singleUnits)
		case "H265":
			p.profile = cmp.Or(loosesdp.Parameter(parameters, "profile-id"), "1")
		default:
			continue
		}
		list = append(list, p)
	}
	return list
}

// narrowed returns the line with one format, and that format's parameters and feedback.
func (l Line) narrowed(format string) Line {
	narrow := Line{
		Kind: Video, Protocol: l.Protocol, Formats: []string{format},
		Title: "video component of MCVideo", Bandwidth: l.Bandwidth,
	}
	for _, a := range l.Attributes {
		subject, _, _ := strings.Cut(a.Value, " ")
		byFormat := slices.Contains([]string{"rtpmap", "fmtp", "rtcp-fb", "imageattr"}, a.Key)
		if byFormat && (subject == format || subject == "*") || a.Key == "framerate" {
			narrow.Attributes = append(narrow.Attributes, a)
		}
	}
	return narrow
}

// Picture narrows a video line to its first format of that encoding, or of
// H.264 or H.265 if that is empty. It keeps the format's parameters and feedback.
func (l Line) Picture(wanted string) (narrowed Line, encoding string, payloadType uint8) {
	for _, p := range l.pictures() {
		if wanted == "" || p.encoding == wanted {
			return l.narrowed(p.format), p.encoding, p.payloadType
		}
	}
	return Line{}, "", 0
}

// A Fit says what a party can do in a call whose video is passed on as it comes.
type Fit int

// The fits, from the worst.
const (
	Unfit Fit = iota
	// ReceivesOnly is a party whose own packets the others could not read.
	ReceivesOnly
	Fits
)

// PictureLike narrows a video line to the format that best matches a call's. The
// packetization modes must be the same (RFC 6184 8.2.2), except that a party with
// mode 1 can read mode 0. Among equals, one of the call's profile is preferred.
func (l Line) PictureLike(call Line) (narrowed Line, payloadType uint8, fit Fit) {
	wanted := call.pictures()
	if len(wanted) == 0 {
		return Line{}, 0, Unfit
	}
	var best picture
	for _, p := range l.pictures() {
		f := p.fitIn(wanted[0])
		closer := p.profile == wanted[0].profile && best.profile != p.profile
		if f > fit || f == fit && closer {
			best, fit = p, f
		}
	}
	if fit == Unfit {
		return Line{}, 0, Unfit
	}
	return l.narrowed(best.format), best.payloadType, fit
}

func (p picture) fitIn(call picture) Fit {
	switch {
	case p.encoding != call.encoding:
		return Unfit
	case p.mode == call.mode:
		return Fits
	case p.mode == nonInterleaved && call.mode == singleUnits:
		return ReceivesOnly
	}
	return Unfit
}
