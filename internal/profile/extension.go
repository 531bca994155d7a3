package profile

import (
	"encoding/binary"

	"github.com/pion/rtp"
)

// Floor is a floor message. Operation is one of the profile's Operations.
type Floor struct {
	Operation uint8
	Priority  uint8 // 0 to 15
	Cause     uint8 // annex C
	Talker    uint32
}

// LC is the air interface's link control, which every voice packet repeats so
// that a late listener learns the talker.
type LC struct {
	Private                         bool
	Emergency, Encrypted, Broadcast bool
	Destination, Source             uint32
}

// Presence is whether a packet has an element.
type Presence int

// The three cases.
const (
	Absent Presence = iota
	Present
	Damaged
)

// ExtensionLayout writes and reads the RTP header extension. The encoders
// return the whole extension, from its profile word to its padding. The
// decoders run for each packet and must not allocate.
type ExtensionLayout interface {
	EncodeFloor(Floor) []byte
	EncodeLC(LC) []byte
	DecodeFloor(*rtp.Header) (Floor, Presence)
	DecodeLC(*rtp.Header) (LC, Presence)
}

// Extension returns the profile's layout, in the one-byte form of RFC 8285:
//
//	floor: | operation | priority | cause | talker (3) |
//	LC:    | 00 group, 03 private | 00 | options | destination (3) | source (3) |
//
// LC is laid out as in ETSI TS 102 361-2. Other elements are passed over.
func (p *Profile) Extension() ExtensionLayout {
	return provisionalExtension{p.FloorElement, p.LCElement}
}

type provisionalExtension struct{ floor, lc uint8 }

const (
	floorSize, lcSize = 6, 9

	groupVoice, privateVoice = 0x00, 0x03

	emergencyOption, encryptedOption, broadcastOption = 0x80, 0x40, 0x08
)

func (x provisionalExtension) EncodeFloor(f Floor) []byte {
	return oneElement(x.floor, append24([]byte{f.Operation, f.Priority, f.Cause}, f.Talker))
}

func (x provisionalExtension) EncodeLC(lc LC) []byte {
	options := bit(lc.Emergency, emergencyOption) | bit(lc.Encrypted, encryptedOption) | bit(lc.Broadcast, broadcastOption)
	return oneElement(x.lc, append24(append24([]byte{bit(lc.Private, privateVoice), 0, options}, lc.Destination), lc.Source))
}

func (x provisionalExtension) DecodeFloor(h *rtp.Header) (Floor, Presence) {
	b := h.GetExtension(x.floor)
	switch {
	case b == nil:
		return Floor{}, Absent
	case len(b) != floorSize || b[1] > 15:
		return Floor{}, Damaged
	}
	return Floor{b[0], b[1], b[2], uint24(b[3:])}, Present
}

func (x provisionalExtension) DecodeLC(h *rtp.Header) (LC, Presence) {
	b := h.GetExtension(x.lc)
	switch {
	case b == nil:
		return LC{}, Absent
	case len(b) != lcSize || b[0] != groupVoice && b[0] != privateVoice:
		return LC{}, Damaged
	}
	return LC{
		Private:   b[0] == privateVoice,
		Emergency: b[2]&emergencyOption != 0, Encrypted: b[2]&encryptedOption != 0, Broadcast: b[2]&broadcastOption != 0,
		Destination: uint24(b[3:]), Source: uint24(b[6:]),
	}, Present
}

func oneElement(id uint8, value []byte) []byte {
	words := (1 + len(value) + 3) / 4
	b := make([]byte, 4+4*words)
	binary.BigEndian.PutUint16(b, rtp.ExtensionProfileOneByte)
	binary.BigEndian.PutUint16(b[2:], uint16(words))
	b[4] = id<<4 | byte(len(value)-1)
	copy(b[5:], value)
	return b
}

func bit(set bool, value byte) byte {
	if set {
		return value
	}
	return 0
}

func append24(b []byte, n uint32) []byte { return append(b, byte(n>>16), byte(n>>8), byte(n)) }

func uint24(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }
