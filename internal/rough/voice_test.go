package rough

import (
	"encoding/binary"
	"time"
)

const (
	frameSize      = 6
	framesInPacket = 3
	packetTime     = 60 * time.Millisecond

	// The elements of the PT profile's header extension.
	floorElement, linkElement = 1, 2
)

// A burst is one turn at the floor. Each of its frames says which burst it
// belongs to and its place there, so a listener's packets show whose they are.
type burst struct {
	id      int
	talker  *person
	group   *group
	began   time.Time
	packets int
	heardBy map[*person]bool
}

func (w *world) newBurst(talker *person, g *group) *burst {
	b := &burst{id: len(w.bursts), talker: talker, group: g, began: time.Now(), heardBy: map[*person]bool{}}
	w.bursts = append(w.bursts, b)
	return b
}

func (b *burst) nextPayload() []byte {
	var payload []byte
	for range framesInPacket {
		payload = append(payload, 0xb5, 0x57, byte(b.id>>8), byte(b.id), byte(b.packets>>8), byte(b.packets))
	}
	b.packets++
	return payload
}

func burstIn(frame []byte) int { return int(binary.BigEndian.Uint16(frame[2:])) }

// spoken returns when a frame of the burst left its talker.
func (b *burst) spoken(frame []byte) time.Time {
	return b.began.Add(time.Duration(binary.BigEndian.Uint16(frame[4:])) * packetTime)
}

// A source numbers the RTP that a peer sends on one leg.
type source struct {
	ssrc     uint32
	sequence uint16
}

func (w *world) newSource() source { return source{w.chance.Uint32(), uint16(w.chance.Uint32())} }

// packet takes at most one element of the header extension.
func (s *source) packet(payload []byte, element byte, value []byte) []byte {
	s.sequence++
	data := binary.BigEndian.AppendUint16([]byte{0x80, 100}, s.sequence)
	data = binary.BigEndian.AppendUint32(data, uint32(time.Now().UnixMilli()*8))
	data = binary.BigEndian.AppendUint32(data, s.ssrc)
	if value != nil {
		words := (1 + len(value) + 3) / 4
		data[0] |= 0x10
		data = append(data, 0xbe, 0xde, 0, byte(words), element<<4|byte(len(value)-1))
		data = append(data, value...)
		data = append(data, make([]byte, 4*words-1-len(value))...)
	}
	return append(data, payload...)
}

func isRTCP(data []byte) bool { return len(data) >= 8 && data[1] >= 200 && data[1] <= 207 }
func isApp(data []byte) bool  { return len(data) >= 12 && data[1] == 204 }

func readRTP(data []byte) (elements [16][]byte, payload []byte) {
	if len(data) < 12 || isRTCP(data) {
		return elements, nil
	}
	if data[0]&0x10 == 0 {
		return elements, data[12:]
	}
	end := 16 + 4*int(binary.BigEndian.Uint16(data[14:]))
	for at := 16; at < end && data[at] != 0; {
		size := int(data[at]&15) + 1
		elements[data[at]>>4] = data[at+1 : at+1+size]
		at += 1 + size
	}
	return elements, data[end:]
}

func uint24(b []byte) uint32       { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }
func octets(address uint32) []byte { return binary.BigEndian.AppendUint32(nil, address)[1:] }

// hear notes which bursts have reached a listener.
func (w *world) hear(listener *person, data []byte) {
	_, payload := readRTP(data)
	if len(payload) >= frameSize && burstIn(payload) < len(w.bursts) {
		w.bursts[burstIn(payload)].heardBy[listener] = true
	}
}
