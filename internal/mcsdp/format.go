package mcsdp

import (
	"fmt"
	"strconv"
	"strings"

	"trunkgate/internal/loosesdp"
	"trunkgate/internal/media"
)

const (
	maxFormats = 128
	pcmaType   = 8
)

// A Format is a payload type with a voice codec.
type Format struct {
	PayloadType uint8       `json:"payload_type"`
	Codec       media.Codec `json:"codec"`
	Modes       media.Modes `json:"modes,omitempty"`
	Aligned     bool        `json:"aligned,omitempty"`
}

var encodings = map[string]media.Codec{"amr-wb/16000": media.AMRWB, "amr/8000": media.AMR, "pcma/8000": media.PCMA, "nvoc/8000": media.NVOC}

// Voice lists the line's formats that the gateway can carry. That leaves out
// AMR with CRCs, interleaving or robust sorting.
func (l Line) Voice() []Format {
	var list []Format
	for _, text := range l.Formats[:min(len(l.Formats), maxFormats)] {
		payloadType, err := strconv.ParseUint(text, 10, 7)
		encoding := strings.TrimSuffix(loosesdp.About(l.Attributes, "rtpmap", text), "/1")
		parameter := func(name string) string { return loosesdp.Parameter(loosesdp.About(l.Attributes, "fmtp", text), name) }
		f := Format{PayloadType: uint8(payloadType), Codec: encodings[encoding]}
		switch band := f.Codec.Band(); {
		case err != nil:
			continue
		case encoding == "" && payloadType == pcmaType:
			f.Codec = media.PCMA
		case f.Codec == "", parameter("crc") == "1", parameter("robust-sorting") == "1", parameter("interleaving") != "":
			continue
		case f.Codec == media.NVOC && parameter("fec") == "1":
			f.Codec = media.NVOCFEC
		case band != nil:
			f.Aligned = parameter("octet-align") == "1"
			for item := range strings.SplitSeq(parameter("mode-set"), ",") {
				if mode, err := strconv.ParseUint(strings.TrimSpace(item), 10, 8); err == nil && mode < uint64(band.Modes) {
					f.Modes |= 1 << mode
				}
			}
		}
		list = append(list, f)
	}
	return list
}

// Offer returns the formats in which to offer those codecs: AMR in both packings.
func Offer(codecs []media.Codec) []Format {
	types := map[media.Codec]uint8{media.AMRWB: 96, media.AMR: 98, media.NVOC: 100, media.NVOCFEC: 101, media.PCMA: pcmaType}
	var list []Format
	for _, codec := range codecs {
		if list = append(list, Format{PayloadType: types[codec], Codec: codec}); codec.Band() != nil {
			list = append(list, Format{PayloadType: types[codec] + 1, Codec: codec, Aligned: true})
		}
	}
	return list
}

// VoiceLine returns an audio line, without its port.
func VoiceLine(title string, formats ...Format) Line {
	l := Line{Kind: Audio, Protocol: AVP, Title: title}
	for _, f := range formats {
		text := strconv.Itoa(int(f.PayloadType))
		l.Formats = append(l.Formats, text)
		l = l.With("rtpmap", fmt.Sprintf("%s %s/%d", text, strings.TrimSuffix(string(f.Codec), "+FEC"), f.Codec.Rate()))
		var parameters, modes []string
		for mode := range 16 {
			if f.Modes&(1<<mode) != 0 {
				modes = append(modes, strconv.Itoa(mode))
			}
		}
		parameters = appendIf(parameters, len(modes) > 0, "mode-set="+strings.Join(modes, ","))
		parameters = appendIf(parameters, f.Aligned, "octet-align=1")
		if parameters = appendIf(parameters, f.Codec == media.NVOCFEC, "fec=1"); len(parameters) > 0 {
			l = l.With("fmtp", text+" "+strings.Join(parameters, ";"))
		}
	}
	return l
}

func appendIf(list []string, wanted bool, item string) []string {
	if wanted {
		return append(list, item)
	}
	return list
}
