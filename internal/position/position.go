// Package position holds a satellite fix and its two wire forms in YJ/T 43.2:
// a terminal's report (table 24) and the push to a core (annex E). They differ
// only in their headers.
package position

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	numberSize = 20
	bodySize   = 51
	// reportHeader is the mark, the length without the mark, type 1 and three spare octets.
	reportHeader = "\x5a\x5a\x00\x39\x01\x00\x00\x00"
	noFix        = 0xFFFF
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
	be, body := binary.BigEndian, data[len(reportHeader):]
	digits, _, _ := bytes.Cut(body[:numberSize], []byte{0})
	b := body[numberSize:]
	f = Fix{
		Longitude: math.Float64frombits(be.Uint64(b)), Latitude: math.Float64frombits(be.Uint64(b[8:])),
		Speed: be.Uint16(b[16:]), Heading: be.Uint16(b[18:]), Altitude: be.Uint16(b[20:]), Accuracy: be.Uint16(b[22:]),
		Clock: [6]int{int(be.Uint16(b[24:])), int(b[26]), int(b[27]), int(b[28]), int(b[29]), int(b[30])},
	}
	onEarth := math.Abs(f.Longitude) <= 180 && math.Abs(f.Latitude) <= 90 // false for NaN too
	if !onEarth {
		f.Longitude, f.Latitude = 0, 0
	}
	if f.Valid = onEarth && f.Accuracy != noFix; !f.Valid {
		f.Accuracy = 0
	}
	return string(digits), f, nil
}

// EncodeReport writes table 24.
func EncodeReport(number string, f Fix) []byte {
	return f.appendBody([]byte(reportHeader), number, binary.BigEndian)
}

// EncodePush writes annex E, without its spare field. The annex fixes network
// order for speed and altitude only; order is that of the other fields.
func EncodePush(number string, f Fix, order binary.AppendByteOrder) []byte {
	const mark, command, version = 0xAAAA, 0xCCCC, 0x2200
	b := order.AppendUint16(order.AppendUint16(order.AppendUint16(nil, mark), command), version)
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
