package media

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"trunkgate/internal/tap"
)

var nat = netip.MustParseAddr("192.0.2.2")

func outside(port uint16) netip.AddrPort { return netip.AddrPortFrom(nat, port) }

// A hidden is a terminal behind nat, whose owner can offer it new ports.
type hidden struct {
	party
	contested int
}

func (h *hidden) Contested() { h.contested++ }

// privately is the description of every hidden terminal.
func privately() Peer {
	voice := netip.MustParseAddrPort("198.51.100.5:4000")
	return Peer{
		Voice: voice, Reports: next(voice), Control: netip.AddrPortFrom(voice.Addr(), 2000),
		PayloadType: 100, ReceiveType: 100, PacketTime: 20 * ms,
	}
}

func (h *hidden) config(number string) StreamConfig {
	return StreamConfig{
		Local: netip.MustParseAddr("127.0.0.1"), Sources: []netip.Addr{nat}, Events: h, Leg: &tap.Leg{Number: number},
	}
}

func (r *rig) invite(number string) *hidden {
	h := &hidden{party: party{rig: r}}
	h.Stream = must(r.Open(h.config(number)))
	r.pass(0)
	return h
}

func (h *hidden) answer(peer Peer) *hidden {
	h.Configure(peer)
	h.Start()
	h.rig.pass(0)
	return h
}

// deliver sends a datagram from one of nat's ports to one of the gateway's.
func (r *rig) deliver(from, to uint16, data []byte) {
	r.pass(0)
	for _, pr := range r.engine.ports.open {
		if r.engine.ports.number(pr) == to&^1 {
			r.worker.receive(datagram{pr.sockets[to&1], outside(from), data}, r.now)
		}
	}
	r.pass(0)
}

// punch opens both ports, from that outside port and the tenth after it.
func (h *hidden) punch(from uint16) {
	h.rig.deliver(from, h.Port(), nil)
	h.rig.deliver(from+10, h.Port()+1, nil)
}

func (h *hidden) relocate(t *testing.T) {
	t.Helper()
	if h.rig.pass(mostAskPause); h.contested == 0 {
		t.Fatal("the owner was not told that the latch is contested")
	}
	before := h.Port()
	if err := h.OfferPort(); err != nil || h.Port() == before {
		t.Fatalf("offered port %d after %d: %v", h.Port(), before, err)
	}
	h.SettlePort(true)
	h.answer(h.State().Peer)
}

func press(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 2}, ssrc), "PoC1"...)
}

func voiceOf(ssrc uint32, n int) []byte {
	data := voice(n, 160*n, bytes.Repeat([]byte{byte(n)}, 6))
	binary.BigEndian.PutUint32(data[8:], ssrc)
	return data
}

// hearers has somebody else say one frame, and returns the outside ports that got voice.
func (r *rig) hearers() []uint16 {
	talker := r.join("192.0.2.99:100", 20*ms)
	clear(r.net.sent)
	r.SetTalker(talker.Stream, 0)
	talker.say(1)
	talker.Close()
	r.pass(0)
	var ports []uint16
	for address, datagrams := range r.net.sent {
		if address.Addr() == nat && slices.ContainsFunc(datagrams, isRTP) {
			ports = append(ports, address.Port())
		}
	}
	slices.Sort(ports)
	return ports
}

func (r *rig) wantHearers(t *testing.T, want ...uint16) {
	t.Helper()
	if got := r.hearers(); !slices.Equal(got, want) {
		t.Fatalf("voice went to the NAT's ports %v, want %v", got, want)
	}
}

