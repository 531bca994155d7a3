package mcx

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"trunkgate/gateway"
	"trunkgate/internal/charset"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
)

// compose writes a terminal's or a radio's message as short data.
func (a *Adapter) compose(m gateway.Message) (original, mcdata.ID) {
	from := a.uriOf(m.From)
	thread := sha256.Sum256([]byte(from + " " + m.To.Number)) // so that a client shows one conversation
	signalling := mcdata.Message{Type: mcdata.ShortData, Time: a.loop.Now(), Conversation: mcdata.ID(thread[:]).Marked(), ID: mcdata.ID(m.ID).Marked()}
	info := mcbody.Info{Service: mcbody.Data, Kind: "group-sds", Caller: from}
	if !m.ToGroup {
		info.Kind, signalling.Elements = "one-to-one-sds", []mcdata.Element{{ID: mcdata.ReportRequest | 1}}
	}
	signalling.Elements = append(signalling.Elements, mcdata.Element{ID: mcdata.Sender, Value: []byte(a.uriOf(gateway.Party{Number: m.From.Number}))})
	payload := mcdata.Payload{Type: mcdata.Text, Data: []byte(m.Text)}
	if m.IsStatus {
		payload = mcdata.Payload{Type: mcdata.Status, Data: binary.BigEndian.AppendUint16(nil, m.Status)}
	}
	return original{shortData, info, mcbody.Body{
		{Type: mcdata.SignallingType, Data: signalling.Encode()},
		{Type: mcdata.PayloadType, Data: mcdata.Message{Type: mcdata.Data, Elements: []mcdata.Element{payload.Element()}}.Encode()},
	}}, signalling.ID
}

var (
	fileName = regexp.MustCompile(`name:"([^"]{1,200})"`)
	fileSize = regexp.MustCompile(`size:(\d{1,15})`)
)

// render gives a peer's message the form that terminals and radios have. One with nothing that they
// can show gets none, and one with a part that they cannot show says so.
func (a *Adapter) render(m *gateway.Message, signalling mcdata.Message, body mcbody.Body) {
	if signalling.Type == mcdata.File {
		metadata := strings.ToValidUTF8(string(signalling.Value(mcdata.FileMetadata)), "?")
		m.Text, m.Textless = "文件 File", signalling.ForApplication()
		if name := fileName.FindStringSubmatch(metadata); name != nil {
			m.Text += ": " + name[1]
		}
		if size := fileSize.FindStringSubmatch(metadata); size != nil {
			m.Text += " (" + size[1] + " B)"
		}
		return
	}
	data, err := mcdata.Decode(body.Find(mcdata.PayloadType))
	payloads := data.Payloads()
	var lines []string
	leftOut := false
	for _, p := range payloads {
		switch text, isText := textIn(p); {
		case isText:
			lines = append(lines, text)
		case p.Type == mcdata.Status && len(p.Data) == 2 && len(payloads) == 1:
			m.IsStatus, m.Status = true, binary.BigEndian.Uint16(p.Data)
		case p.Type == mcdata.Status && len(p.Data) == 2:
			lines = append(lines, fmt.Sprint("状态 Status: ", binary.BigEndian.Uint16(p.Data)))
		case p.Type == mcdata.Location && len(p.Data) == 6:
			lines = append(lines, "位置 Location: "+spell(mcbody.Point{Latitude: threeOctets(p.Data), Longitude: threeOctets(p.Data[3:])}))
		default:
			leftOut = true
		}
	}
	if leftOut && len(lines) > 0 {
		lines = append(lines, "[附件未显示 Attachment not shown]")
	}
	m.Text = strings.Join(lines, "\n")
	m.Textless = err != nil || signalling.ForApplication() || m.Text == "" && !m.IsStatus || len(m.Text) > gateway.MaxMessage
}

// characterSets names those of coded text, by their MIBenum in the IANA registry.
var characterSets = map[uint16]string{
	3: charset.UTF8, 106: charset.UTF8, 113: charset.GBK, 114: charset.GB18030, 2025: charset.GB2312,
	1000: charset.UTF16BE, 1013: charset.UTF16BE, 1014: charset.UTF16LE, 1015: charset.UTF16BE,
}

// textIn reports false if the payload is no text that can be read.
func textIn(p mcdata.Payload) (string, bool) {
	switch {
	case p.Type == mcdata.Text, p.Type == mcdata.Hyperlinks:
		return string(p.Data), utf8.Valid(p.Data)
	case p.Type == mcdata.CodedText && len(p.Data) >= 2:
		text, err := charset.Decode(characterSets[binary.BigEndian.Uint16(p.Data)], p.Data[2:])
		return text, err == nil
	}
	return "", false
}

func threeOctets(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func spell(p mcbody.Point) string {
	latitude, longitude := p.Degrees()
	north, east := "N", "E"
	if latitude < 0 {
		north, latitude = "S", -latitude
	}
	if longitude < 0 {
		east, longitude = "W", -longitude
	}
	return fmt.Sprintf("%.5f%s %.5f%s", latitude, north, longitude, east)
}
