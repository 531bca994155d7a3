package pocsdp

import (
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"

	"trunkgate/internal/loosesdp"
	"trunkgate/internal/media"
)

// The payload types that need no rtpmap. The standard's examples use 100 and
// 126 without one. That 100 means NVOC is our provisional reading.
const (
	PCMUType = 0
	PCMAType = 8
	NVOCType = 100
	AMRType  = 126
)

// The other payload types of our offers.
const (
	alignedAMRType   = 125
	amrWBType        = 124
	alignedAMRWBType = 123
)

const maxFormats = 128

// A Format is a payload type with a codec that the gateway can carry.
type Format struct {
	PayloadType uint8       `json:"payload_type"`
	Codec       media.Codec `json:"codec"`

	// The rest is for AMR and AMR-WB. Modes and Aligned are RFC 4867's mode-set
	// and octet-align. MaxRate is annex B's max-kbps, in bits a second.
	Modes   media.Modes `json:"modes,omitempty"`
	Aligned bool        `json:"aligned,omitempty"`
	MaxRate int         `json:"max_rate,omitempty"`
}

// Offer returns the formats in which to offer those codecs. AMR has one for
// each packing, since an answer may not change that (RFC 4867 8.3.1).
func Offer(codecs []media.Codec) []Format {
	formats := make([]Format, 0, len(codecs)+2)
	for _, codec := range codecs {
		add := func(payloadType uint8, aligned bool) {
			formats = append(formats, Format{PayloadType: payloadType, Codec: codec, Aligned: aligned})
		}
		switch codec {
		case media.NVOC, media.NVOCFEC:
			add(NVOCType, false)
		case media.PCMA:
			add(PCMAType, false)
		case media.PCMU:
			add(PCMUType, false)
		case media.AMR:
			add(AMRType, false)
			add(alignedAMRType, true)
		case media.AMRWB:
			add(amrWBType, false)
			add(alignedAMRWBType, true)
		}
	}
	return formats
}

// AllowedModes returns the modes that both the mode-set and the highest rate allow.
func (f Format) AllowedModes() media.Modes {
	band := f.Codec.Band()
	if band == nil || f.MaxRate == 0 {
		return f.Modes
	}
	return f.Modes.UpTo(band.ModeAt(f.MaxRate))
}

func readFormats(m *sdp.MediaDescription) []Format {
	var list []Format
	for _, text := range m.MediaName.Formats[:min(len(m.MediaName.Formats), maxFormats)] {
		if format, ok := readFormat(text, m.Attributes); ok {
			list = append(list, format)
		}
	}
	return list
}

var (
	encodings = map[string]media.Codec{
		"nvoc/8000": media.NVOC, "pcma/8000": media.PCMA, "pcmu/8000": media.PCMU,
		"amr/8000": media.AMR, "amr-wb/16000": media.AMRWB,
	}
	impliedCodecs = map[uint8]media.Codec{
		PCMUType: media.PCMU, PCMAType: media.PCMA, NVOCType: media.NVOC, AMRType: media.AMR,
	}
)

// readFormat leaves out AMR with CRCs, interleaving or robust sorting.
func readFormat(text string, attributes []sdp.Attribute) (Format, bool) {
	payloadType, err := strconv.ParseUint(text, 10, 7)
	if err != nil {
		return Format{}, false
	}
	f := Format{PayloadType: uint8(payloadType), Codec: impliedCodecs[uint8(payloadType)]}
	if encoding := loosesdp.About(attributes, "rtpmap", text); encoding != "" {
		f.Codec = encodings[strings.TrimSuffix(encoding, "/1")]
	}
	parameters := loosesdp.About(attributes, "fmtp", text)
	parameter := func(name string) string { return loosesdp.Parameter(parameters, name) }
	if f.Codec == media.NVOC && parameter("fec") == "1" {
		f.Codec = media.NVOCFEC
	}
	band := f.Codec.Band()
	if band == nil {
		return f, f.Codec != ""
	}
	f.Aligned, f.MaxRate = parameter("octet-align") == "1", highestRate(parameter("max-kbps"))
	for item := range strings.SplitSeq(parameter("mode-set"), ",") {
		mode, err := strconv.ParseUint(strings.TrimSpace(item), 10, 8)
		if err == nil && mode < uint64(band.Modes) {
			f.Modes |= 1 << mode
		}
	}
	return f, parameter("crc") != "1" && parameter("robust-sorting") != "1" && parameter("interleaving") == ""
}

// highestRate reads max-kbps, which may list several values (annex B, note 4).
func highestRate(list string) (bitsPerSecond int) {
	for item := range strings.SplitSeq(list, ",") {
		kbps, err := strconv.ParseFloat(strings.TrimSpace(item), 64)
		if err == nil && kbps > 0 && kbps < 1000 {
			bitsPerSecond = max(bitsPerSecond, int(kbps*1000+0.5))
		}
	}
	return bitsPerSecond
}

// addTo adds the format to an audio line.
func (f Format) addTo(m *sdp.MediaDescription) {
	number := strconv.Itoa(int(f.PayloadType))
	encoding := strings.TrimSuffix(string(f.Codec), "+FEC")
	m.MediaName.Formats = append(m.MediaName.Formats, number)
	m.WithValueAttribute("rtpmap", number+" "+encoding+"/"+strconv.Itoa(f.Codec.Rate()))
	if parameters := f.parameters(); len(parameters) > 0 {
		m.WithValueAttribute("fmtp", number+" "+strings.Join(parameters, "; "))
	}
}

func (f Format) parameters() []string {
	var list, modes []string
	if f.Codec == media.NVOCFEC {
		list = append(list, "fec=1")
	}
	for mode := 0; f.Modes>>mode != 0; mode++ {
		if f.Modes>>mode&1 != 0 {
			modes = append(modes, strconv.Itoa(mode))
		}
	}
	if len(modes) > 0 {
		list = append(list, "mode-set="+strings.Join(modes, ","))
	}
	if f.MaxRate > 0 {
		list = append(list, "max-kbps="+strconv.FormatFloat(float64(f.MaxRate)/1000, 'f', -1, 64))
	}
	if f.Aligned {
		list = append(list, "octet-align=1")
	}
	return list
}
