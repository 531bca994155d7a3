// Package mcpt reads and writes the RTCP APP messages of floor control
// (TS 24.380 clause 8) and of video transmission control (TS 24.581 clause 9),
// which share their framing. It does no I/O.
package mcpt

import (
	"encoding/binary"
	"errors"
	"slices"
)

// Type is a message's APP name in the high bits, and its subtype in the low four.
type Type uint8

var names = []string{"MCPT", "MCV0", "MCV1", "MCV2"}

// Floor control.
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	Idle                 Type = 5
	Revoke               Type = 6
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
)

// Transmission control: to the server, from it, and either way.
const (
	TransmissionRequest Type = 0x10
	TransmissionRelease Type = 0x12
	ReceiveRequest      Type = 0x14

	TransmissionGranted      Type = 0x20
	TransmissionRejected     Type = 0x21
	TransmissionRevoked      Type = 0x24
	TransmissionNotification Type = 0x26
	ReceiveResponse          Type = 0x27
	ReceptionNotification    Type = 0x28
	TransmissionEndNotify    Type = 0x2e
	TransmissionIdle         Type = 0x2f

	TransmissionEndRequest  Type = 0x30
	TransmissionEndResponse Type = 0x31
	ReceptionEndRequest     Type = 0x32
	ReceptionEndResponse    Type = 0x33
	TransmissionAck         Type = 0x34
)

const (
	version     = 0x80
	ackBit      = 0x10
	application = 204
	headerSize  = 12
	// From this ID on, a field's length takes two octets.
	longField = 192
)

// A Message is one APP packet.
type Message struct {
	Type     Type
	WantsAck bool
	SSRC     uint32
	fields   []field
}

type field struct {
	id    Field
	value []byte
}

// Decode reads the messages in a datagram, and passes over RTCP of other kinds.
// A message ends at a field that is ill-formed. The result aliases data.
func Decode(data []byte) ([]Message, error) {
	var messages []Message
	for len(data) > 0 {
		if len(data) < 4 || data[0]&0xc0 != version {
			return nil, errors.New("not RTCP")
		}
		size := 4 * (int(binary.BigEndian.Uint16(data[2:])) + 1)
		if size > len(data) {
			return nil, errors.New("an RTCP packet is longer than its datagram")
		}
		if size >= headerSize && data[1] == application {
			if name := slices.Index(names, string(data[8:headerSize])); name >= 0 {
				m := Message{Type: Type(name<<4) | Type(data[0]&15), WantsAck: data[0]&ackBit != 0, SSRC: binary.BigEndian.Uint32(data[4:])}
				m.fields = decodeFields(data[headerSize:size], name == 0)
				messages = append(messages, m)
			}
		}
		data = data[size:]
	}
	return messages, nil
}

// earlyFields maps the IDs of early Release 13.
var earlyFields = map[Field]Field{102: 0, 103: 1, 104: 2, 105: 3, 106: 4, 108: 5, 109: 6, 110: 7, 111: 8, 112: 9, 113: 10, 114: 11, 115: 12, 116: 13}

func decodeFields(data []byte, floor bool) []field {
	var fields []field
	for len(data) >= 4 {
		id, start, size := Field(data[0]), 2, int(data[1])
		if id >= longField {
			start, size = 3, int(binary.BigEndian.Uint16(data[1:]))
		}
		if start+size > len(data) {
			break
		}
		if current, early := earlyFields[id]; early && floor {
			id = current
		}
		fields = append(fields, field{id, data[start : start+size]})
		data = data[(start+size+3)&^3:]
	}
	return fields
}

// Encode writes the message, with its fields in the order in which they were added.
func (m Message) Encode() []byte {
	data := append(make([]byte, 0, 64), version|byte(m.Type&15), application, 0, 0)
	if m.WantsAck {
		data[0] |= ackBit
	}
	data = append(binary.BigEndian.AppendUint32(data, m.SSRC), names[m.Type>>4&3]...)
	for _, f := range m.fields {
		if data = append(data, byte(f.id)); f.id >= longField {
			data = append(data, byte(len(f.value)>>8))
		}
		data = fill(append(append(data, byte(len(f.value))), f.value...))
	}
	binary.BigEndian.PutUint16(data[2:], uint16(len(data)/4-1))
	return data
}

func fill(data []byte) []byte { return append(data, make([]byte, -len(data)&3)...) }

// Acknowledgement returns the Ack for the message, without its SSRC.
func (m Message) Acknowledgement(source uint16) Message {
	ack := Message{Type: Ack}.WithNumber(Source, source)
	if m.Type >= TransmissionRequest {
		ack = ack.with(messageName, append([]byte(names[m.Type>>4&3]), 0, 0))
		ack.Type = TransmissionAck
	}
	return ack.WithOctets(messageType, uint8(m.Type&15), 0)
}

// Acknowledges reports whether the message is an Ack for one of that type.
func (m Message) Acknowledges(t Type) bool {
	subtype, given := m.Octet(messageType)
	name := m.value(messageName)
	named := len(name) < 4 || string(name[:4]) == names[t>>4&3]
	return given && Type(subtype&15) == t&15 && (m.Type == Ack && t < TransmissionRequest || m.Type == TransmissionAck && named)
}
