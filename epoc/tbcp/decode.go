package tbcp

import (
	"errors"
	"fmt"
)

// errMalformed is wrapped by every error of Decode.
var errMalformed = errors.New("malformed TBCP")

// fixedSize is the least body that each known type has.
var fixedSize = map[Type]int{
	Request: 0, Granted: 0, Taken: 4, TakenWantingAck: 4, Deny: 2, Release: 4, Idle: 0, Revoke: 4,
	Ack: 2, QueueStatusRequest: 0, QueueStatusResponse: 3, Disconnect: 0, Connect: 4,
}

// Decode returns the TBCP messages in a datagram. Other RTCP packets, unknown
// subtypes and unknown items are passed over. The result does not alias data.
func Decode(data []byte) ([]Message, error) {
	var messages []Message
	for len(data) > 0 {
		if len(data) < 4 || data[0]&0xc0 != version2 {
			return nil, fmt.Errorf("%w: not an RTCP packet", errMalformed)
		}
		size := (int(be.Uint16(data[2:])) + 1) * 4
		if size > len(data) {
			return nil, fmt.Errorf("%w: length says %d octets, %d are left", errMalformed, size, len(data))
		}
		packet := data[:size]
		data = data[size:]
		least, known := fixedSize[Type(packet[0]&subtypeMask)]
		if !known || packet[1] != typeApp || size < headerSize || string(packet[8:headerSize]) != appName {
			continue
		}
		m := Message{Type: Type(packet[0] & subtypeMask), SSRC: be.Uint32(packet[4:])}
		body := packet[headerSize:]
		if len(body) < least || !m.decodeBody(body) {
			return nil, fmt.Errorf("%w: subtype %d is cut short at %d octets", errMalformed, m.Type, size)
		}
		messages = append(messages, m)
	}
	return messages, nil
}

func (m *Message) decodeBody(b []byte) bool {
	switch m.Type {
	case Request, Granted:
		return m.decodeItems(b)
	case Taken, TakenWantingAck:
		m.TalkerSSRC = be.Uint32(b)
		return m.decodeItems(b[4:])
	case Deny:
		reason, phrase, _, ok := cutItem(b) // laid out like an item
		m.DenyReason, m.Phrase = DenyReason(reason), string(phrase)
		return ok
	case Release:
		m.LastSequence, m.IgnoreSequence = be.Uint16(b), be.Uint16(b[2:])&ignoreSequenceFlag != 0
	case Revoke:
		m.RevokeReason, m.RetryAfter = RevokeReason(be.Uint16(b)), be.Uint16(b[2:])
	case Ack:
		m.Acked, m.AckReason = Type(be.Uint16(b)>>ackedShift), be.Uint16(b)&(1<<ackedShift-1)
	case QueueStatusResponse:
		m.Priority, m.Position = Priority(b[0]), be.Uint16(b[1:])
	case Connect:
		return m.decodeConnect(b)
	case Idle, QueueStatusRequest, Disconnect:
	}
	return true
}

func (m *Message) decodeItems(b []byte) bool {
	taken := m.Type == Taken || m.Type == TakenWantingAck
	for len(b) > 0 {
		if b[0] == 0 { // fill
			b = b[1:]
			continue
		}
		id, value, rest, ok := cutItem(b)
		if !ok {
			return false
		}
		b = rest
		switch {
		case m.Type == Request && id == itemPriority && len(value) == 2:
			m.Priority = Priority(be.Uint16(value))
		case m.Type == Request && id == itemTimestamp && len(value) == 8:
			m.Timestamp = be.Uint64(value)
		case m.Type == Granted && id == itemStopTalking && len(value) == 2:
			m.StopTalking = be.Uint16(value)
		case m.Type != Request && id == itemParticipants && len(value) == 2:
			m.Participants = be.Uint16(value)
		case m.Type != Granted && id == itemURI && m.URI == "": // a second one names the group
			m.URI = string(value)
		case taken && id == itemName && m.Name == "":
			m.Name = string(value)
		}
	}
	return true
}

func (m *Message) decodeConnect(b []byte) bool {
	present := be.Uint16(b)
	m.SessionType, m.OverrideManualAnswer = b[2], b[3]&overrideFlag != 0
	b = b[4:]
	for i, item := range m.connectItems() {
		if present&(firstPresenceBit>>i) == 0 {
			continue
		}
		_, value, rest, ok := cutItem(b)
		if !ok {
			return false
		}
		*item.text, b = string(value), rest
	}
	return true
}

func cutItem(b []byte) (id byte, value, rest []byte, ok bool) {
	if len(b) < 2 || len(b) < 2+int(b[1]) {
		return 0, nil, nil, false
	}
	end := 2 + int(b[1])
	return b[0], b[2:end], b[end:], true
}
