package media

import (
	"time"

	"trunkgate/internal/amr"
	"trunkgate/internal/rate"
)

const (
	// HoldTime is how long frames are kept for a listener that is still being
	// set up. It covers two lost INVITEs.
	HoldTime = 2 * time.Second
	// maxPacketTime bounds the voice in one packet, coming or going.
	maxPacketTime = 240 * time.Millisecond
	// clockSlack is how far a talker's clock may step beyond the time that has passed. A longer step is a jump.
	clockSlack = int32(time.Second / tick)
	// leastPause is how far behind the ring's clock must be to catch up when the talker's has jumped.
	leastPause = int32(200 * time.Millisecond / tick)
	// cipherOverhead is the room for what encryption adds to a payload.
	cipherOverhead = 64
)

type frame struct {
	timestamp uint32 // on the ring's clock
	size      uint16
	marked    bool
}

// A ring keeps the latest frames in one format, on one clock for all talkers.
// Frames are numbered from 0 for ever; each listener has a cursor into them.
type ring struct {
	codec    Codec
	modes    Modes
	band     *amr.Band
	opaque   bool          // each frame is a whole payload
	slot     int           // octets in a frame; the most, if they vary
	duration time.Duration // of a frame
	scale    uint32        // the codec's RTP clock, in ticks of ours
	limit    rate.Limit    // on the talker's frames
	users    int
	frames   []frame
	data     []byte
	head     uint64 // the next frame's number

	burst      uint64 // the bridge's number for the latest one here
	inBurst    bool
	burstStart uint64
	expected   uint32 // the talker's next timestamp, if nothing is lost
	clock      uint32 // ours for that frame
	addedAt    uint32 // when the latest packet came
	marking    bool   // that frame follows a pause

	conversion
}

func newRing(codec Codec, modes Modes, opaque bool) *ring {
	r := &ring{codec: codec, modes: modes, opaque: opaque, scale: uint32(codec.Rate() / 8000)}
	if r.slot, r.duration = codec.Frame(); r.slot == 0 { // the codec is not known yet
		return r
	}
	if opaque {
		r.slot = min(r.slot*int(maxPacketTime/2/r.duration)+cipherOverhead, maxDatagram)
	} else {
		r.band = codec.Band()
	}
	// A talker may catch up after a stall, but cannot flood the listeners.
	r.limit = rate.Limit{Every: r.duration / 4, Burst: int(10 * time.Second / r.duration)}
	n := int((HoldTime + 2*maxPacketTime) / r.duration)
	r.frames, r.data = make([]frame, n), make([]byte, n*r.slot)
	return r
}

// unpack returns a payload's frames and their number, which is 0 if it is not
// whole frames. It may use room.
func (r *ring) unpack(room, payload []byte, aligned bool) ([]byte, int) {
	switch {
	case r.slot == 0:
		return nil, 0
	case r.band != nil:
		return r.band.Unpack(room, payload, aligned)
	case r.opaque && len(payload) <= r.slot:
		return payload, 1
	case r.opaque || len(payload)%r.slot != 0 || len(payload)/r.slot > int(maxPacketTime/r.duration):
		return nil, 0
	}
	return payload, len(payload) / r.slot
}

func (r *ring) step() uint32 { return uint32(r.duration / tick) }

// begin starts a burst. The clock runs on through the pause, and never backwards.
func (r *ring) begin(burst uint64, at uint32) {
	r.burst, r.inBurst, r.burstStart, r.marking = burst, true, r.head, true
	if r.head == 0 || int32(at-r.clock) > 0 {
		r.clock = at
	}
}

// add stores a packet of the burst that has begun, which came at that time. A pause or
// a loss in the talker's clock is passed on. Where it jumps, the ring keeps to real time.
func (r *ring) add(p *packet, at uint32) {
	switch skip := int32(p.timestamp-r.expected) / int32(r.scale); {
	case r.head == r.burstStart || skip == 0:
	case skip > 0 && skip <= int32(at-r.addedAt)+clockSlack:
		r.clock += uint32(skip)
		r.marking = p.marker
	case int32(at-r.clock) > leastPause:
		r.clock, r.marking = at, true
	}
	r.addedAt = at
	before := r.clock
	r.put(p.payload)
	r.expected = p.timestamp + (r.clock-before)*r.scale
}

// put stores frames. One that stands for no data only takes its time.
func (r *ring) put(frames []byte) {
	for len(frames) > 0 {
		size := min(r.slot, len(frames))
		if r.band != nil {
			if size = r.band.Size(frames[0]); size == 0 || size > len(frames) {
				return
			}
		}
		if r.band == nil || amr.Type(frames[0]) != amr.NoData {
			i := int(r.head % uint64(len(r.frames)))
			copy(r.data[i*r.slot:], frames[:size])
			r.frames[i], r.marking = frame{r.clock, uint16(size), r.marking}, false
			r.head++
		}
		frames = frames[size:]
		r.clock += r.step()
	}
}

func (r *ring) at(n uint64) (frame, []byte) {
	i := int(n % uint64(len(r.frames)))
	return r.frames[i], r.data[i*r.slot:][:r.frames[i].size]
}

// gather appends n frames from first on to dst.
func (r *ring) gather(dst []byte, first uint64, n int) []byte {
	for i := range uint64(n) {
		_, octets := r.at(first + i)
		dst = append(dst, octets...)
	}
	return dst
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

// oldest returns the first frame of the latest burst that is still there.
func (r *ring) oldest() uint64 {
	return max(r.burstStart, r.head-min(r.head, uint64(len(r.frames))))
}

// fresh reports whether frame n is still there and worth playing late.
func (r *ring) fresh(n uint64, now time.Duration) bool {
	if n >= r.head || r.head-n > uint64(len(r.frames)) {
		return false
	}
	f, _ := r.at(n)
	return int32(uint32(now/tick)-f.timestamp) <= int32(HoldTime/tick)
}
