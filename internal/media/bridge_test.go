package media

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"pgregory.net/rapid"
)

const ms = time.Millisecond

func TestRepackingKeepsEveryBitAndAValidStream(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		codec := rapid.SampledFrom([]Codec{NVOC, NVOCFEC, PCMA}).Draw(t, "codec")
		size, duration := codec.Frame()
		r, packetTime := newRig(codec, false), 20*ms*time.Duration(rapid.IntRange(1, 6).Draw(t, "ptime"))
		talkers := []*party{r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)}
		listener := r.join("192.0.2.3:100", packetTime)
		var spoken []byte
		bursts := rapid.IntRange(1, 4).Draw(t, "bursts")
		for burst := range bursts {
			talker := talkers[burst%2]
			r.SetTalker(talker.Stream, 0)
			sequence, timestamp := int(rapid.Uint16().Draw(t, "sequence")), int(rapid.Uint32().Draw(t, "timestamp"))
			var packets [][]byte
			for i := range rapid.IntRange(1, 12).Draw(t, "packets") {
				frames := rapid.IntRange(1, 6).Draw(t, "frames")
				payload := rapid.SliceOfN(rapid.Byte(), frames*size, frames*size).Draw(t, "payload")
				packets, spoken = append(packets, voice(sequence+i, timestamp, payload)), append(spoken, payload...)
				timestamp += frames * int(duration/tick)
			}
			for i := 2; i < len(packets); i += 2 { // the network swaps and repeats
				if rapid.Bool().Draw(t, "swap") {
					packets[i-1], packets[i] = packets[i], packets[i-1]
				}
			}
			for _, packet := range packets {
				for range rapid.IntRange(1, 2).Draw(t, "copies") {
					talker.sendFrom(talker.address, voiceSide, packet)
				}
			}
			r.SetTalker(nil, 0)
			r.pass(time.Second)
		}
		var heard []byte
		marks, packets := 0, r.packetsAt(listener.address)
		for i, p := range packets {
			if heard = append(heard, p.Payload...); p.Marker {
				marks++
			}
			if i == 0 {
				continue
			}
			before := packets[i-1]
			length := time.Duration(len(before.Payload)/size) * duration
			pause := int32(p.Timestamp - before.Timestamp - uint32(length/tick))
			if p.SSRC != before.SSRC || p.SequenceNumber != before.SequenceNumber+1 || pause < 0 || !p.Marker && (pause != 0 || length != packetTime) {
				t.Fatalf("packet %d does not follow the one before:\n%v\n%v", i, before, p)
			}
		}
		if !bytes.Equal(heard, spoken) || marks != bursts {
			t.Fatalf("heard %x in %d bursts\nspoke %x in %d", heard, marks, spoken, bursts)
		}
	})
}

func TestALossLeavesItsGapAndAPauseFlushesTheTail(t *testing.T) {
	r := newRig(NVOC, false)
	talker, listener := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 60*ms)
	r.SetTalker(talker.Stream, 0)
	talker.say(1, 2, 4, 5, 6, 7)
	listener.wantHeard(t)
	r.pass(reorderWait)
	listener.wantHeard(t, []int{1, 2}, []int{4, 5, 6})
	talker.say(3)
	r.pass(tailWait)
	listener.wantHeard(t, []int{1, 2}, []int{4, 5, 6}, []int{7})
	if p := r.packetsAt(listener.address); p[1].Timestamp-p[0].Timestamp != 3*160 {
		t.Errorf("the clock moved by %d over the gap, want 480", p[1].Timestamp-p[0].Timestamp)
	}
	talker.wantHeard(t)
}

