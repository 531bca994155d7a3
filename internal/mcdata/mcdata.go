// Package mcdata reads and writes the binary messages of MCData (TS 24.282 clause 15).
package mcdata

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
)

// The content types of the two body parts.
const (
	SignallingType = "application/vnd.3gpp.mcdata-signalling"
	PayloadType    = "application/vnd.3gpp.mcdata-payload"
)

// Type is a message's.
type Type uint8

// The types.
const (
	ShortData               Type = 1
	File                    Type = 2
	Data                    Type = 3
	ShortDataNotification   Type = 5
	FileNotification        Type = 6
	FileNetworkNotification Type = 9

	typeBits  = 0x3f
	protected = 0x40
)

// The outcomes in a ShortDataNotification.
const (
	Undelivered      = 1
	Delivered        = 2
	Read             = 3
	DeliveredAndRead = 4
	Blocked          = 5
)

// The elements that have a meaning here. One of a single octet holds its value in its low bits.
const (
	ReportRequest = 0x80 // bit 0 asks for delivery, bit 1 for reading
	FileMetadata  = 0x79
	Sender        = 0x51

	inReplyTo   = 0x21
	application = 0x22
	payload     = 0x78
)

// The content types of a Payload.
const (
	Text       = 1
	Hyperlinks = 3
	FileURL    = 4
	Location   = 5
	Status     = 6
	CodedText  = 10 // two octets name its character set
)

// ErrProtected means that only the clients can read the message.
var ErrProtected = errors.New("the message is encrypted")

// ID is a UUID.
type ID [16]byte

// NewID returns a random one.
func NewID() (id ID) {
	_, _ = rand.Read(id[:]) // never fails
	return id.Marked()
}

// Marked makes a UUID of version 4 out of any octets that look random.
func (id ID) Marked() ID {
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return id
}

func (id ID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// A Message is any of the types. Data has only Elements.
type Message struct {
	Type             Type
	Outcome          uint8 // of a notification
	Time             time.Time
	Conversation, ID ID
	Elements         []Element
}

// An Element is an optional part.
type Element struct {
	ID    uint8
	Value []byte
}

// A Payload is a piece of content.
type Payload struct {
	Type uint8
	Data []byte
}

// Element returns the payload as one.
func (p Payload) Element() Element { return Element{payload, append([]byte{p.Type}, p.Data...)} }

// fixedSize returns that of an element's value, or -1 if a length comes first.
func fixedSize(id uint8) int {
	switch {
	case id >= 0x80:
		return 0
	case id == inReplyTo:
		return len(ID{})
	case id == application:
		return 1
	}
	return -1
}

var errShort = errors.New("an MCData message is cut short")

// Decode reads a message. The result aliases data.
func Decode(data []byte) (Message, error) {
	if len(data) < 2 {
		return Message{}, errShort
	}
	m, rest := Message{Type: Type(data[0] & typeBits)}, data[1:]
	if data[0]&protected != 0 {
		return m, ErrProtected
	}
	switch m.Type {
	case Data:
		err := m.decodeElements(rest[1:]) // the count says nothing that the elements do not
		return m, err
	case ShortDataNotification, FileNotification, FileNetworkNotification:
		m.Outcome, rest = rest[0], rest[1:]
	case ShortData, File:
	default:
		return m, fmt.Errorf("MCData message type %d is not supported", m.Type)
	}
	const fixedPart = 5 + 16 + 16
	if len(rest) < fixedPart {
		return m, errShort
	}
	m.Time = time.Unix(int64(rest[0])<<32|int64(binary.BigEndian.Uint32(rest[1:])), 0).UTC()
	m.Conversation, m.ID = ID(rest[5:]), ID(rest[21:])
	err := m.decodeElements(rest[fixedPart:])
	return m, err
}

func (m *Message) decodeElements(data []byte) error {
	for len(data) > 0 {
		id, size := data[0], fixedSize(data[0])
		if data = data[1:]; size < 0 && len(data) >= 2 {
			size, data = int(binary.BigEndian.Uint16(data)), data[2:]
		}
		if size < 0 || size > len(data) || id == payload && size == 0 {
			return errShort
		}
		m.Elements, data = append(m.Elements, Element{id, data[:size]}), data[size:]
	}
	return nil
}

// Encode writes the message.
func (m Message) Encode() []byte {
	data := []byte{byte(m.Type)}
	if m.Type == Data {
		data = append(data, byte(len(m.Payloads())))
	} else {
		if m.Type > Data {
			data = append(data, m.Outcome)
		}
		data = binary.BigEndian.AppendUint32(append(data, byte(m.Time.Unix()>>32)), uint32(m.Time.Unix()))
		data = slices.Concat(data, m.Conversation[:], m.ID[:])
	}
	for _, e := range m.Elements {
		if data = append(data, e.ID); fixedSize(e.ID) < 0 {
			data = binary.BigEndian.AppendUint16(data, uint16(len(e.Value)))
		}
		data = append(data, e.Value...)
	}
	return data
}

// Payloads returns the message's content.
func (m Message) Payloads() []Payload {
	var list []Payload
	for _, e := range m.Elements {
		if e.ID == payload {
			list = append(list, Payload{e.Value[0], e.Value[1:]})
		}
	}
	return list
}

// WithPayload returns a copy of the message that has p in place of each payload.
func (m Message) WithPayload(p Payload) Message {
	m.Elements = slices.Clone(m.Elements)
	for i, e := range m.Elements {
		if e.ID == payload {
			m.Elements[i] = p.Element()
		}
	}
	return m
}

// Value returns an element's, or nil.
func (m Message) Value(id uint8) []byte {
	for _, e := range m.Elements {
		if e.ID == id {
			return e.Value
		}
	}
	return nil
}

// WantsDelivery reports whether the sender asks to hear that the message has arrived.
func (m Message) WantsDelivery() bool {
	return slices.ContainsFunc(m.Elements, func(e Element) bool { return e.ID&0xf1 == ReportRequest|1 })
}

// ForApplication reports whether the message is for a program rather than for the user.
func (m Message) ForApplication() bool {
	const extendedApplication = 0x7d
	return m.Value(application) != nil || m.Value(extendedApplication) != nil
}
