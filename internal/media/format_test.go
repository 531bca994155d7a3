package media

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"trunkgate/internal/amr"
)

func TestG711ChangesLawWithoutATranscoder(t *testing.T) {
	r := newRig(PCMA, false)
	aLaw, muLaw := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)
	muLaw.SetCodec(PCMU)
	for _, c := range []struct {
		talker, listener *party
		said, want       byte
	}{{aLaw, muLaw, 0xaa, 0x80}, {muLaw, aLaw, 0xff, 0xd5}} {
		r.SetTalker(c.talker.Stream, 0)
		c.talker.sendFrom(c.talker.address, voiceSide, voice(1, 0, bytes.Repeat([]byte{c.said}, 160)))
		if p := r.packetsAt(c.listener.address); len(p) != 1 || !bytes.Equal(p[0].Payload, bytes.Repeat([]byte{c.want}, 160)) {
			t.Errorf("%#x came as %v, want %#x", c.said, p, c.want)
		}
	}
	if !r.engine.Converts(PCMU, PCMA) || r.engine.Converts(PCMU, AMR) {
		t.Error("without a transcoder, the two laws should convert and nothing else")
	}
}

// sayAMR sends one frame of 12.2 kbit/s, with a codec mode request.
func (p *party) sayAMR(n int, request uint8) {
	payload := amr.Narrow.Pack(nil, append([]byte{amr.Header(7)}, make([]byte, 31)...), false)
	payload[0] = payload[0]&15 | request<<4
	p.sendFrom(p.address, voiceSide, voice(n, 160*n, payload))
}

func TestAModeRequestHoldsForWhatItsSenderHears(t *testing.T) {
	r, coder := newRig(AMR, false), &slowCoder{}
	r.engine.transcoder = coder
	asker, other := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)
	wantJobs := func(modes ...uint8) {
		t.Helper()
		var got []uint8
		for _, job := range coder.jobs {
			if !job.Last {
				got = append(got, job.Mode)
			}
		}
		if coder.jobs = nil; !slices.Equal(got, modes) {
			t.Fatalf("frames were encoded in modes %v, want %v", got, modes)
		}
	}
	r.SetTalker(asker.Stream, 0)
	asker.sayAMR(1, 2)
	wantJobs()
	r.SetTalker(other.Stream, 0)
	other.sayAMR(1, amr.NoRequest)
	wantJobs(2)
	asker.sayAMR(2, 0) // in the middle of the burst, which must not begin again
	other.sayAMR(2, amr.NoRequest)
	wantJobs(0)
	asker.sayAMR(3, 12) // no such mode
	other.sayAMR(3, amr.NoRequest)
	wantJobs(0)
	for n, request := range []uint8{7, amr.NoRequest} {
		asker.sayAMR(4+n, request)
		other.sayAMR(4+n, amr.NoRequest)
		wantJobs()
	}
	if got := len(r.packetsAt(asker.address)); got != 2 {
		t.Errorf("%d frames passed unchanged after the request was lifted, want 2", got)
	}
}

func TestAHeldPeerGetsNoVoiceAndKeepsItsFloor(t *testing.T) {
	r := newRig(NVOC, false)
	talker, held := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)
	nowhere := netip.AddrPortFrom(netip.IPv4Unspecified(), 9)
	held.Configure(Peer{Voice: nowhere, Control: nowhere, Held: true, PayloadType: 100})
	r.SetTalker(talker.Stream, 0)
	held.SendControl([]byte("taken"))
	talker.say(1)
	held.start(held.address, 20*ms)
	talker.say(2)
	if held.wantHeard(t, []int{2}); len(r.net.sent[next(held.address)]) != 1 {
		t.Errorf("sent %q", r.net.sent)
	}
}
