package tbcp

import (
	"encoding/binary"
	"unicode/utf8"
)

var be = binary.BigEndian

// Encode returns the message as one RTCP packet.
func (m Message) Encode() []byte {
	b := append(make([]byte, 0, 32), version2|byte(m.Type)&subtypeMask, typeApp, 0, 0)
	b = append(be.AppendUint32(b, m.SSRC), appName...)
	b = fill(m.appendBody(b))
	be.PutUint16(b[2:], uint16(len(b)/4-1))
	return b
}

func (m *Message) appendBody(b []byte) []byte {
	switch m.Type {
	case Request:
		b = appendOptional(b, itemPriority, uint16(m.Priority))
		if m.Timestamp != 0 {
			b = be.AppendUint64(append(b, itemTimestamp, 8), m.Timestamp)
		}
		if m.URI != "" {
			b = appendText(append(b, itemURI), m.URI)
		}
	case Granted:
		b = be.AppendUint16(append(b, itemStopTalking, 2), m.StopTalking)
		b = appendOptional(b, itemParticipants, m.Participants)
	case Taken, TakenWantingAck:
		b = appendText(append(be.AppendUint32(b, m.TalkerSSRC), itemURI), m.URI)
		if m.Name != "" {
			b = appendText(append(b, itemName), m.Name)
		}
		b = appendOptional(fill(b), itemParticipants, m.Participants)
	case Deny:
		b = appendText(append(b, byte(m.DenyReason)), m.Phrase)
	case Release:
		var flags uint16
		if m.IgnoreSequence {
			flags = ignoreSequenceFlag
		}
		b = be.AppendUint16(be.AppendUint16(b, m.LastSequence), flags)
	case Revoke:
		b = be.AppendUint16(be.AppendUint16(b, uint16(m.RevokeReason)), m.RetryAfter)
	case Ack:
		b = be.AppendUint16(b, uint16(m.Acked)<<ackedShift|m.AckReason&(1<<ackedShift-1))
	case QueueStatusResponse:
		b = be.AppendUint16(append(b, byte(m.Priority)), m.Position)
	case Connect:
		b = m.appendConnect(b)
	case Idle, QueueStatusRequest, Disconnect:
	}
	return b
}

func (m *Message) appendConnect(b []byte) []byte {
	start := len(b)
	b = append(b, 0, 0, m.SessionType, 0)
	if m.OverrideManualAnswer {
		b[start+3] = overrideFlag
	}
	var present uint16
	for i, item := range m.connectItems() {
		if *item.text != "" {
			present |= firstPresenceBit >> i
			b = appendText(append(b, item.id), *item.text)
		}
	}
	be.PutUint16(b[start:], present)
	return b
}

func appendOptional(b []byte, id byte, value uint16) []byte {
	if value == 0 {
		return b
	}
	return be.AppendUint16(append(b, id, 2), value)
}

// appendText writes a length octet and the text, cut between characters.
func appendText(b []byte, text string) []byte {
	n := min(len(text), 255)
	for n > 0 && n < len(text) && !utf8.RuneStart(text[n]) {
		n--
	}
	return append(append(b, byte(n)), text[:n]...)
}

func fill(b []byte) []byte {
	for len(b)%4 != 0 {
		b = append(b, 0)
	}
	return b
}