func TestOnlyWholeFramesFromTheTalkersOwnPortPass(t *testing.T) {
	r := newRig(NVOC, false)
	talker, other, listener := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms), r.join("192.0.2.3:100", 20*ms)
	r.SetTalker(talker.Stream, 0)
	talker.sendFrom(netip.MustParseAddrPort("192.0.2.1:666"), voiceSide, voice(9, 0, make([]byte, 6)))
	talker.sendFrom(netip.MustParseAddrPort("192.0.2.66:100"), voiceSide, voice(9, 0, make([]byte, 6)))
	other.say(1, 2, 3, 4)
	talker.say(1)
	talker.sendFrom(talker.address, voiceSide, voice(2, 320, make([]byte, 5)))
	talker.sendFrom(talker.address, voiceSide, bytes.Repeat([]byte{0xff}, 40))
	talker.say(3)
	listener.wantHeard(t, []int{1}, []int{3})
	got := r.counters.Values()
	if got["media_dropped_wrong_source"] != 2 || got["media_dropped_no_floor"] != 4 || got["media_dropped_malformed"] != 2 || len(other.unexpected) != 1 {
		t.Errorf("counted %v, and told of stray voice %d times", got, len(other.unexpected))
	}
}

func TestFirstWordsAreHeldForALateListenerBetweenItsNotices(t *testing.T) {
	r := newRig(NVOC, false)
	talker, late := r.join("192.0.2.1:100", 20*ms), r.open("192.0.2.2:100", nil)
	late.SendControl([]byte("taken"))
	r.SetTalker(talker.Stream, 0)
	talker.say(1, 2, 3, 4)
	r.SetTalker(nil, 0)
	late.SendControl([]byte("idle"))
	late.start(late.address, 60*ms)
	late.wantHeard(t, []int{1, 2, 3}, []int{4})
	if got := strings.Join(r.net.all, " "); got != "taken voice voice idle" {
		t.Errorf("sent in the order %s", got)
	}
}

func TestAListenerTooLateForTheStartJoinsLive(t *testing.T) {
	r := newRig(NVOC, false)
	talker := r.join("192.0.2.1:100", 20*ms)
	r.SetTalker(talker.Stream, 0)
	for n := range 200 {
		talker.say(n)
	}
	late := r.join("192.0.2.2:100", 20*ms)
	talker.say(200)
	if late.wantHeard(t, []int{200}); !r.packetsAt(late.address)[0].Marker {
		t.Error("its first packet is not marked")
	}
}

func TestLatchingHappensOnceUntilNewSignalling(t *testing.T) {
	r := newRig(NVOC, false)
	private := netip.MustParseAddrPort("198.51.100.5:4000")
	talker, hidden := r.join("192.0.2.1:100", 20*ms), r.open("192.0.2.2:31000", nil).start(private, 20*ms)
	neighbour := &party{rig: r, address: netip.MustParseAddrPort("192.0.2.2:31666")}
	r.SetTalker(talker.Stream, 0)
	talker.say(1)
	hidden.sendFrom(hidden.address, voiceSide, nil)
	hidden.sendFrom(neighbour.address, voiceSide, voice(1, 0, make([]byte, 6)))
	talker.say(2)
	hidden.wantHeard(t, []int{1}, []int{2})
	neighbour.wantHeard(t)
	if got := hidden.State().Latched[voiceSide]; got != hidden.address {
		t.Errorf("the state has %s", got)
	}

	hidden.start(private, 20*ms) // a re-INVITE, after its NAT has rebound
	talker.say(3)
	hidden.sendFrom(neighbour.address, voiceSide, nil)
	talker.say(4)
	hidden.wantHeard(t, []int{1}, []int{2}, []int{3})
	neighbour.wantHeard(t, []int{4})
	if len(r.net.sent[private]) > 0 {
		t.Error("voice went to an address that the peer only claimed")
	}
}

func TestAPeerThatNeverShowsItsPortIsTriedAtTheSignalledOne(t *testing.T) {
	r := newRig(NVOC, false)
	talker, quiet := r.join("192.0.2.1:100", 20*ms), r.open("192.0.2.2:4000", nil).start(netip.MustParseAddrPort("198.51.100.5:4000"), 20*ms)
	r.SetTalker(talker.Stream, 0)
	talker.say(1)
	quiet.wantHeard(t)
	r.pass(latchWait)
	quiet.wantHeard(t, []int{1})
}

