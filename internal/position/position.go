// Package position holds a satellite fix and its two wire forms in YJ/T 43.2:
// a terminal's report (table 24) and the push to or from a core (annex E). They differ
// only in their headers.
package position

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	numberSize = 20
	bodySize   = 51
	// reportHeader is the mark, the length without the mark, type 1 and three spare octets.
	reportHeader = "\x5a\x5a\x00\x39\x01\x00\x00\x00"
	noFix        = 0xFFFF
)

// The header of annex E, and the most that its spare field holds.
const (
	pushMark       = 0xAAAA
	pushCommand    = 0xCCCC
	pushVersion    = 0x2200
	pushHeaderSize = 10
	maxSpare       = 1023
)

// A Fix is what a terminal says of its position.
type Fix struct {
	Valid     bool    `json:"valid"`
	Longitude float64 `json:"longitude"`
	Latitude  float64 `json:"latitude"`
	Speed     uint16  `json:"speed"`    // m/s
	Heading   uint16  `json:"heading"`  // degrees clockwise from north
	Altitude  uint16  `json:"altitude"` // m
	Accuracy  uint16  `json:"accuracy"` // m; 0 if unknown
	// Clock is the terminal's year, month, day, hour, minute and second. The
	// standard names no time zone, so it is passed on as it is.
	Clock [6]int `json:"clock"`
}

// DecodeReport reads table 24. A fix that cannot be on Earth is marked invalid.
func DecodeReport(data []byte) (number string, f Fix, err error) {
	if len(data) != len(reportHeader)+bodySize {
		return "", f, fmt.Errorf("a location report has %d octets, not %d", len(data), len(reportHeader)+bodySize)
	}
	if string(data[:5]) != reportHeader[:5] {
		return "", f, errors.New("a location report has the wrong mark, length or type")
	}
	number, f = decodeBody(data[len(reportHeader):], binary.BigEndian)
	return number, f, nil
}

// DecodePush reads the first annex E record of a datagram, and returns what
// follows it. order is that of the fields whose order the annex leaves open.
func DecodePush(data []byte, order binary.ByteOrder) (number string, f Fix, rest []byte, err error) {
	if len(data) < pushHeaderSize+bodySize {
		return "", f, nil, fmt.Errorf("a position has %d octets, and needs %d", len(data), pushHeaderSize+bodySize)
	}
	if order.Uint16(data) != pushMark || order.Uint16(data[2:]) != pushCommand || order.Uint16(data[4:]) != pushVersion {
		return "", f, nil, errors.New("a position has the wrong mark, command or version, or the other byte order")
	}
	size, body := order.Uint32(data[6:]), data[pushHeaderSize:]
	if size < bodySize || size > bodySize+maxSpare || int(size) > len(body) {
		return "", f, nil, fmt.Errorf("a position claims a body of %d octets, and %d follow", size, len(body))
	}
	number, f = decodeBody(body, order)
	if len(number) < 3 || strings.Trim(number, "0123456789") != "" {
		return "", Fix{}, nil, errors.New("a position's number is not 3 to 20 digits")
	}
	return number, f, body[size:], nil
}

func decodeBody(body []byte, order binary.ByteOrder) (number string, f Fix) {
	be := binary.BigEndian
	digits, _, _ := bytes.Cut(body[:numberSize], []byte{0})
	b := body[numberSize:]
	f = Fix{
		Longitude: math.Float64frombits(order.Uint64(b)), Latitude: math.Float64frombits(order.Uint64(b[8:])),
		Speed: be.Uint16(b[16:]), Heading: order.Uint16(b[18:]),
		Altitude: be.Uint16(b[20:]), Accuracy: order.Uint16(b[22:]),
		Clock: [6]int{int(order.Uint16(b[24:])), int(b[26]), int(b[27]), int(b[28]), int(b[29]), int(b[30])},
	}
	onEarth := math.Abs(f.Longitude) <= 180 && math.Abs(f.Latitude) <= 90 // false for NaN too
	if !onEarth {
		f.Longitude, f.Latitude = 0, 0
	}
	f.Valid = onEarth && f.Accuracy != noFix
	if !f.Valid {
		f.Accuracy = 0
	}
	return string(digits), f
}

// EncodeReport writes table 24.
func EncodeReport(number string, f Fix) []byte {
	return f.appendBody([]byte(reportHeader), number, binary.BigEndian)
}

// EncodePush writes annex E, without its spare field. The annex fixes network
// order for speed and altitude only; order is that of the other fields.
func EncodePush(number string, f Fix, order binary.AppendByteOrder) []byte {
	b := order.AppendUint16(order.AppendUint16(order.AppendUint16(nil, pushMark), pushCommand), pushVersion)
	return f.appendBody(order.AppendUint32(b, bodySize), number, order)
}

func (f Fix) appendBody(b []byte, number string, order binary.AppendByteOrder) []byte {
	if !f.Valid {
		f.Accuracy = noFix
	}
	var digits [numberSize]byte
	copy(digits[:], number)
	b = order.AppendUint64(order.AppendUint64(slices.Concat(b, digits[:]), math.Float64bits(f.Longitude)), math.Float64bits(f.Latitude))
	b = order.AppendUint16(binary.BigEndian.AppendUint16(b, f.Speed), f.Heading)
	b = order.AppendUint16(binary.BigEndian.AppendUint16(b, f.Altitude), f.Accuracy)
	b = order.AppendUint16(b, uint16(f.Clock[0]))
	for _, part := range f.Clock[1:] {
		b = append(b, byte(part))
	}
	return b
}