func TestATerminalThatGetsNewPortsIsKnownByItsSSRC(t *testing.T) {
	for _, takeover := range []bool{false, true} {
		r := newRig(NVOC, false)
		h := r.invite("1").answer(privately())
		r.deliver(31010, h.Port()+1, press(7))
		r.SetTalker(h.Stream, 0)
		r.deliver(31000, h.Port(), voiceOf(7, 1))
		r.deliver(32000, h.Port(), voiceOf(7, 2)) // in the middle of a burst
		r.deliver(31000, h.Port(), voiceOf(7, 1)) // a straggler
		r.SetTalker(nil, 0)
		r.wantHearers(t, 32000)
		if takeover {
			var state State
			if err := json.Unmarshal(must(json.Marshal(h.State())), &state); err != nil {
				t.Fatal(err)
			}
			r = newRig(NVOC, false)
			h = &hidden{party: party{rig: r, controls: h.controls}}
			h.Stream = must(r.Resume(h.config("1"), state))
		}
		r.pass(time.Second)
		r.deliver(33010, h.Port()+1, press(7))
		r.deliver(33000, h.Port(), voiceOf(7, 3))
		r.wantHearers(t, 33000)
		if r.pass(time.Minute); len(h.controls) != 2 || h.State().Latched[controlSide] != outside(33010) || h.contested > 0 {
			t.Errorf("takeover %v: %d presses passed, contested %d times, in %+v", takeover, len(h.controls), h.contested, h.State())
		}
	}
}

func TestAListenerThatOnlyKeepsAliveIsFoundAgainAtANewPort(t *testing.T) {
	for _, first := range []uint16{31000, 4000} {
		r := newRig(NVOC, false)
		h := r.invite("1").answer(privately())
		h.punch(first)
		r.pass(time.Minute)
		h.punch(32000)
		h.relocate(t)
		h.punch(33000)
		r.wantHearers(t, 33000)
	}
}

func TestOnePacketOfANeighbourTakesNothing(t *testing.T) {
	for name, data := range map[string][]byte{
		"empty": nil, "junk": []byte("anything at all"), "voice": voiceOf(666, 1), "press": press(666),
		"report": []byte("\x80\xc9\x00\x01ssrc"),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(NVOC, false)
			h := r.invite("1").answer(privately())
			h.punch(31000)
			old := h.Port()
			for range 2 {
				r.pass(time.Minute)
				r.deliver(666, old, data)
				r.deliver(667, old+1, data)
				if r.pass(time.Second); h.contested > 0 {
					h.relocate(t) // and the terminal is in no hurry to come
				}
				r.wantHearers(t, 31000)
			}
			if len(h.controls) > 0 || h.State().Latched[controlSide] != outside(31010) {
				t.Errorf("passed %q, and the floor goes to %s", h.controls, h.State().Latched[controlSide])
			}
		})
	}
}

func TestTheTerminalWinsBackWhatANeighbourTookFirst(t *testing.T) {
	begin := func(data []byte, peer Peer) (*rig, *hidden) {
		r := newRig(NVOC, false)
		h := r.invite("1")
		r.deliver(666, h.Port(), data)
		return r, h.answer(peer)
	}
	t.Run("by its signalled port", func(t *testing.T) {
		r, h := begin(voiceOf(666, 1), privately())
		r.deliver(4000, h.Port(), nil)
		r.deliver(666, h.Port(), voiceOf(666, 2))
		r.wantHearers(t, 4000)
	})
	t.Run("by its signalled port, before its answer", func(t *testing.T) {
		r := newRig(NVOC, false)
		h := r.invite("1")
		r.deliver(666, h.Port(), voiceOf(666, 1))
		r.deliver(4000, h.Port(), nil)
		h.answer(privately())
		r.wantHearers(t, 4000)
	})
	t.Run("by its signalled SSRC", func(t *testing.T) {
		peer := privately()
		peer.SSRC = 7
		r, h := begin(voiceOf(666, 1), peer)
		r.deliver(31000, h.Port(), voiceOf(7, 1))
		r.deliver(4000, h.Port(), voiceOf(666, 2))
		r.wantHearers(t, 31000)
	})
	t.Run("from junk", func(t *testing.T) {
		r, h := begin([]byte("anything at all"), privately())
		h.punch(31000)
		r.wantHearers(t, 31000)
	})
	t.Run("by the floor", func(t *testing.T) {
		r, h := begin(nil, privately())
		r.pass(time.Second)
		r.deliver(31010, h.Port()+1, press(7))
		r.SetTalker(h.Stream, 0)
		r.deliver(31000, h.Port(), voiceOf(7, 1))
		r.wantHearers(t, 31000)
	})
	t.Run("at a new port", func(t *testing.T) {
		r, h := begin(voiceOf(666, 1), privately())
		old := h.Port()
		h.punch(31000)
		h.relocate(t)
		h.punch(32000)
		r.deliver(666, old, voiceOf(666, 2))
		r.wantHearers(t, 32000)
	})
	t.Run("by persisting, if it takes no new port", func(t *testing.T) {
		r, h := begin(voiceOf(666, 1), privately())
		old := h.Port()
		if err := h.OfferPort(); err != nil {
			t.Fatal(err)
		}
		h.SettlePort(false)
		for range persistentPackets {
			r.pass(persistentTime)
			r.deliver(31000, old, nil)
		}
		if r.wantHearers(t, 31000); h.Port() != old {
			t.Errorf("its port went from %d to %d", old, h.Port())
		}
	})
}

