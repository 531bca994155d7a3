package media

import (
	"time"

	"trunkgate/internal/rate"
)

const (
	// HoldTime is how long frames are kept for a listener that is still being
	// set up. It covers two lost INVITEs.
	HoldTime = 2 * time.Second
	// maxPacketTime bounds the voice in one packet, coming or going.
	maxPacketTime = 240 * time.Millisecond
	// maxSkip bounds a jump in a talker's clock that is passed on as a pause.
	maxSkip = int32(10 * time.Second / tick)
	// cipherOverhead is the room for what encryption adds to a payload.
	cipherOverhead = 64
)

type frame struct {
	timestamp uint32 // on the bridge's clock
	size      uint16
	marked    bool
}

// A ring keeps the latest frames, on one clock for all talkers. Frames are
// numbered from 0 for ever; each listener has a cursor into them.
type ring struct {
	opaque   bool          // each frame is a whole payload
	slot     int           // octets in a frame; the most, if opaque
	duration time.Duration // of a frame
	limit    rate.Limit    // on the talker's frames
	frames   []frame
	data     []byte
	head     uint64 // the next frame's number

	inBurst    bool
	burstStart uint64
	expected   uint32 // the talker's next timestamp, if nothing is lost
	clock      uint32 // ours for that frame
}

func (r *ring) reset(codec Codec, opaque bool) {
	r.opaque = opaque
	if r.slot, r.duration = codec.Frame(); opaque {
		r.slot = min(r.slot*int(maxPacketTime/2/r.duration)+cipherOverhead, maxDatagram)
	}
	// A talker may catch up after a stall, but cannot flood the listeners.
	r.limit = rate.Limit{Every: r.duration / 4, Burst: int(10 * time.Second / r.duration)}
	n := int((HoldTime + 2*maxPacketTime) / r.duration)
	r.frames, r.data = make([]frame, n), make([]byte, n*r.slot)
}

// count returns how many frames a payload holds, or 0 if it is not whole frames.
func (r *ring) count(payload []byte) int {
	switch {
	case r.slot == 0:
		return 0
	case r.opaque && len(payload) <= r.slot:
		return 1
	case r.opaque || len(payload)%r.slot != 0 || len(payload)/r.slot > int(maxPacketTime/r.duration):
		return 0
	}
	return len(payload) / r.slot
}

func (r *ring) step() uint32 { return uint32(r.duration / tick) }

func (r *ring) endBurst() { r.inBurst = false }

// add stores a packet's frames. now is the time since the engine's epoch.
func (r *ring) add(p *packet, now time.Duration) {
	marked := !r.inBurst
	if skip := int32(p.timestamp - r.expected); marked {
		// The clock runs on through the pause, and never backwards.
		r.inBurst, r.burstStart = true, r.head
		if wall := uint32(now / tick); r.head == 0 || int32(wall-r.clock) > 0 {
			r.clock = wall
		}
	} else if skip > 0 && skip <= maxSkip {
		r.clock += uint32(skip)
		marked = p.marker
	}
	r.expected = p.timestamp
	for payload := p.payload; len(payload) > 0; marked = false {
		i := int(r.head % uint64(len(r.frames)))
		size := copy(r.data[i*r.slot:(i+1)*r.slot], payload)
		r.frames[i] = frame{r.clock, uint16(size), marked}
		payload = payload[size:]
		r.head++
		r.clock += r.step()
		r.expected += r.step()
	}
}

func (r *ring) at(n uint64) (frame, []byte) {
	i := int(n % uint64(len(r.frames)))
	return r.frames[i], r.data[i*r.slot:][:r.frames[i].size]
}

// run returns how many frames from first on, up to most and before end, follow
// each other without a pause and so can share a packet.
func (r *ring) run(first, end uint64, most int) int {
	previous, _ := r.at(first)
	n := 1
	for ; n < most && first+uint64(n) < end; n++ {
		f, _ := r.at(first + uint64(n))
		if f.marked || f.timestamp != previous.timestamp+r.step() {
			break
		}
		previous = f
	}
	return n
}

// fresh reports whether frame n is still there and worth playing late.
func (r *ring) fresh(n uint64, now time.Duration) bool {
	if n >= r.head || r.head-n > uint64(len(r.frames)) {
		return false
	}
	f, _ := r.at(n)
	return int32(uint32(now/tick)-f.timestamp) <= int32(HoldTime/tick)
}