func TestAReportDoesNotKeepFloorControlOut(t *testing.T) {
	r := newRig(NVOC, false)
	p := r.open("192.0.2.2:31000", nil).start(netip.MustParseAddrPort("198.51.100.5:4000"), 20*ms)
	report := []byte("\x80\xc9\x00\x01ssrc")
	p.sendFrom(next(p.address), controlSide, report)
	p.sendFrom(netip.MustParseAddrPort("192.0.2.2:31010"), controlSide, []byte("a request"))
	p.sendFrom(next(p.address), controlSide, report)
	if got := p.State().Latched[controlSide].Port(); got != 31010 || !slices.Contains(p.controls, "a request") {
		t.Fatalf("latched to %d, and got %q", got, p.controls)
	}
}

func TestAReleaseWaitsForTheVoiceItOvertook(t *testing.T) {
	r := newRig(NVOC, false)
	talker, done := r.join("192.0.2.1:100", 20*ms), 0
	r.SetTalker(talker.Stream, 0)
	talker.say(1)
	talker.Drain(3, func() { done++ })
	if talker.say(2); done != 0 {
		t.Fatal("drained before the last packet")
	}
	talker.say(3)
	talker.Drain(9, func() { done += 10 })
	if r.pass(drainWait); done != 11 {
		t.Fatalf("done = %d, want 11", done)
	}
}

// A trunk's packet here names its source in its first payload octet's tens.
func inspectTens(p *rtp.Packet) (Kind, uint32) {
	if len(p.Payload) == 0 {
		return Signal, 0
	}
	return Voice, uint32(p.Payload[0] / 10)
}

func TestATrunksVoiceWaitsForTheFloorToFollowIt(t *testing.T) {
	r := newRig(NVOC, false)
	trunk, listener := r.open("192.0.2.1:100", inspectTens), r.join("192.0.2.2:100", 20*ms)
	trunk.start(trunk.address, 60*ms).say(17, 18)
	r.SetTalker(trunk.Stream, 1)
	trunk.sendFrom(trunk.address, voiceSide, voice(20, 0, nil)) // Idle overtakes the last frame
	if len(trunk.controls) != 0 {
		t.Fatal("the floor message did not wait")
	}
	trunk.say(19)
	r.SetTalker(nil, 0)
	trunk.sendFrom(trunk.address, voiceSide, voice(20, 0, nil))
	r.pass(time.Second)
	trunk.say(19) // a stale copy is no new burst
	listener.wantHeard(t, []int{17}, []int{18}, []int{19})
	if !slices.Equal(trunk.unexpected, []uint32{1}) || len(trunk.controls) != 1 {
		t.Fatalf("told of sources %v and %d floor messages", trunk.unexpected, len(trunk.controls))
	}
}

func TestFloorMessagesThatOvertakeTheAnswerWaitForIt(t *testing.T) {
	r := newRig(NVOC, false)
	send := func(p *party, from netip.AddrPort, at time.Time, texts ...string) {
		r.pass(0)
		for _, text := range texts {
			r.worker.receive(datagram{p.pair.sockets[controlSide], from, []byte(text)}, at)
		}
		if r.pass(0); len(p.controls) != 0 {
			t.Fatalf("%q passed before the answer", p.controls)
		}
	}
	soon, longAgo := r.now.Add(time.Hour), r.now.Add(-time.Hour)
	eager, hidden := r.open("192.0.2.1:100", nil), r.open("192.0.2.2:31000", nil)
	imitated, slow := r.open("192.0.2.3:100", nil), r.open("192.0.2.4:100", nil)
	send(eager, next(eager.address), soon, "request 1", "request 2", "request 3", "request 4", "request 5")
	send(hidden, next(hidden.address), soon, "request 1")
	send(imitated, netip.MustParseAddrPort("192.0.2.3:666"), soon, "request 1")
	send(slow, next(slow.address), longAgo, "request 1")
	for p, want := range map[*party][]string{
		eager.start(eager.address, 20*ms):                                 {"request 1", "request 2", "request 3", "request 4"},
		hidden.start(netip.MustParseAddrPort("198.51.100.5:4000"), 20*ms): {"request 1"},
		imitated.start(imitated.address, 20*ms):                           nil,
		slow.start(slow.address, 20*ms):                                   nil,
	} {
		if !slices.Equal(p.controls, want) {
			t.Errorf("%s passed on %q, want %q", p.address, p.controls, want)
		}
	}
}

