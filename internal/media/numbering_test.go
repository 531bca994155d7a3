package media

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/pion/rtp"
	"pgregory.net/rapid"
)

// A sender numbers its packets, and may begin again anywhere.
type sender struct {
	*party
	sequence, clock int
	ssrc            uint32
	serial          uint32
	spoken          []byte
}

func (s *sender) send(payload []byte, copies int) {
	data := voice(s.sequence, s.clock, payload)
	binary.BigEndian.PutUint32(data[8:], s.ssrc)
	s.sequence, s.clock, s.spoken = s.sequence+1, s.clock+160*len(payload)/6, append(s.spoken, payload...)
	for range copies {
		s.sendFrom(s.address, voiceSide, data)
	}
}

func (s *sender) talk(packets, copies int) {
	for range packets {
		s.serial++
		s.send(binary.BigEndian.AppendUint32([]byte{10, 0}, s.serial), copies)
		s.rig.pass(20 * ms)
	}
}

func (s *sender) restart(t *rapid.T) {
	s.sequence = rapid.SampledFrom([]int{1, s.sequence, s.sequence - 3, s.sequence - 200, s.sequence + 9000}).Draw(t, "sequence")
	s.clock = rapid.SampledFrom([]int{0, s.clock, s.clock + 70000, s.clock - 1e9}).Draw(t, "clock")
	s.ssrc += uint32(rapid.IntRange(0, 1).Draw(t, "ssrc"))
}

func TestASenderMayRestartItsNumbersBetweenBurstsOrWithinOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(NVOC, false)
		trunk, listener := r.open("192.0.2.1:100", inspectTens), r.join("192.0.2.2:100", 20*ms)
		core := &sender{party: trunk.start(trunk.address, 20*ms), sequence: 1, ssrc: 7}
		copies, began := rapid.IntRange(1, 2).Draw(t, "copies"), r.now
		for burst := range 3 {
			r.SetTalker(trunk.Stream, 1)
			core.talk(rapid.IntRange(4, 120).Draw(t, "packets"), copies)
			core.restart(t)
			core.talk(5, copies)
			core.send(nil, copies) // Idle
			r.SetTalker(nil, 0)
			if r.pass(0); len(trunk.controls) != burst+1 {
				t.Fatalf("%d floor messages passed after %d bursts", len(trunk.controls), burst+1)
			}
			r.pass(rapid.SampledFrom([]time.Duration{100 * ms, 2 * time.Second}).Draw(t, "pause"))
			core.restart(t)
		}
		var heard []byte
		var packets []rtp.Packet
		for _, p := range r.packetsAt(listener.address) {
			heard, packets = append(heard, p.Payload...), append(packets, p)
		}
		if !bytes.Equal(heard, core.spoken) {
			t.Fatalf("heard %d of %d frames", len(heard)/6, len(core.spoken)/6)
		}
		// Each of the six restarts may put the clock ahead by less than the slack.
		span := time.Duration(packets[len(packets)-1].Timestamp-packets[0].Timestamp) * tick
		if lasted := r.now.Sub(began); span > lasted+6*time.Second {
			t.Fatalf("the listener's clock ran %s in %s", span, lasted)
		}
	})
}

func TestAJumpOfTheTalkersClockDoesNotReachTheListener(t *testing.T) {
	r := newRig(NVOC, false)
	talker, listener := &sender{party: r.join("192.0.2.1:100", 20*ms)}, r.join("192.0.2.2:100", 20*ms)
	r.SetTalker(talker.Stream, 0)
	talker.talk(1, 1)
	talker.clock += 9 * 8000
	talker.talk(1, 1)
	r.pass(time.Second)
	talker.clock = 0
	talker.talk(1, 1)
	p := r.packetsAt(listener.address)
	if jump, pause := p[1].Timestamp-p[0].Timestamp, p[2].Timestamp-p[1].Timestamp; jump != 160 || pause < 8159 || pause > 8161 || !p[2].Marker {
		t.Errorf("the clock moved by %d over a jump and %d over a pause, want 160 and 8160", jump, pause)
	}
}

func TestFloorMessagesWithoutNumbersAllPass(t *testing.T) {
	r := newRig(NVOC, false)
	trunk := r.open("192.0.2.1:100", inspectTens)
	core := &sender{party: trunk.start(trunk.address, 20*ms)}
	for range 3 {
		core.sequence = 0
		core.send(nil, 1)
	}
	if len(trunk.controls) != 3 {
		t.Errorf("%d of 3 passed", len(trunk.controls))
	}
}

func TestLossCountsGapsButNotCopiesRestartsOrPauses(t *testing.T) {
	r := newRig(NVOC, false)
	talker := &sender{party: r.join("192.0.2.1:100", 20*ms), sequence: 65530}
	r.SetTalker(talker.Stream, 0)
	talker.talk(10, 2)
	talker.sequence, talker.clock = talker.sequence+3, talker.clock+3*160
	r.pass(60 * ms)
	talker.talk(10, 1)
	talker.sequence += 5000
	talker.talk(7, 1)
	r.pass(500 * ms) // through which its clock stands still
	r.SetTalker(talker.Stream, 0)
	talker.talk(10, 1)
	if got, _ := talker.Quality(); got != (Quality{Expected: 40, Lost: 3}) {
		t.Errorf("got %+v, want 3 of 40 lost and no jitter", got)
	}
	r.pass(160 * ms)
	talker.talk(1, 1)
	if got, _ := talker.Quality(); got.Jitter != 10*ms {
		t.Errorf("a packet 160 ms late gave a jitter of %s, want a sixteenth", got.Jitter)
	}
}