func TestScanningForTheNewPortGainsNothing(t *testing.T) {
	for name, terminal := range map[string]uint16{"a NAT that keeps its mapping": 31000, "one that makes another": 32000} {
		t.Run(name, func(t *testing.T) {
			r := newRig(NVOC, false)
			h := r.invite("1").answer(privately())
			h.punch(31000)
			r.deliver(666, h.Port(), nil)
			h.relocate(t)
			r.deliver(666, h.Port(), nil)
			r.deliver(terminal, h.Port(), nil)
			r.deliver(666, h.Port(), nil)
			r.wantHearers(t, 31000)
		})
	}
}

func TestAStaleHandsetIsKeptFromItsOldPort(t *testing.T) {
	for _, stalePort := range []uint16{31000, 4000} {
		r := newRig(NVOC, false)
		stale := r.invite("1").answer(privately())
		stale.punch(stalePort)
		stale.Close()
		r.pass(time.Minute)
		var last *hidden
		for i := range r.engine.ports.pairs {
			if last = r.invite("2"); (last.Port() == stale.Port()) != (i == r.engine.ports.pairs-1) {
				t.Fatalf("leg %d got port %d; the stale handset's %d should be lent last", i, last.Port(), stale.Port())
			}
		}
		stale.punch(stalePort)
		last.answer(privately())
		r.pass(latchWait)
		stale.punch(stalePort)
		if got := r.hearers(); slices.Contains(got, stalePort) {
			t.Fatalf("the stale handset at %d got voice", stalePort)
		}
		last.punch(32000)
		r.wantHearers(t, 32000)
	}
}

func TestAnUnknownStrayHearsNothingWhileTheTerminalIsAsked(t *testing.T) {
	r := newRig(NVOC, false)
	talker, h := r.join("192.0.2.1:100", 20*ms), r.invite("1")
	r.SetTalker(talker.Stream, 0)
	h.punch(666) // a handset that another box had at this port
	h.punch(31000)
	talker.say(1)
	h.answer(privately())
	talker.say(2)
	if r.pass(askDelay); h.contested != 1 || h.OfferPort() != nil {
		t.Fatalf("contested %d times", h.contested)
	}
	h.SettlePort(true)
	h.punch(32000)
	(&party{rig: r, address: outside(666)}).wantHeard(t)
	(&party{rig: r, address: outside(32000)}).wantHeard(t, []int{1}, []int{2})
}

func TestPortsAreLentInAnOrderThatDiffersBetweenBoxesAndCalls(t *testing.T) {
	firsts, hiddens := map[uint16]bool{}, map[uint16]bool{}
	r := newRig(NVOC, false)
	for i := range 20 {
		firsts[newRig(NVOC, false).invite("1").Port()] = true
		config := (&hidden{}).config("1")
		config.Hidden, config.Sources = true, []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(i)})}
		hiddens[must(r.engine.NewBridge().Open(config)).Port()] = true
	}
	if len(firsts) < 5 || len(hiddens) < 5 {
		t.Errorf("20 boxes began at %d ports, and 20 calls behind NAT had %d", len(firsts), len(hiddens))
	}
}