func TestEncryptedPayloadsPassWhole(t *testing.T) {
	r := newRig(NVOC, true)
	talker, listener := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)
	r.SetTalker(talker.Stream, 0)
	talker.sendFrom(talker.address, voiceSide, voice(1, 0, []byte("twenty-three odd octets")))
	talker.sendFrom(talker.address, voiceSide, voice(2, 480, []byte("five.")))
	p := r.packetsAt(listener.address)
	if len(p) != 2 || string(p[0].Payload) != "twenty-three odd octets" || string(p[1].Payload) != "five." || p[1].Timestamp-p[0].Timestamp != 480 {
		t.Fatalf("got %v", p)
	}
}

func TestATalkerCannotFloodTheListeners(t *testing.T) {
	r := newRig(NVOC, false)
	talker, listener := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)
	r.SetTalker(talker.Stream, 0)
	for n := range 2000 {
		talker.say(n)
	}
	if heard, dropped := len(r.packetsAt(listener.address)), r.counters.Values()["media_dropped_rate"]; heard != 500 || dropped != 1500 {
		t.Fatalf("%d passed and %d were dropped; want ten seconds' worth, 500", heard, dropped)
	}
}

func TestPortsAreSharedBetweenAddressesAndRestAfterUse(t *testing.T) {
	r := newRig(NVOC, false)
	a, b, behindA := r.open("192.0.2.1:1", nil), r.open("192.0.2.2:1", nil), r.open("192.0.2.1:2", nil)
	a.Close()
	resting := r.open("192.0.2.1:3", nil)
	r.pass(restTime)
	rested := r.open("192.0.2.1:4", nil)
	distinct := map[uint16]bool{a.Port(): true, behindA.Port(): true, resting.Port(): true}
	if b.Port() != a.Port() || rested.Port() != a.Port() || len(distinct) != 3 {
		t.Fatalf("ports %s", fmt.Sprint(a.Port(), b.Port(), behindA.Port(), resting.Port(), rested.Port()))
	}
	for range 47 {
		r.open("192.0.2.1:5", nil)
	}
	if _, err := r.Open(StreamConfig{Sources: []netip.Addr{a.address.Addr()}}); !errors.Is(err, ErrNoPort) {
		t.Fatalf("the 51st stream on 100 ports: %v", err)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(voice(1, 0, make([]byte, 6)), voice(3, 999, make([]byte, 72)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := newRig(NVOC, false)
		trunk, listener := r.open("192.0.2.1:100", inspectTens), r.join("192.0.2.2:100", 60*ms)
		trunk.start(trunk.address, 60*ms).sendFrom(trunk.address, voiceSide, second)
		r.SetTalker(trunk.Stream, 0)
		trunk.sendFrom(trunk.address, voiceSide, first)
		trunk.sendFrom(trunk.address, voiceSide, second)
		r.pass(time.Second)
		for _, p := range r.packetsAt(listener.address) {
			if len(p.Payload)%6 != 0 || len(p.Payload) > 18 || r.counters.Values()["media_panics"] > 0 {
				t.Fatalf("the listener got %v", p)
			}
		}
	})
}
