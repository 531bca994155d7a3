package media

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

// slowCoder turns NVOC into NVOC with FEC when the test lets it.
type slowCoder struct {
	jobs []Job
	done []func([]byte)
}

func (*slowCoder) Congested() bool { return false }

func (*slowCoder) Knows(Codec) bool { return true }

func (c *slowCoder) Convert(job Job, done func([]byte)) {
	c.jobs, c.done = append(c.jobs, job), append(c.done, done)
}

func (c *slowCoder) catchUp(r *rig) {
	for i, job := range c.jobs {
		frames := bytes.Repeat([]byte{0xee}, 9*int(job.Missing/(20*ms)))
		for frame := range slices.Chunk(job.Frames, 6) {
			frames = append(frames, bytes.Repeat(frame[:1], 9)...)
		}
		c.done[i](frames)
	}
	c.jobs, c.done = nil, nil
	r.pass(0)
}

func transcodingRig() (r *rig, coder *slowCoder, talker, listener *party) {
	r, coder = newRig(NVOC, false), &slowCoder{}
	r.engine.transcoder = coder
	talker, listener = r.join("192.0.2.1:1000", 20*ms), r.join("192.0.2.2:1000", 20*ms)
	listener.SetCodec(NVOCFEC)
	r.SetTalker(talker.Stream, 0)
	return r, coder, talker, listener
}

func (p *party) wantFirstOctets(t *testing.T, want ...byte) {
	t.Helper()
	var got []byte
	for _, packet := range p.rig.packetsAt(p.address) {
		if got = append(got, packet.Payload[0]); len(packet.Payload) != 9 {
			t.Fatalf("%s got %x", p.address, packet.Payload)
		}
	}
	if !bytes.Equal(got, want) {
		t.Fatalf("%s heard %v, want %v", p.address, got, want)
	}
}

func TestVoiceIsTranscodedOnceAndIdleWaitsForIt(t *testing.T) {
	r, coder, talker, listener := transcodingRig()
	second := r.join("192.0.2.3:1000", 20*ms)
	second.SetCodec(NVOCFEC)
	talker.say(1, 2, 4)
	r.SetTalker(nil, 0)
	listener.SendControl([]byte("idle"))
	if r.pass(0); len(coder.jobs) != 4 || len(r.net.all) != 0 {
		t.Fatalf("jobs %v, sent %v", coder.jobs, r.net.all)
	}
	coder.catchUp(r)
	listener.wantFirstOctets(t, 1, 2, 0xee, 4)
	second.wantFirstOctets(t, 1, 2, 0xee, 4)
	if slices.Index(r.net.all, "idle") != 8 {
		t.Error(r.net.all)
	}
}

func TestAHungTranscoderHoldsUpNoFloorAndMixesNoTalkers(t *testing.T) {
	r, coder, talker, listener := transcodingRig()
	next := r.join("192.0.2.3:1000", 20*ms)
	next.SetCodec(NVOCFEC)
	talker.say(1, 2)
	listener.SendControl([]byte("taken"))
	r.pass(0)
	if r.pass(time.Minute); !slices.Equal(r.net.all, []string{"taken"}) {
		t.Fatal(r.net.all)
	}
	r.SetTalker(next.Stream, 0)
	next.sendFrom(next.address, voiceSide, voice(1, 160, bytes.Repeat([]byte{7}, 9)))
	coder.jobs = coder.jobs[:2]
	coder.catchUp(r)
	listener.wantFirstOctets(t, 7)
}

func TestAListenerWithANewCodecStillGetsTheFirstWords(t *testing.T) {
	r, coder, talker, listener := transcodingRig()
	listener.Close()
	late := r.open("192.0.2.3:1000", nil)
	talker.say(1, 2)
	late.SetCodec(NVOCFEC)
	late.start(late.address, 20*ms)
	talker.say(3)
	coder.catchUp(r)
	late.wantFirstOctets(t, 1, 2, 3)
}

func TestEncryptedVoiceIsNeverTranscoded(t *testing.T) {
	r, coder, talker, listener := transcodingRig()
	r.SetCodec(NVOC, true)
	if talker.say(1); len(coder.jobs) != 0 || r.counters.Values()["media_dropped_not_transcoded"] != 1 {
		t.Error(coder.jobs)
	}
	listener.wantFirstOctets(t)
}