func TestKeepAlivesFromTheFloorAndFromRTCPMayComeInEitherOrder(t *testing.T) {
	for _, order := range [][]uint16{{31010, 31001}, {31001, 31010}} {
		r := newRig(NVOC, false)
		h := r.invite("1").answer(privately())
		r.deliver(31000, h.Port(), nil)
		for _, from := range order {
			r.deliver(from, h.Port()+1, nil)
		}
		r.deliver(31010, h.Port()+1, press(7))
		if state := h.State(); len(h.controls) != 1 || state.Latched[controlSide].Port() != 31010 || state.ReportsFrom.Port() != 31001 {
			t.Errorf("in the order %v, %d presses passed, and the state is %+v", order, len(h.controls), state)
		}
	}
}

func TestNewSourcesKeepThePortUnlessItIsTaken(t *testing.T) {
	r := newRig(NVOC, false)
	mover, settled := r.join("192.0.2.1:100", 20*ms), r.join("192.0.2.2:100", 20*ms)
	port := mover.Port()
	for _, step := range []struct {
		address string
		kept    bool
	}{{"192.0.2.3:100", true}, {"192.0.2.2:200", false}} {
		before := mover.address
		mover.address = netip.MustParseAddrPort(step.address)
		if err := mover.SetSources([]netip.Addr{mover.address.Addr()}); err != nil || (mover.Port() == port) != step.kept {
			t.Fatalf("at %s the port went from %d to %d: %v", step.address, port, mover.Port(), err)
		}
		mover.start(mover.address, 20*ms)
		clear(r.net.sent)
		r.SetTalker(mover.Stream, 0)
		mover.sendFrom(before, voiceSide, voiceOf(9, 9))
		mover.say(int(mover.address.Port()))
		settled.wantHeard(t, []int{int(mover.address.Port())})
	}
	mover.Close()
	settled.Close()
	r.pass(time.Minute)
	if ports := r.engine.ports; len(ports.open) > 0 || len(ports.lent) > 0 || r.engine.loop.Timers() > 0 {
		t.Errorf("left over: %v, %v and %d timers", ports.open, ports.lent, r.engine.loop.Timers())
	}
}

// FuzzLatch lets the input choose who sends what where, and when the stream is offered new ports.
func FuzzLatch(f *testing.F) {
	f.Add([]byte{0, 9, 34, 250, 17, 251, 70, 250, 252, 99, 253, 250, 251, 3, 254, 130})
	f.Fuzz(func(t *testing.T, steps []byte) {
		r := newRig(NVOC, false)
		h := r.invite("1").answer(privately())
		ports := []uint16{h.Port()}
		for i, step := range steps[:min(len(steps), 200)] {
			switch step {
			case 250:
				_ = h.OfferPort() // the range may be used up
			case 251, 252:
				h.SettlePort(step == 251)
			case 253:
				h.answer(privately())
			case 254:
				_ = h.SetSources([]netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(i % 3)})})
			case 255:
				r.pass(time.Second)
			default:
				data := [][]byte{nil, press(7), voiceOf(7, i), []byte("\x80\xc9\x00\x01ssrc")}[step&3]
				from := []uint16{4000, 2000, 31000, 32000}[step>>2&3]
				r.deliver(from, ports[max(len(ports)-1-int(step>>5), 0)]+uint16(step>>4&1), data)
			}
			if !slices.Contains(ports, h.Port()) {
				ports = append(ports, h.Port())
			}
			r.pass(0)
			for side, e := range h.ends {
				if e.pair != h.current.pair && e.pair != h.former.pair && e.pair != h.proposed.pair || e.pair == nil {
					t.Fatalf("after step %d, end %d is on a pair that the stream does not hold", i, side)
				}
			}
		}
		h.Close()
		r.pass(time.Minute)
		if left := fmt.Sprint(len(r.engine.ports.open), r.engine.loop.Timers(), r.counters.Values()["media_panics"]); left != "0 0 0" {
			t.Fatalf("pairs, timers and panics: %s", left)
		}
	})
}
