package mcpt

import (
	"encoding/binary"
	"slices"
	"strings"
)

// Field is a field's ID.
type Field uint8

// The fields that the gateway uses. Others are kept, but mean nothing to it.
const (
	Priority    Field = 0
	Duration    Field = 1
	RejectCause Field = 2
	QueueInfo   Field = 3
	Talker      Field = 4 // the granted or transmitting party
	Permission  Field = 5
	UserID      Field = 6
	Sequence    Field = 8
	Source      Field = 10
	trackInfo   Field = 11
	messageType Field = 12
	Indicator   Field = 13
	AudioSSRC   Field = 14

	// These are those of transmission control only.
	Result        Field = 15
	messageName   Field = 16
	ReceptionMode Field = 22
	// TS 24.581 gives the video SSRC two IDs, one in decimal and one in binary.
	VideoSSRC      Field = 23
	OtherVideoSSRC Field = 24
)

// The bits of Indicator.
const (
	Normal    uint16 = 0x8000
	Broadcast uint16 = 0x4000
	Emergency uint16 = 0x1000
	Peril     uint16 = 0x0800
	Queueing  uint16 = 0x0400
)

// The values of Source.
const (
	FromParticipant   uint16 = 0
	FromParticipating uint16 = 1
	FromControlling   uint16 = 2
)

const maxValue = 255

func (m Message) with(id Field, value []byte) Message {
	if len(value) <= maxValue {
		m.fields = append(slices.Clip(m.fields), field{id, value})
	}
	return m
}

func (m Message) value(id Field) []byte {
	for _, f := range m.fields {
		if f.id == id {
			return f.value
		}
	}
	return nil
}

// WithNumber adds a field of 16 bits.
func (m Message) WithNumber(id Field, n uint16) Message {
	return m.with(id, binary.BigEndian.AppendUint16(nil, n))
}

// Number returns a field's first 16 bits.
func (m Message) Number(id Field) (n uint16, given bool) {
	if value := m.value(id); len(value) >= 2 {
		return binary.BigEndian.Uint16(value), true
	}
	return 0, false
}

// WithOctets adds a field of two octets, such as Priority or QueueInfo.
func (m Message) WithOctets(id Field, first, second uint8) Message {
	return m.with(id, []byte{first, second})
}

// Octet returns the first of a field's two octets.
func (m Message) Octet(id Field) (first uint8, given bool) {
	n, given := m.Number(id)
	return uint8(n >> 8), given
}

// WithText adds an identity, unless it is empty or longer than 255 octets.
func (m Message) WithText(id Field, text string) Message {
	if text == "" {
		return m
	}
	return m.with(id, []byte(text))
}

// Text returns an identity, or "".
func (m Message) Text(id Field) string { return strings.TrimRight(string(m.value(id)), "\x00") }

// WithSSRC adds AudioSSRC or a video SSRC.
func (m Message) WithSSRC(id Field, ssrc uint32) Message {
	return m.with(id, append(binary.BigEndian.AppendUint32(nil, ssrc), 0, 0))
}

// SSRCOf returns such a field, or 0.
func (m Message) SSRCOf(id Field) uint32 {
	if value := m.value(id); len(value) >= 4 {
		return binary.BigEndian.Uint32(value)
	}
	return 0
}

// Track is the Track Info field: the way back to one participant behind a
// function that speaks for many (TS 24.380 8.2.3.13).
type Track struct {
	Queueing   bool     `json:"queueing,omitempty"`
	Kind       string   `json:"kind"` // the participant type
	References []uint32 `json:"references"`
}

// WithTrack adds Track Info, if it has a reference.
func (m Message) WithTrack(t Track) Message {
	if len(t.References) == 0 {
		return m
	}
	value := append([]byte{0, byte(len(t.Kind))}, fill([]byte(t.Kind))...)
	if t.Queueing {
		value[0] = 1
	}
	for _, reference := range t.References {
		value = binary.BigEndian.AppendUint32(value, reference)
	}
	return m.with(trackInfo, value)
}

// Track returns the Track Info, which has no reference if there is none.
func (m Message) Track() Track {
	value := m.value(trackInfo)
	if len(value) < 2 || len(value) < 2+(int(value[1])+3)&^3+4 {
		return Track{}
	}
	t := Track{Queueing: value[0] == 1, Kind: string(value[2:][:value[1]])}
	for rest := value[2+(int(value[1])+3)&^3:]; len(rest) >= 4; rest = rest[4:] {
		t.References = append(t.References, binary.BigEndian.Uint32(rest))
	}
	return t
}
